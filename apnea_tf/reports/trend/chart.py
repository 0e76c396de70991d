"""Where everything lies in the trend's chart. Places are in percent, from the left and the top."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import accumulate, pairwise

from apnea_tf.reports.trend.figures import Trend
from apnea_tf.reports.trend.rows import Measure, Row
from apnea_tf.scoring.summary import SEVERITY_BOUNDS

_LONGEST_GAP_DAYS = 14
"""A longer time without nights is drawn as a break, or one wrong date would squash the rest."""
_BREAK_DAYS = 3
_MOST_TICKS = 8
_LEAST_TOP: dict[Measure, float] = {"ahi": 30, "rate": 30, "odi3": 30, "t90": 10, "hours": 8}
"""So that the small differences between good nights do not fill a lane."""


@dataclass(frozen=True)
class Column:
    """A night, and the middle of its column."""

    row: Row
    x: float


@dataclass(frozen=True)
class Lane:
    """One measure, from 0 at the bottom to `top`, with a labelled line at each of the `levels`."""

    measure: Measure
    top: float
    levels: Sequence[float]

    def y(self, value: float) -> float:
        return round(100 - 100 * min(value / self.top, 1), 2)


@dataclass(frozen=True)
class Chart:
    """Lanes over one axis of dates.

    Attributes:
        width: Of a column.
        ticks: The columns whose dates are written on the axis.
        breaks: Where a long time without nights was left out.
        divide: Where the nights after the date of comparison begin.
    """

    columns: Sequence[Column]
    width: float
    lanes: Sequence[Lane]
    ticks: Sequence[Column]
    breaks: Sequence[float]
    divide: float | None


def chart(trend: Trend) -> Chart:
    """For a trend with at least one dated night."""
    rows = trend.dated
    gaps = [max((b - a).days, 1) for a, b in pairwise(row.date or date.min for row in rows)]
    places = [0, *accumulate(gap if gap <= _LONGEST_GAP_DAYS else _BREAK_DAYS for gap in gaps)]
    width = 100 / (places[-1] + 1)
    columns = [
        Column(row, round((place + 0.5) * width, 3))
        for row, place in zip(rows, places, strict=True)
    ]
    ticks = columns[:1]
    for column in columns:
        if column.x - ticks[-1].x >= 100 / _MOST_TICKS:
            ticks.append(column)
    breaks, divide = [], None
    for (left, right), gap in zip(pairwise(columns), gaps, strict=True):
        if gap > _LONGEST_GAP_DAYS:
            breaks.append((left.x + right.x) / 2)
        if trend.is_later(right.row) and not trend.is_later(left.row):
            divide = round(right.x - width / 2, 3)
    lanes = [_lane(measure, rows) for measure in trend.measures]
    return Chart(columns, round(width, 3), lanes, ticks, breaks, divide)


def _lane(measure: Measure, rows: Sequence[Row]) -> Lane:
    values = [row.value(measure) or 0 for row in rows]
    if measure == "ahi":
        values = [ahi.high for row in rows if (ahi := row.summary.estimated_ahi)]
    step = 2 if measure == "hours" else 10
    top = step * math.ceil(max(_LEAST_TOP[measure], *values) / step)
    if measure != "ahi":
        return Lane(measure, top, (0, top / 2, top))
    # The lines are the bounds of the classes, less the lowest where its label would touch another.
    bounds = [bound for bound in SEVERITY_BOUNDS if bound >= top / 12]
    return Lane(measure, top, sorted({0, *bounds, top}))
