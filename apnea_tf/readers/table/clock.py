"""A time column as seconds that run forward."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers.table.columns import STAMP, Column
from apnea_tf.readers.table.headings import seconds_in
from apnea_tf.readers.table.stamps import days_since_1970, is_elapsed, to_datetime

Seconds = NDArray[np.float64]

_DAY_S = 86_400
_UNIX_S = (1e9, 4e9)  # 2001 to 2096
_SERIAL_DAYS = (36_892, 73_050)  # 2001 to 2099, as spreadsheets count them
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_EDGE_ROWS = 3
_LATE_S = 10
"""A stamp may be this much earlier than the one before it: packets overtake each other."""


@dataclass(frozen=True, eq=False)
class Clock:
    """A time column, read.

    Attributes:
        seconds: Each row's time from the first row's.
        rows: Which of the table's rows those are, and in which order.
        first_s: What the column itself gives for the first.
        start: That row's date and time, or time of day, if the column gives it.
    """

    seconds: Seconds
    rows: slice
    first_s: float
    start: datetime | time | None


def stated_unit(column: Column) -> float | None:
    """Seconds per unit of a time column, from its heading or from its being a known count."""
    if column.type == STAMP or _is_packed(column):
        return 1.0
    typical = float(np.median(column.values[:3000])) if len(column.values) else 0.0
    # Microseconds since a board was switched on pass 1e9 after 17 minutes, but in large steps.
    step = typical_step(column.values)
    unix = (u for u in _UNITS if _UNIX_S[0] < typical * u < _UNIX_S[1] and step * u < 100)
    # A spreadsheet's time is a fraction of a day, with or without the day's number.
    dated = _SERIAL_DAYS[0] < typical < _SERIAL_DAYS[1]
    of_day = 0 < typical < 1 and step * _DAY_S > 0.3 and column.values.max() < 2
    in_days = (dated or of_day) and 0 < step * _DAY_S < 11
    return seconds_in(column.unit) or next(unix, _DAY_S if in_days else None)


def _is_packed(column: Column) -> bool:
    """Whether whole numbers are stamps without their marks: 235955, or 20240319235955."""
    seconds, minutes = column.values[:3000] % 100, column.values[:3000] // 100 % 100
    whole = column.type != STAMP and len(seconds) > 70 and not (seconds % 1).any()
    return bool(whole and 55 < seconds.max() < 60 and minutes.min() < minutes.max() < 60)


def typical_step(values: Seconds) -> float:
    """The advance per row, unmoved by gaps, by jitter and by rows that share a stamp."""
    values = values[:50_000]
    values = values[np.isfinite(values)]
    changes = np.flatnonzero(np.diff(values))
    lag = min(8, len(changes) // 4) or 1
    if len(changes) <= lag:
        return float(np.ptp(values)) / max(1, len(values) - 1) if len(values) else 0.0
    spans = values[changes[lag:]] - values[changes[:-lag]]
    return abs(float(np.median(spans / (changes[lag:] - changes[:-lag]))))


def unit_matching(step: float, expected_s: float, tolerance: float) -> float | None:
    """The unit in which a step of a time column lasts about `expected_s`."""
    return next(
        (
            u
            for u in (*_UNITS, 1e-7, 60.0, 3600.0, _DAY_S)
            if abs(step * u / expected_s - 1) < tolerance
        ),
        None,
    )


def inferred_unit(step: float, fs: float | None, slow: bool, notes: list[str]) -> float:
    """The unit of the time column beside samples, from how far it advances in a row."""
    if fs and (unit_s := unit_matching(step, 1 / fs, 0.05)):
        return unit_s
    if fs and step > 1:
        notes.append(f"The time column has no unit. It was read as {fs * step:.5g} ticks a second.")
        return 1 / (fs * step)
    # Units are 1000 apart, so just one gives a rate between 4 Hz and 4 kHz, or an oximeter's.
    unit_s = next((unit for unit in _UNITS if step * unit < (8 if slow else 0.25)), 1.0)
    if unit_s != 1:
        notes.append(
            f"The time column has no unit. It was read as {_UNITS[unit_s]}, which gives "
            f"{1 / (step * unit_s):.4g} Hz."
        )
    return unit_s


def read_clock(
    column: Column, values: NDArray, unit_s: float, dates: NDArray | None, notes: list[str]
) -> Clock:
    """`values` and `dates` are as a table loads them, and are used up; `dates` is a date column."""
    like, is_stamp = column.example, column.type == STAMP
    if _is_packed(column):
        hours, minutes = values // 10_000 % 100, values // 100 % 100
        values = np.column_stack([3600 * hours + 60 * minutes + values % 100, values // 1_000_000])
        like, is_stamp = "", True
    if is_stamp:
        seconds, dated, certain = _stamp_seconds(values, dates)
        # Spreadsheets show a time as mm:ss.f, and save what they show.
        period = None if dated else 3600 if like.count(":") == 1 and "." in like else _DAY_S
    else:
        seconds, dated, certain = values * unit_s if unit_s != 1 else values, False, False
        period = _DAY_S if np.fmax.reduce(seconds, initial=0) <= _DAY_S else None
    first, stop = _without_odd_ends(seconds := _filled(seconds), period, notes)
    rows = slice(first, stop)
    seconds = seconds[rows]
    if back := np.count_nonzero(seconds[1:] < seconds[:-1]):
        if back > 10 * np.count_nonzero(seconds[1:] > seconds[:-1]):
            rows, seconds = slice(stop - 1, first - 1 if first else None, -1), seconds[::-1]
            notes.append("The rows run from newest to oldest, and were read in reverse.")
        seconds = _unwrapped(_without_strays(seconds), period, unit_s, is_stamp, notes)

    first_s = float(seconds[0])
    start: datetime | time | None = None
    if is_stamp and not (is_elapsed(like) or (not dated and "elapsed" in column.label.lower())):
        moment = to_datetime(first_s, like)
        start = moment.timetz() if moment and not certain else moment
    elif not is_stamp and unit_s <= 1 and _UNIX_S[0] < first_s < _UNIX_S[1]:
        start = datetime.fromtimestamp(round(first_s, 3), UTC)
    elif unit_s == _DAY_S and first_s > 1:
        start = datetime(1899, 12, 30) + timedelta(seconds=round(first_s % 1e10, 1))
        start = start if first_s > _DAY_S else start.time()
    seconds -= first_s
    return Clock(seconds, rows, first_s, start)


def _without_odd_ends(
    seconds: Seconds, period_s: float | None, notes: list[str]
) -> tuple[int, int]:
    """The span of rows without any few at its ends that lie far from the rest, as a total does."""
    count, edge = len(seconds), _EDGE_ROWS

    def leaps(times: Seconds) -> Seconds:
        steps = np.abs(np.diff(times))
        return np.minimum(steps, np.abs(steps - period_s)) if period_s else steps

    ends = np.array([leaps(seconds[: edge + 1]), leaps(seconds[::-1][: edge + 1])])
    if count < 5 * edge or ends.max() <= _LATE_S:
        return 0, count
    odd = ends > max(_LATE_S, 3 * leaps(seconds[edge:-edge]).max())
    odd &= (ends > 60) | (np.diff(seconds[-edge - 1 :]) < 0).any()
    first, last = (int(np.max(np.flatnonzero(row) + 1, initial=0)) for row in odd)
    if first or last:
        notes.append(
            f"{first + last} row(s) at an end lie far from the rest in time, and were left out."
        )
    return first, count - last


def _stamp_seconds(stamps: NDArray, dates: NDArray | None) -> tuple[Seconds, bool, bool]:
    seconds, codes = stamps.T
    if dates is not None and not (np.abs(codes) > 0).any():
        codes = dates[:, 1]
    dated = (codes > 0) | (codes < 0)
    if not dated.any():
        return seconds, False, False
    days, certain = days_since_1970(codes if dated.all() else codes[dated])
    moments = np.where(dated, seconds, np.nan)
    moments[slice(None) if dated.all() else dated] += _DAY_S * days
    if dates is not None and np.ptp(days) == 0:
        # A date column may name the night, and not turn at midnight.
        moments += _DAY_S * (seconds < np.fmax.reduce(seconds[:10]) - _DAY_S / 2)
    return moments, True, certain


def _filled(seconds: Seconds) -> Seconds:
    """A row without a stamp shares the one before it."""
    known = np.isfinite(seconds)
    if known.all():
        return seconds
    if not known.any():
        raise InputError("its time column is empty")
    return seconds[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]


def _without_strays(seconds: Seconds) -> Seconds:
    """Mends single stamps that a serial line garbled or that the end of the file cut short."""
    steps = np.diff(seconds)
    back = np.flatnonzero(steps < -0.5)
    if len(back) == 0 or len(seconds) < 4:
        return seconds
    seconds = seconds.copy()
    for row in back.tolist():
        before, high, low = seconds[max(row - 1, 0)], seconds[row], seconds[row + 1]
        after = seconds[row + 2] if row + 2 < len(seconds) else high
        if row == 0:
            seconds[0] = low if high - low > _LATE_S else high
        elif 0 <= after - high < _LATE_S:
            seconds[row + 1] = (high + after) / 2
        elif 0 <= low - before < _LATE_S:
            seconds[row] = (before + low) / 2
    return seconds


def _unwrapped(
    seconds: Seconds, period_s: float | None, unit_s: float, wall_clock: bool, notes: list[str]
) -> Seconds:
    steps = np.diff(seconds)
    back = np.flatnonzero(steps < -_LATE_S)
    if len(back) == 0:
        return seconds
    turns = np.zeros(len(seconds))
    for row in back:
        fall = -steps[row]
        counters = (2.0**bits * unit_s for bits in (16, 24, 31, 32) if not wall_clock)
        if wrap := next((w for w in counters if 0 < w - fall < 1 and seconds[row] < w), None):
            turns[row + 1] = wrap
        elif period_s and fall > period_s * (0.55 if wall_clock else 0.99):
            turns[row + 1] = period_s
        elif wall_clock and 0 <= 3600 - fall < _LATE_S and seconds[row + 1] % 3600 < _LATE_S:
            turns[row + 1] = 3600
            notes.append("The clock goes back an hour, which was taken as the end of summer time.")
        else:
            raise InputError(
                f"time runs backwards by {fall:,.0f} s at row {row + 2:,} of the data: a clock was "
                "reset, or recordings were joined. Split the file there"
            )
    return seconds + np.cumsum(turns)
