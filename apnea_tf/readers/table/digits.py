"""Whole numbers out of rows of digits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Digits = NDArray[np.float32]
"""A row per cell, with the value of each of its characters that is a digit, and 0 for the rest."""

_EXACT = 7  # Single precision holds this many digits, and is twice as fast as double.


def integer(digits: Digits, places: Sequence[int]) -> NDArray[np.float64]:
    """The number that the digits at these places spell in each row."""
    weights = np.zeros(digits.shape[1], np.float32)
    for power, place in enumerate(reversed(places[-_EXACT:])):
        weights[place] = 10**power
    low = (digits @ weights).astype(np.float64)
    return low if len(places) <= _EXACT else integer(digits, places[:-_EXACT]) * 10.0**_EXACT + low
