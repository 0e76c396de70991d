"""Integers as binary formats pack them."""

import numpy as np
from numpy.typing import NDArray


def little_endian(raw: NDArray[np.uint8], width: int) -> NDArray[np.signedinteger]:
    """Two's-complement integers of 2, 3 or 4 bytes."""
    if width != 3:
        return raw.view(f"<i{width}")
    padded = np.zeros((len(raw) // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return padded.view("<i4").ravel() >> 8


def twelve_bit_pairs(raw: NDArray[np.uint8]) -> NDArray[np.signedinteger]:
    """WFDB format 212: two samples in three bytes, their high bits sharing the middle one."""
    triples = np.pad(raw, (0, -len(raw) % 3)).reshape(-1, 3).astype(np.int16)
    pairs = np.empty((len(triples), 2), np.int16)
    pairs[:, 0] = triples[:, 0] | (triples[:, 1] & 0x0F) << 8
    pairs[:, 1] = triples[:, 2] | (triples[:, 1] & 0xF0) << 4
    return (pairs.ravel() << 4) >> 4
