import numpy as np
import pytest

from apnea_tf import InputError
from apnea_tf.scoring.streaming.lines import LineParser
from apnea_tf.scoring.streaming.numbering import LineNumbers

LOST = np.nan


def parser():
    return LineParser("test", 2, numbers=LineNumbers("test", 0, most_lost=1000))


@pytest.mark.parametrize("piece", [1, 7, 1000])
@pytest.mark.parametrize(
    ("lines", "values"),
    [
        ("7,1 8,2 11,5 12,6", [1, 2, LOST, LOST, 5, 6]),
        ("7,1 8,2 900,3 10,4 11,5", [1, 2, LOST, 4, 5]),  # a garbled number
        ("7,1 8,2 9,310,4 11,5 12,6", [1, 2, LOST, LOST, 5, 6]),  # two lines run together
        ("7,1 8,2 9 ,3 10,4 11,5", [1, 2, LOST, 4, 5]),  # one cut in two
        ("7,1 8,2 8,2 9,3", [1, 2, 3]),  # one sent twice
        ("65534,1 65535,2 0,3 1,4", [1, 2, 3, 4]),
        ("7,1 8,2 5000,3 5001,4", [1, 2, 3, 4]),
    ],
)
def test_numbered_lines_keep_their_place(lines, values, piece):
    text, lines = "\n".join([*lines.split(), ""]).encode(), parser()
    rows = np.concatenate([lines.feed(text[i : i + piece]) for i in range(0, len(text), piece)])
    np.testing.assert_array_equal(rows[:, 1], values)


def test_a_break_that_the_clock_measured_is_not_counted_twice():
    lines = parser()
    lines.feed(b"1,1\n2,2\n")
    lines.drop_unfinished()
    assert lines.feed(b"700,3\n701,4\n")[:, 1].tolist() == [3, 4]


def test_a_column_that_does_not_count_is_refused():
    with pytest.raises(InputError, match="column 1 does not go up by one"):
        parser().feed(b"".join(b"%d,512\n" % ms for ms in range(0, 3000, 10)))
