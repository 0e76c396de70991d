"""The QRS band of an ECG, a block at a time: what beat detection and quality both look at."""

import gc
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

BAND_HZ = (8.0, 30.0)
"""Above most of the P and T waves and electrode motion; below mains and most muscle noise."""
SMOOTHING_S = 0.09
"""Applied twice, this merges the lobes of one QRS complex into one hump."""
WORKING_HZ = 100
"""Faster signals are decimated to between this rate and twice it."""
FLAT_S = 2.0
"""No living lead holds one value for this long."""
BLOCK_S = 1200
MARGIN_S = 30
"""How far the signal on either side can bear on a beat."""


@dataclass(frozen=True, eq=False)
class Block:
    """A stretch of ECG with its margins. Only `own_s` (start, end) is this block's to judge.

    Attributes:
        first_s: The time of the first value of `band`, `envelope` and `live`.
        live: False where the signal is missing or flat.
    """

    own_s: tuple[float, float]
    first_s: float
    fs: float
    band: NDArray[np.float64]
    envelope: NDArray[np.float64]
    live: NDArray[np.bool_]


@cache
def neurokit() -> ModuleType:
    """Import neurokit2, without the garbage collector's fruitless passes over its many modules."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        import neurokit2
    finally:
        if collecting:
            gc.enable()
    return neurokit2


def flat_samples(samples: NDArray[np.floating], fs: float) -> NDArray[np.bool_]:
    """True throughout each run of one value that lasts `FLAT_S` or more."""
    changes = np.flatnonzero(samples[1:] != samples[:-1]) + 1
    lengths = np.diff(changes, prepend=0, append=len(samples))
    long = lengths >= FLAT_S * fs
    return np.repeat(long, lengths) if long.any() else np.zeros(len(samples), dtype=bool)


def blocks(ecg: NDArray[np.number], fs: float) -> Iterator[Block]:
    """Filter `ecg` in blocks of whole minutes, leaving out those with no live signal."""
    stride = max(1, int(fs // WORKING_HZ))
    for start_s in range(0, int(np.ceil(len(ecg) / fs)), BLOCK_S):
        first = max(0, int((start_s - MARGIN_S) * fs)) // stride * stride
        samples = ecg[first : int((start_s + BLOCK_S + MARGIN_S) * fs)].astype(np.float64)
        live = np.isfinite(samples) & ~flat_samples(samples, fs)
        if live.sum() >= fs:
            band, envelope = _filter(_bridge(samples, live), fs, stride)
            own_s = (start_s, start_s + BLOCK_S)
            yield Block(own_s, first / fs, fs / stride, band, envelope, live[::stride])


def _bridge(samples: NDArray[np.float64], live: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Draw a line across each dead stretch, so that its edges do not ring like beats."""
    if not live.all():
        samples[~live] = np.interp(np.flatnonzero(~live), np.flatnonzero(live), samples[live])
    return samples - samples[0]


def _filter(
    samples: NDArray[np.float64], fs: float, stride: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    nk = neurokit()
    if stride > 1:
        from scipy.signal import resample_poly

        samples, fs = resample_poly(samples, 1, stride, padtype="edge"), fs / stride
    clean = nk.ecg_clean(samples, sampling_rate=fs)
    low_hz, high_hz = BAND_HZ[0], min(BAND_HZ[1], 0.45 * fs)
    band = nk.signal_filter(clean, sampling_rate=fs, lowcut=low_hz, highcut=high_hz, order=2)
    power = band**2
    for _ in range(2):
        # An odd width keeps the peaks in place.
        power = nk.signal_smooth(power, kernel="boxcar", size=int(SMOOTHING_S * fs) | 1)
    return band, np.sqrt(np.maximum(power, 0))
