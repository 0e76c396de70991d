"""Heartbeat times from one ECG lead, by the same steps and constants as apnea_beats.c.

- Candidates are humps of energy in the QRS band, so the lead may be either way up.
- Each is scored between the noise floor and the beat height of the seconds around it, so the unit
  does not matter, and a stretch of mere noise gives no beats.
- P and T waves, and odd humps that split an ordinary interval, are dropped. A faint hump counts
  where a beat is overdue.
- Times fall between samples.

Every decision looks a bounded time either way and feeds no later one. A beat therefore does not
depend on the second at which a block, a stream's buffer or a device began.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.recording import MIN_ECG_RATE_HZ, Recording
from apnea_tf.signals.qrs import WORKING_HZ, Block, blocks

Floats = NDArray[np.float32]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# In samples at 100 Hz.
REFRACTORY = 22
T_WAVE = 36  # as in Pan and Tompkins (1985), with their "less than half" rule
HALF_QRS = 6
NEIGHBOUR = 250  # a sure hump further off counts as this far
QUIET_SPACING = 10  # between the values that the floor is taken from
RECENT = 1200  # older beats have no say in what is usual

REACH_S = 5  # how far either way the floor and the beat height look
QUIET_RANK = 2  # of a second's ten values, from 0: it is quiet for at least a quarter of the time
RECENT_BEATS = 9  # the usual interval and direction are the medians of up to this many
MIN_CONTRAST = 2.8  # beat height over noise floor; Gaussian noise gives about 2
HUMP_CONTRAST = 2.2  # the same for a single hump
SURE_SCORE = 0.25  # of the way from the floor to the beat height
FAINT_SCORE = 0.08
ODD_HEIGHT = 1.4  # times a neighbour's height, or a fraction of it
SPLIT_INTERVAL = 1.2  # times the usual interval
LONG_INTERVAL = 1.7
ROOM = 0.5  # that a faint beat needs on either side
BALANCED = 0.1  # R less S, over their sum


def beat_times(recording: Recording) -> NDArray[np.float64]:
    """The recording's own beat times if it lists them, else those detected in its ECG."""
    if recording.beat_times_s is not None:
        return recording.beat_times_s
    if "ecg" not in recording.channels:
        raise MissingInputError(f"{recording.name}: has neither an ECG nor beat times")
    ecg = recording.channels["ecg"]
    return detect_beats(ecg.samples, ecg.fs)


def detect_beats(ecg: ArrayLike, fs: float) -> NDArray[np.float64]:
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
        times = block.first_s + _detect(block) / WORKING_HZ
        found.append(times[(times >= block.own_s[0]) & (times < block.own_s[1])])
    return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class _Humps:
    """The candidates. One that is not `sure` is faint."""

    at: Indices
    height: Floats
    sure: Mask


def _detect(block: Block) -> NDArray[np.float64]:
    humps = _candidates(block.energy())
    if not humps.sure.any():
        return np.empty(0)
    return _r_peaks(block.band, humps.at[_are_beats(humps)])


