"""A time column as seconds that run forward."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers.text.cells import STAMP
from apnea_tf.readers.text.headings import seconds_in
from apnea_tf.readers.text.layout import Column
from apnea_tf.readers.text.stamps import days_since_1970, to_datetime

Seconds = NDArray[np.float64]

_DAY_S = 86_400
_UNIX_S = (1e9, 4e9)  # 2001 to 2096
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_LATE_S = 10
"""A stamp may be this much earlier than the one before it: packets overtake each other."""


@dataclass(frozen=True, eq=False)
class Clock:
    """Each row's time from the first row's, and that row's date and time if the column gives it."""

    seconds: Seconds
    start: datetime | None
    newest_first: bool
    """If so, `seconds` belongs to the rows in reverse."""


def stated_unit(column: Column) -> float | None:
    """Seconds per unit of a time column, from its heading or from its being Unix time."""
    if column.type == STAMP:
        return 1.0
    typical = float(np.median(column.values)) if len(column.values) else 0.0
    # Microseconds since a board was switched on pass 1e9 after 17 minutes, but in large steps.
    step = typical_step(column.values)
    unix = (u for u in _UNITS if _UNIX_S[0] < typical * u < _UNIX_S[1] and step * u < 100)
    return seconds_in(column.unit) or next(unix, None)


def typical_step(values: Seconds) -> float:
    """The advance per row, unmoved by gaps, by jitter and by rows that share a stamp."""
    values = values[:200_000]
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
        (u for u in (*_UNITS, 60.0, _DAY_S) if abs(step * u / expected_s - 1) < tolerance), None
    )


def read_clock(
    column: Column, values: NDArray, unit_s: float, dates: NDArray | None, notes: list[str]
) -> Clock:
    """`values` and `dates` are as `read_columns` gives them; `dates` is a column of dates alone."""
    if column.type == STAMP:
        seconds, dated, certain = _stamp_seconds(values, dates)
        like = next((cell for cell in column.cells if cell), "")
        # Spreadsheets show a time as mm:ss.f, and save what they show.
        period = None if dated else 3600 if like.count(":") == 1 and "." in like else _DAY_S
    else:
        seconds, dated, certain, like = values * unit_s, False, False, ""
        period = _DAY_S if np.nanmax(seconds, initial=0) <= _DAY_S else None
    seconds = _filled(seconds)
    steps = np.diff(seconds)
    newest_first = bool(np.count_nonzero(steps < 0) > 10 * np.count_nonzero(steps > 0))
    if newest_first:
        seconds = seconds[::-1]
        notes.append("The rows run from newest to oldest, and were read in reverse.")
    seconds = _without_strays(seconds)
    first = float(seconds[0])
    seconds = _unwrapped(seconds, period, unit_s, column.type == STAMP, notes) - first

    start = None
    if dated and certain:
        start = to_datetime(first, like)
    elif column.type != STAMP and unit_s <= 1 and _UNIX_S[0] < first < _UNIX_S[1]:
        start = datetime.fromtimestamp(round(first, 3), UTC)
    return Clock(seconds, start, newest_first)


def _stamp_seconds(stamps: NDArray, dates: NDArray | None) -> tuple[Seconds, bool, bool]:
    seconds, codes = stamps[:, 0], (stamps if dates is None or stamps[:, 1].any() else dates)[:, 1]
    dated = codes != 0
    if not dated.any():
        return seconds, False, False
    days, certain = days_since_1970(codes[dated])
    if dates is not None and np.ptp(days) == 0 and np.nanmax(seconds) - seconds[-1] > _DAY_S / 2:
        # A date column that names the night, and does not turn at midnight.
        days = days + (seconds[dated] < np.nanmax(seconds[:10]) - _DAY_S / 2)
    moments = np.full(len(seconds), np.nan)
    moments[dated] = seconds[dated] + _DAY_S * days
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
