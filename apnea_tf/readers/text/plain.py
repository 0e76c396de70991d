"""A short cut for the commonest column: short numbers, all with the same count of decimals.

A cell's eight bytes are worked on as one integer, with its first character in the lowest byte.
"""

import numpy as np
from numpy.typing import NDArray

_EACH = 0x0101010101010101
_LAST_BYTES = np.array([(1 << 64) - (1 << 64 - 8 * count) for count in range(9)], np.uint64)
_FOLDS = ((10, 8, 0x00FF00FF00FF00FF), (100, 16, 0x0000FFFF0000FFFF), (10_000, 32, 0xFFFFFFFF))


def plain_numbers(raw: bytes, starts: NDArray, lengths: NDArray) -> NDArray[np.float64] | None:
    """The cells' values, or None if any is not so. `raw` has eight bytes to spare at each end."""
    negative = np.frombuffer(raw, np.uint8).take(starts) == ord("-")
    sizes, ends = lengths - negative, starts + lengths
    if not 0 < sizes.min() <= sizes.max() <= 8:
        return None
    # Two aligned words are fetched faster than one that is not.
    whole, at = np.frombuffer(raw, "<u8", len(raw) // 8), ends >> 3
    bits = ends.astype(np.uint8) * 8 & 63
    words = whole.take(at - 1) >> bits | whole.take(at) << 64 - bits
    words ^= ord("0") * _EACH
    words &= _LAST_BYTES.take(sizes)

    point = raw[starts[0] : ends[0]].rjust(9)[1:].find(b".")
    if point >= 0:
        words ^= (ord(".") ^ ord("0")) << 8 * point
        if sizes.min() < 2 or np.bitwise_or.reduce(words) & 255 << 8 * point:
            return None
        words += (words & (1 << 8 * point) - 1) * 255  # The digits before it move into its place.
    if words.view(np.uint8).max() > 9:
        return None
    for scale, width, mask in _FOLDS:  # Digits to pairs, to fours, to all eight.
        words *= (scale << width) + 1
        words >>= width
        words &= mask
    numbers = words.view(np.int64) * (1 - 2 * negative.view(np.int8))
    return numbers / 10.0 ** (7 - point if point >= 0 else 0)
