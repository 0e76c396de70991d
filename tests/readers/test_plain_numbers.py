"""The short cut for plain numbers gives what `float` does, or stands aside."""

import numpy as np
import pytest

from apnea_tf.readers.text.plain import plain_numbers


def read(cells):
    lengths = np.array([len(cell.encode()) for cell in cells])
    raw = bytes(8) + ",".join(cells).encode() + bytes(8)
    return plain_numbers(raw, 8 + np.cumsum(lengths + 1) - lengths - 1, lengths)


@pytest.mark.parametrize("decimals", range(7))
def test_numbers_of_every_length(decimals):
    rng = np.random.default_rng(decimals)
    values = rng.choice([-0.9, 0.9], 500) * 10 ** rng.uniform(
        -2, 7 - decimals + (not decimals), 500
    )
    cells = [f"{value:.{decimals}f}" for value in values]
    assert read(cells).tolist() == list(map(float, cells))


@pytest.mark.parametrize("usual", ["12", "1.5", "12."])
@pytest.mark.parametrize(
    "odd", ["", "-", ".", "1.25", "1-2", "--1", "1e3", "1,5", "1/5", " 1", "µ", "123456789", "1..5"]
)
def test_one_odd_cell_is_left_to_the_general_way(usual, odd):
    assert read([usual, odd, usual]) is None
    assert read([odd, usual]) is None
