"""Heartbeat times from one ECG lead.

neurokit2 cleans the signal and marks the candidates, and its R-peak finder searches the gaps.
Where this departs from `neurokit2.ecg_peaks`:

- Candidates are humps of power in the QRS band, so the lead may be either way up.
- Each is scored between the noise floor and the beat height of the seconds around it, so the unit
  does not matter, and a stretch of mere noise gives no beats.
- P and T waves, and odd peaks that split an ordinary interval, are dropped.
- Times fall between samples.

Every decision looks a bounded time either way and keeps no running state. A beat therefore does not
depend on where a block or a stream's buffer begins.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.recording import MIN_ECG_RATE_HZ, Recording
from apnea_tf.signals.qrs import Block, blocks, neurokit

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_REFRACTORY_S = 0.2
_T_WAVE_S = 0.36  # as in Pan and Tompkins (1985), with their "less than half" rule
_QRS_HALF_WIDTH_S = 0.06
_REACH_S = 5.0  # how far either way "typical" looks
_MIN_CONTRAST = 3.0  # beat height over noise floor; Gaussian noise gives about 2
_SURE_SCORE = 0.25
_FAINT_SCORE = 0.08
_ODD_HEIGHT = 1.4  # times the typical height, or a fraction of it
_SPLIT_INTERVAL = 1.3  # times the typical interval
_LONG_INTERVAL = 1.5
_BALANCED = 0.1  # R less S, over their sum


def beat_times(recording: Recording) -> Floats:
    """The recording's own beat times if it lists them, else those detected in its ECG."""
    if recording.beat_times_s is not None:
        return recording.beat_times_s
    if "ecg" not in recording.channels:
        raise MissingInputError(f"{recording.name}: has neither an ECG nor beat times")
    ecg = recording.channels["ecg"]
    return detect_beats(ecg.samples, ecg.fs)


def detect_beats(ecg: ArrayLike, fs: float) -> Floats:
    """Find the heartbeats in one ECG lead.

    Args:
        ecg: Samples in any unit and of either polarity. NaN marks a gap.
        fs: The sampling rate in Hz.

    Returns:
        Increasing R-peak times in seconds from the first sample. Gaps and flat lines hold none.
    """
    samples = np.asarray(ecg)
    if samples.ndim != 1 or samples.dtype.kind not in "iuf":
        raise InputError(
            f"the ECG must be one row of numbers, not {samples.dtype} of shape {samples.shape}"
        )
    if not MIN_ECG_RATE_HZ <= fs < np.inf:
        raise InputError(f"beats cannot be timed at {fs:g} Hz: it takes {MIN_ECG_RATE_HZ} or more")
    found = [np.empty(0)]
    for block in blocks(samples, fs):
        times = block.first_s + _detect(block)
        found.append(times[(times >= block.own_s[0]) & (times < block.own_s[1])])
    return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class _Candidates:
    """`score` is 0 at the noise floor and 1 at the height of the beats nearby."""

    index: Indices
    time_s: Floats
    height: Floats
    score: Floats


def _detect(block: Block) -> Floats:
    candidates = _candidates(block)
    chosen = candidates.score > _SURE_SCORE
    for _ in range(2):
        chosen[_intruders(candidates, chosen)] = False
    chosen[_overlooked(block, candidates, chosen)] = True
    return _r_peaks(block, candidates.index[chosen]) / block.fs


def _candidates(block: Block) -> _Candidates:
    from scipy.ndimage import maximum_filter1d

    envelope, fs = block.envelope * block.live, block.fs

    def tallest_within(reach_s: float) -> Floats:
        return maximum_filter1d(envelope, 2 * round(reach_s * fs) + 1)

    index = neurokit().signal_zerocrossings(np.diff(envelope), direction="down") + 1
    index = index[block.live[index] & (envelope[index] >= tallest_within(_REFRACTORY_S)[index])]
    # Only exact ties are still within a refractory period of each other.
    index = index[np.diff(index, prepend=-np.inf) > _REFRACTORY_S * fs]
    time_s, height = index / fs, envelope[index]

    # Any two seconds hold a beat, and are quiet for at least a quarter of the time.
    floor = _typical(time_s, _sampled(block, envelope, index, np.linspace(-1, 1, 33), 0.25))
    level = _sampled(block, tallest_within(1.0), index, np.linspace(-_REACH_S, _REACH_S, 11), 0.5)

    keep = level > _MIN_CONTRAST * floor
    close = np.diff(time_s) < _T_WAVE_S
    keep[1:] &= ~(close & (height[1:] < height[:-1] / 2))  # T waves
    keep[:-1] &= ~(close & (height[:-1] < height[1:] / 2))  # P waves
    score = (height - floor)[keep] / (level - floor)[keep]
    return _Candidates(index[keep], time_s[keep], height[keep], score)


