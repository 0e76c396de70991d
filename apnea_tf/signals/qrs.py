"""The QRS band of an ECG at 100 Hz, a block at a time: what beat detection and quality look at.

Every filter is short and symmetric, so it keeps the R peak in place, forgets a bad sample at once,
and runs unchanged in apnea_beats.c.
"""

import gc
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apnea_tf.signals.filters import bridge_gaps

WORKING_HZ = 100
BAND_TAPS = np.convolve(np.convolve([1, 1], [1, 0, -1]), [1, 1.618, 1]) / -8
"""Applied to the changes from sample to sample, these pass 12 to 27 Hz.

That is above most of the P and T waves and electrode motion, and below most muscle noise. Their
zeros at 50 and 40 Hz are where mains hum appears at this rate.
"""
SMOOTHING = 11
"""Summing the band's squares over this many samples, twice, makes one hump of a QRS complex."""
LARGEST_SAMPLE = 1e15
"""The energy of a larger one would overflow single precision, so it counts as missing."""
LONGEST_HOLD = 3
"""A missing sample repeats the one before. After more than this many the band is silent."""
FLAT_S = 2.0
"""No living lead holds one value for this long."""
BLOCK_S = 1200
MARGIN_S = 30
"""How far the signal on either side can bear on a beat."""

_CUTOFF_HZ = 40
_KERNEL_S = 0.03  # to either side
_PHASES = 256
_SAMPLES_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class Block:
    """Whole seconds of ECG, with margins. Only `own_s` (start, end) is this block's to judge."""

    own_s: tuple[int, int]
    first_s: int
    band: NDArray[np.float32]

    def energy(self) -> NDArray[np.float32]:
        """The band's smoothed square."""
        box = np.ones(SMOOTHING, np.float32)
        return np.convolve(np.convolve(np.square(self.band), box, "same"), box, "same")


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
    probes = samples[:: max(1, int(FLAT_S * fs / 4))]  # Such a run would cover three of these.
    if not ((probes[2:] == probes[1:-1]) & (probes[2:] == probes[:-2])).any():
        return np.zeros(len(samples), dtype=bool)
    changes = np.flatnonzero(samples[1:] != samples[:-1]) + 1
    lengths = np.diff(changes, prepend=0, append=len(samples))
    return np.repeat(lengths >= FLAT_S * fs, lengths)


def blocks(ecg: NDArray[np.number], fs: float) -> Iterator[Block]:
    """Filter `ecg` in blocks of whole minutes."""
    count = _working_count(ecg, fs)
    for start_s in range(0, math.ceil(count / WORKING_HZ), BLOCK_S):
        first_s, end_s = max(0, start_s - MARGIN_S), start_s + BLOCK_S + MARGIN_S
        samples = _resampled(ecg, fs, first_s * WORKING_HZ, min(end_s * WORKING_HZ, count))
        yield Block((start_s, start_s + BLOCK_S), first_s, _band(samples))


def at_working_rate(ecg: NDArray[np.number], fs: float) -> NDArray[np.float32]:
    """The ECG as a converter at 100 Hz would give it. Gaps stay NaN, and flat lines stay flat."""
    count, step = _working_count(ecg, fs), BLOCK_S * WORKING_HZ
    parts = [_resampled(ecg, fs, at, min(at + step, count)) for at in range(0, count, step)]
    return np.concatenate([np.empty(0, np.float32), *parts])


def _working_count(ecg: NDArray[np.number], fs: float) -> int:
    return int(len(ecg) * WORKING_HZ / fs + 1e-4)


def _single(samples: NDArray[np.number]) -> tuple[NDArray[np.float32], bool]:
    """The samples in single precision, with NaN for the impossible; and whether all are there."""
    if samples.max() < LARGEST_SAMPLE and samples.min() > -LARGEST_SAMPLE:
        return samples.astype(np.float32, copy=False), True
    return np.where(np.abs(samples) < LARGEST_SAMPLE, samples, np.nan).astype(np.float32), False


def _resampled(ecg: NDArray[np.number], fs: float, first: int, end: int) -> NDArray[np.float32]:
    """Samples `first` to `end` at the working rate."""
    if abs(fs / WORKING_HZ - 1) < 1e-9:
        return _single(ecg[first:end])[0]
    kernels = _kernels(fs)
    reach = (kernels.shape[1] + 1) // 2
    places = (np.arange(first, end) * (_PHASES * fs / WORKING_HZ) + 0.5).astype(np.int64)
    low, high = places[0] // _PHASES - reach + 1, places[-1] // _PHASES + reach + 1
    samples, whole = _single(ecg[max(low, 0) : high])
    samples = np.pad(samples, (max(-low, 0), max(high - len(ecg), 0)), mode="edge")
    lines = samples if whole else bridge_gaps(samples)[0].astype(np.float32)
    windows = sliding_window_view(np.diff(lines), kernels.shape[1])
    before, phases = places // _PHASES - low, places % _PHASES
    result = lines[before]
    for at in range(0, len(result), _SAMPLES_AT_ONCE):
        some = slice(at, at + _SAMPLES_AT_ONCE)
        near = windows[before[some] - (reach - 1)]
        result[some] += np.einsum("ij,ij->i", near, kernels.take(phases[some], axis=0))
    if not whole:
        result[np.isnan(samples[before]) & np.isnan(samples[before + 1])] = np.nan
    return result


@cache
def _kernels(fs: float) -> NDArray[np.float32]:
    """A windowed sinc for each fraction of a sample, as weights of the changes around it.

    Weighing the changes, and not the samples, leaves a flat line exactly as it was.
    """
    reach = max(3, round(_KERNEL_S * fs))
    offsets = np.arange(1 - reach, reach + 1) - np.arange(_PHASES)[:, None] / _PHASES
    band = min(2 * _CUTOFF_HZ / fs, 1)
    weights = np.sinc(band * offsets) * np.cos(np.pi / 2 * offsets / reach) ** 2
    up_to = np.cumsum(weights / weights.sum(axis=1, keepdims=True), axis=1)[:, :-1]
    return ((np.arange(2 * reach - 1) >= reach - 1) - up_to).astype(np.float32)


def _band(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    """The band in whole seconds, of which the last is silent. So are the edges of a gap."""
    band = np.zeros((len(samples) // WORKING_HZ + 2) * WORKING_HZ, np.float32)
    count, half = len(samples), len(BAND_TAPS) // 2
    if count <= 2 * half:
        return band
    missing, stale = np.isnan(samples), np.zeros(count, bool)
    if missing.any():
        index = np.arange(count)
        latest = np.maximum.accumulate(np.where(missing, -LONGEST_HOLD - 1, index))
        samples, stale = np.nan_to_num(samples[latest.clip(0)]), index - latest > LONGEST_HOLD
    flat, lag = flat_samples(samples, WORKING_HZ), round(FLAT_S * WORKING_HZ) - 1
    stale[lag:] |= flat[lag:] & flat[:-lag]  # A stream can know of a flat line only this late.
    inside = band[half : count - half]
    inside[:] = np.convolve(np.diff(samples), BAND_TAPS.astype(np.float32), "valid")
    if stale.any():
        inside[np.convolve(stale, np.ones(2 * half + 1, np.float32), "valid") > 0] = 0
    return band
