"""RR intervals to beat times.

The intervals give the rhythm, as they are measured to the millisecond. Time stamps, which can be a
second late, only say where beats were lost.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers import limits
from apnea_tf.recording import PLAUSIBLE_S

Seconds = NDArray[np.float64]

HEART_RATE_ONLY = (
    "holds heart rate without beats, which is too smooth to score; export RR intervals or the ECG"
)

NOT_BEAT_BY_BEAT = (
    "its intervals do not add up to its time stamps, so it does not list every beat once"
)
RECENT_INTERVALS = 5
"""A lost interval is taken to have lasted the median of this many before it."""

_DROPOUT_S = 20
_NONE_S = 65.535  # 0xFFFF ms
_LONGEST_DROPOUT_S = 12 * 3600
_LOOK_AHEAD = 30  # rows; a stalled radio has caught up within this many
_MAX_DRIFT_S = 3.0  # Longer than any interval, so that making up for it invents none.
_EXACT_S = 0.02
_BLUETOOTH_TICK = 1000 / 1024  # The heart-rate profile counts in 1/1024 s; some apps call it ms.


def interval_seconds(values: Seconds, unit_s: float | None, notes: list[str]) -> Seconds:
    """Intervals in seconds, with NaN where there is none. Devices write 0 or -1 for none."""
    if np.sum((values < 0) & (values != -1)) > 0.01 * len(values):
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
        if PLAUSIBLE_S[0] <= typical * unit <= PLAUSIBLE_S[1]:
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

    limits.check_duration(beating_s := float(intervals_s[beating].sum()))
    for row in np.flatnonzero(intervals_s >= _DROPOUT_S).tolist():
        # A count, a total or a sensor's mark for "none" must not set the length of the night.
        odd = not beating[0] < row < beating[-1] or intervals_s[row] > max(beating_s, 3600)
        if (
            odd
            or round(intervals_s[row], 3) == _NONE_S
            or is_garbled(intervals_s[row], usual_s(row))
        ):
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
    """Beat times with dropouts left open, and the first beat's time on the stamps' clock.

    Intervals give the rhythm. Stamps only say where each unbroken run of them begins, so that
    neither their rounding nor a phone's delays reach the beats.
    """
    limits.check_duration(float(np.ptp(stamps_s)))
    steps_s = np.diff(stamps_s, prepend=-np.inf)
    # An overlong interval is a device's way to mark a dropout. The stamps measure it better.
    sound = (intervals_s < 2 * PLAUSIBLE_S[1]) | (np.abs(steps_s - intervals_s) < _EXACT_S)
    shared, equal = steps_s[1:] == 0, np.diff(intervals_s) == 0
    if shared.any() and equal[shared].all() and not equal.all():
        sound[1:] &= ~shared
        notes.append(f"{shared.sum():,} row(s) repeat the one before, and were left out.")
    if not sound.any():
        raise InputError("holds no RR intervals")
    intervals_s, stamps_s = intervals_s[sound], stamps_s[sound]

    runs = _runs(intervals_s, stamps_s)
    if runs.crept > 0.01:
        in_ticks = _runs(intervals_s * _BLUETOOTH_TICK, stamps_s)
        if in_ticks.crept < runs.crept / 4:
            notes.append("The stamps show the intervals to be in 1/1024 s; they were converted.")
            intervals_s, runs = intervals_s * _BLUETOOTH_TICK, in_ticks
    # A logger that writes one interval at each tick of its clock skips some and repeats others.
    steps_s = np.diff(stamps_s)
    on_a_tick = len(steps_s) > 20 and np.mean(np.abs(steps_s - np.median(steps_s)) > 0.2) < 0.005
    shifts_s = np.diff(runs.leads_s)
    resumed = np.flatnonzero(shifts_s > 0) + 1
    if runs.crept > (0.01 if on_a_tick else 0.05) or len(resumed) > max(10, 0.7 * len(steps_s)):
        raise InputError(NOT_BEAT_BY_BEAT)
    if len(resumed):
        lost_s = shifts_s[resumed - 1].sum()
        notes.append(f"The log has {len(resumed):,} dropout(s), {lost_s:,.1f} s in all.")

    ends = np.cumsum(intervals_s) + (runs.leads_s - runs.leads_s[0])
    # A run opens with a beat of its own, unless the gap before it would pass for an interval that
    # only the stamps' noise had measured.
    opening = [0, *resumed[(shifts_s[resumed - 1] > PLAUSIBLE_S[1]) | (runs.noise_s < _EXACT_S)]]
    beats = np.insert(ends, opening, (ends - intervals_s)[opening])
    latest = np.maximum.accumulate(beats)[:-1]
    forward = np.append(True, beats[1:] > latest)
    if not forward.all():
        notes.append(f"{np.sum(~forward):,} interval(s) overlap others in time, and were left out.")
    return beats[forward], float(runs.leads_s[0])


class _Runs(NamedTuple):
    leads_s: Seconds
    """How far the stamps' clock is ahead of the summed intervals: one value throughout a run."""
    noise_s: float
    crept: float
    """The share of the time that the two lost or gained on each other outside any dropout."""


def _runs(intervals_s: Seconds, stamps_s: Seconds) -> _Runs:
    """A stamp can be late but lost time never comes back, so the least lead to come is the true."""
    leads = stamps_s - np.cumsum(intervals_s)
    if _roughness(leads + intervals_s) < _roughness(leads) / 2:
        leads += intervals_s  # Each stamp marks the start of its interval.
    rows_a_stamp = len(leads) // (1 + int(np.count_nonzero(np.diff(stamps_s))))
    ahead = min(_LOOK_AHEAD + 2 * rows_a_stamp, 1000)
    coming = sliding_window_view(np.pad(leads, (0, ahead), "edge"), ahead + 1)
    floors, ceilings = coming.min(axis=1), coming.max(axis=1)
    usual_s, rare_s = np.quantile(leads - floors, [0.9, 0.995])
    noise_s = float(min(1.1 * rare_s, 3 * usual_s))
    least_gap_s = 0.6 * float(np.median(intervals_s))
    if noise_s > least_gap_s:  # A gap that is measured so roughly must not pass for an interval.
        least_gap_s = max(noise_s, PLAUSIBLE_S[1] - float(np.quantile(intervals_s, 0.05)))
    # The floor of a run of a few rows may be nothing but their noise.
    brief = coming[:, _LOOK_AHEAD // 3] - floors > least_gap_s + noise_s
    jumps = np.diff(floors, prepend=floors[0]) > least_gap_s + noise_s * brief

    levels, level, crept_s = [], float(floors[0]), 0.0
    for floor, ceiling, jump in zip(*(a.tolist() for a in (floors, ceilings, jumps)), strict=True):
        if jump and floor - level > least_gap_s:
            level = floor
        elif floor - level > _MAX_DRIFT_S + noise_s or level - ceiling > _MAX_DRIFT_S:
            crept_s, level = crept_s + abs(floor - level), floor
        levels.append(level)
    return _Runs(np.array(levels), noise_s, crept_s / float(intervals_s.sum()))


def _roughness(leads: Seconds) -> float:
    return float(np.median(np.abs(np.diff(leads)))) if len(leads) > 1 else 0.0