def _intruders(candidates: _Candidates, chosen: Mask) -> Indices:
    """Peaks of an odd height that split one ordinary interval between two ordinary beats."""
    beats = np.flatnonzero(chosen)
    time_s, height = candidates.time_s[beats], candidates.height[beats]
    intervals = np.diff(time_s)
    odd = np.abs(np.log(height / _typical(time_s, height))) > np.log(_ODD_HEIGHT)
    split = intervals[:-1] + intervals[1:] < _SPLIT_INTERVAL * _typical(time_s[1:], intervals)[1:]
    return beats[1:-1][split & odd[1:-1] & ~odd[:-2] & ~odd[2:]]


def _overlooked(block: Block, candidates: _Candidates, chosen: Mask) -> Indices:
    """Faint peaks in long intervals, where neurokit2's R-peak finder sees a beat too.

    Its threshold follows the signal within a second, so it finds beats that shrink suddenly.
    """
    beats = np.flatnonzero(chosen)
    time_s = candidates.time_s
    intervals = np.diff(time_s[beats])
    typical = _typical(time_s[beats[1:]], intervals)
    long = (intervals > _LONG_INTERVAL * typical) & (intervals < 2 * _REACH_S)
    found: list[int] = []
    for gap in np.flatnonzero(long & (np.diff(beats) > 1)):
        before, after = beats[gap], beats[gap + 1]
        faint = [i for i in range(before + 1, after) if candidates.score[i] > _FAINT_SCORE]
        if not faint:
            continue
        seen_s, taken = _neurokit_peaks(block, time_s[before], time_s[after]), [before, after]
        for i in sorted(faint, key=lambda i: -candidates.height[i]):
            has_room = np.abs(time_s[taken] - time_s[i]).min() > typical[gap] / 2
            if has_room and (np.abs(seen_s - time_s[i]) < _REFRACTORY_S / 2).any():
                taken.append(i)
        found += taken[2:]
    return np.array(found, dtype=np.intp)


def _neurokit_peaks(block: Block, start_s: float, end_s: float) -> Floats:
    # The finder averages over 0.75 s, so it is shown a second more on either side.
    first, last = max(0, round((start_s - 1) * block.fs)), round((end_s + 1) * block.fs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a mean of nothing, if it finds nothing
        found = neurokit().ecg_findpeaks(
            block.band[first:last], block.fs, mindelay=_REFRACTORY_S, minlenweight=0
        )
    return (first + found["ECG_R_Peaks"]) / block.fs


def _r_peaks(block: Block, humps: Indices) -> Floats:
    """Each beat's main deflection, in fractional samples.

    The beats nearby vote on its direction. Where R and S waves are of a size, the time slides
    between the two: a jump from one to the other would add their distance to an interval.
    """
    half_width = round(_QRS_HALF_WIDTH_S * block.fs)
    around = (humps[:, None] + np.arange(-half_width, half_width + 1)).clip(1, len(block.band) - 2)
    high, low = block.band[around].max(axis=1), block.band[around].min(axis=1)
    lean = _typical(humps / block.fs, (high + low) / (np.abs(high) + np.abs(low)))
    upward = np.interp(lean, [-_BALANCED, _BALANCED], [0, 1])
    return upward * _summits(block.band, around) + (1 - upward) * _summits(-block.band, around)


def _summits(values: Floats, around: Indices) -> Floats:
    """For each row of indices, the vertex of the parabola through its highest value."""
    peaks = around[np.arange(len(around)), values[around].argmax(axis=1)]
    left, top, right = (values[peaks + step] for step in (-1, 0, 1))
    bend = left - 2 * top + right
    shift = np.divide(left - right, 2 * bend, out=np.zeros(len(peaks)), where=bend < 0)
    return peaks + shift.clip(-0.5, 0.5)


def _sampled(block: Block, values: Floats, index: Indices, at_s: Floats, share: float) -> Floats:
    """For each index, a quantile of the live `values` at the offsets `at_s` from it."""
    wanted = index[:, None] + np.rint(at_s * block.fs).astype(np.intp)
    around = wanted.clip(0, len(values) - 1)
    return _quantile(values[around], block.live[around] & (wanted == around), share)


def _typical(time_s: Floats, values: Floats) -> Floats:
    """For each value, the median of those within `_REACH_S` of it."""
    most = round(_REACH_S / _T_WAVE_S)
    wanted = np.arange(len(values))[:, None] + np.arange(-most, most + 1)
    around = wanted.clip(0, len(values) - 1)
    # The margin settles peaks that lie exactly at the reach, which rounding would otherwise decide.
    near = (wanted == around) & (np.abs(time_s[around] - time_s[:, None]) < _REACH_S + 1e-6)
    return _quantile(values[around], near, 0.5)


def _quantile(rows: Floats, counted: Mask, share: float) -> Floats:
    """A quantile of each row's counted values; several times faster than `np.nanquantile`."""
    ordered = np.sort(np.where(counted, rows, np.inf), axis=1)
    position, row = share * (counted.sum(axis=1) - 1), np.arange(len(rows))
    below, above = np.floor(position).astype(np.intp), np.ceil(position).astype(np.intp)
    return (ordered[row, below] + ordered[row, above]) / 2
