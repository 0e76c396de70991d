import numpy as np
import pytest

from apnea_tf.scoring.streaming.lines import LineParser, begins_with_count


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (b"\xef\xbb\xbf1,2\n3, 4,\n", [[1, 2], [3, 4]]),
        (b"# board v2\nA0\tA1\r1\t2\r\r3 4\r", [[1, 2], [3, 4]]),
        (b"1,5;2,5\n", [[1.5, 2.5]]),
        (b"1,2\n3,x\n5\n6,7,8\n9", [[1, 2], [3, np.nan], [np.nan] * 2, [np.nan] * 2]),
    ],
)
def test_columns(text, rows):
    np.testing.assert_array_equal(LineParser("test", 2).feed(text), rows)


def test_labelled_values_are_read_but_a_setting_is_not():
    rows = LineParser("test", 1).feed(b"fs=100\nECG:1\nECG:2\nECG: 3\nECG:4\n")
    assert rows[[0, -1], 0].tolist() == [2, 4] and len(rows) == 3


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        (b"12\n7,512\n8,nan\n9,514\n11,515\n12,5", True),
        (b"# v2\nn ecg\n0 1\n1 1\n2 1\n3 1\n", True),
        (b"10,512\n20,513\n30,514\n40,515\n50,516\n", False),  # milliseconds
        (b"1\n2\n3\n4\n5\n6\n", False),
    ],
)
def test_a_count_is_recognised(text, counts):
    assert begins_with_count(text, 2) is counts


def test_input_without_numbers_is_reported_once():
    said = []
    LineParser("tty", 1, said.append).feed(b"\xf8x\x80\n" * 1000)
    assert len(said) == 1 and "--baud" in said[0]