def _candidates(energy: Floats) -> _Humps:
    at = _crests(energy)
    height = np.sqrt(energy[at])
    floor, level = (values[at // WORKING_HZ] for values in _floor_and_level(energy))
    keep = level > MIN_CONTRAST * floor
    close = np.diff(at) < T_WAVE
    keep[1:] &= ~(close & (2 * height[1:] < height[:-1]))  # T waves
    keep[:-1] &= ~(close & (2 * height[:-1] < height[1:]))  # P waves
    keep &= (height > HUMP_CONTRAST * floor) & (height - floor > FAINT_SCORE * (level - floor))
    sure = height - floor > SURE_SCORE * (level - floor)
    return _Humps(at[keep], height[keep], sure[keep])


def _crests(energy: Floats) -> Indices:
    """Where the energy tops the refractory period before, and is not topped in the one after."""
    tallest, span = np.pad(energy, REFRACTORY), 1
    while span < REFRACTORY:
        step = min(span, REFRACTORY - span)
        tallest, span = np.maximum(tallest[:-step], tallest[step:]), span + step
    return np.flatnonzero((energy > tallest[: len(energy)]) & (energy >= tallest[REFRACTORY + 1 :]))


def _floor_and_level(energy: Floats) -> tuple[Floats, Floats]:
    """For each second, the height of the noise and of the beats. Any two seconds hold a beat."""
    tops = np.maximum.reduceat(energy, np.arange(0, len(energy), WORKING_HZ))
    tops[1:] = np.maximum(tops[1:], tops[:-1])
    quiet = np.sort(energy[::QUIET_SPACING].reshape(len(tops), -1), axis=1)[:, QUIET_RANK]

    def around(values: Floats) -> Floats:
        live = np.pad(np.where(tops > 0, values, np.inf), REACH_S, constant_values=np.inf)
        return np.sqrt(_median(sliding_window_view(live, 2 * REACH_S + 1)))

    return around(quiet), around(tops)


def _are_beats(humps: _Humps) -> Mask:
    at, height, sure = humps.at, humps.height, humps.sure
    sure_at = at[sure]
    so_far: Indices = np.cumsum(sure)
    before, after = so_far - sure.astype(np.intp), so_far + 1  # in the padded rows
    padded_at = np.concatenate([at[:1] - RECENT, sure_at, at[-1:] + RECENT])
    since = np.minimum(at - padded_at[before], NEIGHBOUR)
    until = np.minimum(padded_at[after] - at, NEIGHBOUR)
    intervals = np.minimum(np.diff(sure_at, prepend=-NEIGHBOUR + sure_at[0]), NEIGHBOUR)
    usual = np.append(np.float32(0), _recent_median(sure_at, intervals.astype(np.float32)))[before]

    left, right = (np.pad(height[sure], 1)[side] for side in (before, after))
    taller, shorter = np.maximum(left, right), np.minimum(left, right)
    odd = (height > ODD_HEIGHT * taller) | (ODD_HEIGHT * height < shorter)
    splits = (since + until).astype(np.float32) < SPLIT_INTERVAL * usual
    intrudes = odd & splits & (np.maximum(since, until) < NEIGHBOUR)

    room = ROOM * usual
    due = ~sure & (np.minimum(since, until) > room) & (since < NEIGHBOUR) & (until < NEIGHBOUR)
    due &= (since + until).astype(np.float32) > LONG_INTERVAL * usual
    return (sure & ~intrudes) | _tallest(humps, due, room)


def _tallest(humps: _Humps, among: Mask, room: Floats) -> Mask:
    """Those of `among` that no other of them tops within their room."""
    index = np.flatnonzero(among)
    at, height, room, tallest = humps.at[index], humps.height[index], room[index], among.copy()
    for lag in range(1, len(index)):
        near = at[lag:] - at[:-lag] <= room[lag:]
        if not near.any():
            break
        tallest[np.where(height[lag:] > height[:-lag], index[:-lag], index[lag:])[near]] = False
    return tallest


def _r_peaks(band: Floats, at: Indices) -> NDArray[np.float64]:
    """Each beat's main deflection, in fractional samples.

    The recent beats vote on its direction. Where R and S waves are of a size, the time slides
    between the two: a jump from one to the other would add their distance to an interval.
    """
    band = np.pad(band, HALF_QRS + 1)
    around = sliding_window_view(band[1:], 2 * HALF_QRS + 1)[at]
    crest, trough = at + 1 + around.argmax(axis=1), at + 1 + around.argmin(axis=1)
    up, down = np.abs(band[crest]), np.abs(band[trough])
    lean = _recent_median(at, (up - down) / np.maximum(up + down, np.finfo(np.float32).tiny))
    upward = (0.5 + lean / (2 * BALANCED)).clip(0, 1)
    crest_at, trough_at = _vertex(band, crest), _vertex(band, trough)
    return trough_at + upward * (crest_at - trough_at) - (HALF_QRS + 1)


def _vertex(band: Floats, at: Indices) -> NDArray[np.float64]:
    """The vertex of the parabola through each sample and its neighbours, if it lies beside it."""
    left, middle, right = band[at - 1], band[at], band[at + 1]
    bend, tilt = (middle - left) + (middle - right), right - left
    beside = np.abs(tilt) < np.abs(bend)
    return at + np.divide(tilt, 2 * bend, out=np.zeros(len(at)), where=beside)


def _recent_median(at: Indices, values: Floats) -> Floats:
    """For each value, the median of it and the last few before it."""

    def recent(row: NDArray, earlier: int) -> NDArray:
        padded = np.concatenate([np.full(RECENT_BEATS - 1, earlier, row.dtype), row])
        return sliding_window_view(padded, RECENT_BEATS)

    in_reach = recent(at, -RECENT) > (at - RECENT)[:, None]
    return _median(np.where(in_reach, recent(values, 0), np.inf))


def _median(rows: Floats) -> Floats:
    """The lower median of each row's finite values, or 0 if it has none."""
    ordered = np.sort(rows, axis=1)
    medians = ordered[:, (rows.shape[1] - 1) // 2].copy()
    short = np.flatnonzero(ordered[:, -1] == np.inf)
    counts = (ordered[short] < np.inf).sum(axis=1)
    medians[short] = np.where(counts > 0, ordered[short, (counts - 1) // 2], 0)
    return medians
