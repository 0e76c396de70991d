"""RR intervals to beat times.

The intervals give the rhythm, as they are measured to the millisecond. Time stamps, which can be a
second late, only say where beats were lost.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError

Seconds = NDArray[np.float64]

BEAT_S = (0.25, 2.5)
"""The range of a typical interval: 240 to 24 beats a minute."""
HEART_RATE_ONLY = (
    "holds heart rate without beats, which is too smooth to score; export RR intervals or the ECG"
)

NOT_BEAT_BY_BEAT = (
    "its intervals do not add up to its time stamps, so it does not list every beat once"
)
RECENT_INTERVALS = 5
"""A lost interval is taken to have lasted the median of this many before it."""

_DROPOUT_S = 20
_LONGEST_DROPOUT_S = 12 * 3600
_WINDOW = 15  # rows; a median over it ignores a burst of up to 7 wrong stamps
_MAX_DRIFT_S = 5.0
_BLUETOOTH_TICK = 1000 / 1024  # The heart-rate profile counts in 1/1024 s; some apps call it ms.


def interval_seconds(values: Seconds, unit_s: float | None, notes: list[str]) -> Seconds:
    """Intervals in seconds, with NaN where there is none. Devices write 0 or -1 for none."""
    if np.mean((values < 0) & (values != -1)) > 0.01:
        raise InputError("has negative values, so it does not hold RR intervals")
    values = np.where(values > 0, values, np.nan)
    read = values[np.isfinite(values)]
    if len(read) == 0:
        raise InputError("holds no RR intervals")
    if len(read) > 20 and np.mean(np.diff(read) > 0) > 0.98 and read[-1] > 3 * read[0]:
        raise InputError("its values keep rising, so they are not intervals; try --kind beats")
    if np.mean(read > 250) > 0.02 and read.max() < 1000 and np.any((read > 1) & (read < 2)):
        values = np.where((values >= 1) & (values < 3), np.round(values * 1000), values)
        notes.append("Values such as 1.020 among milliseconds were read as 1020.")
    typical = float(np.nanmedian(values))
    for unit in [unit_s] if unit_s else [1.0, 1e-3, 1e-6]:
        if BEAT_S[0] <= typical * unit <= BEAT_S[1]:
            return values * unit
    if not unit_s and 25 < typical < 250:
        raise MissingInputError(f"with values around {typical:g}, it {HEART_RATE_ONLY}")
    raise InputError(
        f"its typical interval, {typical * (unit_s or 1):g}{' s' if unit_s else ''}, is no "
        "heartbeat's" + ("; check the unit in its heading" if unit_s else " in s or in ms")
    )


def is_garbled(interval_s: float, usual_s: float) -> bool:
    """Whether a long interval is no dropout, but lines of milliseconds run together: 812790."""
    if not interval_s <= _LONGEST_DROPOUT_S:
        return True
    digits = f"{1000 * interval_s:.0f}"
    halves = ((digits[:cut], digits[cut:]) for cut in (3, 4) if len(digits) - cut in (3, 4))
    return any(all(abs(int(ms) / 1000 / usual_s - 1) < 0.2 for ms in pair) for pair in halves)


def beats_from_list(
    intervals_s: Seconds, lost: NDArray[np.bool_], notes: list[str]
) -> tuple[Seconds, Seconds]:
    """Beat times with the first at 0, and the time at which each row ends.

    A `lost` row takes as long as the intervals before it, as in a stream, so that later minutes
    keep their times. Its beat is not made up. Other rows of NaN take no time.
    """
    read, lost = np.isfinite(intervals_s), lost.copy()
    if empty := np.sum(~read & ~lost):
        notes.append(
            f"{empty:,} row(s) hold no interval. Without time stamps, any time that was lost "
            "there cannot be put back."
        )
    if read.sum() > 1 and intervals_s[read][-1] < 0.2:
        notes.append("The last interval is cut off, and was left out.")
        read[np.flatnonzero(read)[-1]] = False

    beating = np.flatnonzero(read & (intervals_s < _DROPOUT_S))

    def usual_s(row: int) -> float:
        stop = max(1, int(np.searchsorted(beating, row)))
        return float(np.median(intervals_s[beating[max(0, stop - RECENT_INTERVALS) : stop]]))

    for row in np.flatnonzero(intervals_s >= _DROPOUT_S).tolist():
        if is_garbled(intervals_s[row], usual_s(row)):
            read[row], lost[row] = False, True
    steps_s = np.where(read, intervals_s, 0.0)
    if len(dropouts_s := steps_s[steps_s >= _DROPOUT_S]):
        notes.append(
            f"{len(dropouts_s):,} interval(s) of {_DROPOUT_S} s or more were taken as dropouts, "
            f"{dropouts_s.sum():,.1f} s in all."
        )
    if lost.any():
        notes.append(
            f"{lost.sum():,} interval(s) are missing or garbled. Each one between two beats was "
            "given the length of those before it."
        )
    for row in np.flatnonzero(lost).tolist():
        if beating[0] < row < beating[-1]:
            steps_s[row] = usual_s(row)
    ends_s = np.cumsum(steps_s)
    return np.concatenate([[0.0], ends_s[read]]), ends_s


def beats_from_log(
    intervals_s: Seconds, stamps_s: Seconds, notes: list[str]
) -> tuple[Seconds, float]:
    """Beat times with dropouts left open, and the first beat's time on the stamps' clock."""
    # An overlong interval is a device's way to mark a dropout. The stamps measure it better.
    sound = intervals_s < 2 * BEAT_S[1]
    shared, equal = np.diff(stamps_s) == 0, np.diff(intervals_s) == 0
    if shared.any() and equal[shared].all() and not equal.all():
        sound[1:] &= ~shared
        notes.append(f"{shared.sum():,} row(s) repeat the one before, and were left out.")
    intervals_s, stamps_s = intervals_s[sound], stamps_s[sound]
    intervals_s = intervals_s * _clock_ratio(intervals_s, stamps_s, notes)
    ends = np.cumsum(intervals_s)
    # A stamp may mark the start of its interval or the end.
    lags = min(stamps_s - ends, stamps_s - ends + intervals_s, key=_roughness)
    steps = np.diff(stamps_s)
    ticks = steps[steps > 0]
    tick_s = float(np.median(ticks)) if 0 < len(ticks) < 0.3 * len(steps) else 0.0
    if tick_s:  # Many rows share a stamp, which is nearest the truth for the last of them.
        lasts = np.append(np.flatnonzero(steps), len(steps))
        lags = np.repeat(lags[lasts], np.diff(lasts, prepend=-1))
    levels, drifted_s = _levels(lags, tick_s)
    if drifted_s > 0.1 * ends[-1]:
        raise InputError(NOT_BEAT_BY_BEAT)

    ends += levels - levels[0]
    shifts = np.diff(levels)
    resumed = np.flatnonzero(shifts > 0) + 1
    beats = np.insert(ends, [0, *resumed], (ends - intervals_s)[[0, *resumed]])
    if len(resumed):
        notes.append(
            f"The log has {len(resumed):,} dropout(s), {shifts[shifts > 0].sum():,.1f} s in all."
        )
    forward = np.concatenate([[True], beats[1:] > np.maximum.accumulate(beats)[:-1]])
    if not forward.all():
        notes.append(f"{np.sum(~forward):,} interval(s) overlap others in time, and were left out.")
    return beats[forward], float(levels[0])


def _roughness(lags: Seconds) -> float:
    return float(np.median(np.abs(np.diff(lags)))) if len(lags) > 1 else 0.0


def _clock_ratio(intervals_s: Seconds, stamps_s: Seconds, notes: list[str]) -> float:
    """What to multiply the intervals by, after checking that they keep pace with the stamps."""
    span = min(300, len(stamps_s) // 4)
    if span < 10 or np.count_nonzero(np.diff(stamps_s)) < 10:
        return 1.0
    ends = np.cumsum(intervals_s)
    ratios = (stamps_s[span:] - stamps_s[:-span]) / (ends[span:] - ends[:-span])
    low, middle = np.quantile(ratios, [0.25, 0.5])
    if middle < 0.85 or low > 5:
        raise InputError(NOT_BEAT_BY_BEAT)
    if span >= 100 and max(abs(low - _BLUETOOTH_TICK), abs(middle - _BLUETOOTH_TICK)) < 0.004:
        notes.append("The time stamps show the intervals to be in 1/1024 s; they were converted.")
        return _BLUETOOTH_TICK
    return 1.0


def _levels(lags: Seconds, tick_s: float) -> tuple[Seconds, float]:
    """The stamps' lead over the summed intervals as a staircase, and how much of it crept in."""
    padded = np.pad(lags, _WINDOW // 2, mode="edge")
    smooth = np.median(sliding_window_view(padded, _WINDOW), axis=1)
    noise_s = max(0.25, 1.1 * tick_s, 3 * float(np.quantile(np.abs(lags - smooth), 0.9)))
    jumps = np.flatnonzero(np.diff(smooth) > noise_s) + 1
    levels, drifted_s = np.empty(len(lags)), 0.0
    for first, stop in zip([0, *jumps], [*jumps, len(lags)], strict=True):
        level = float(np.median(lags[first : min(first + _WINDOW, stop)]))
        for row, lag in enumerate(smooth[first:stop].tolist(), first):
            if abs(lag - level) > max(_MAX_DRIFT_S, noise_s):
                drifted_s += abs(lag - level)
                level = lag
            levels[row] = level
    return levels, drifted_s
