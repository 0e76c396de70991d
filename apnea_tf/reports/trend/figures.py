"""What many nights show together: typical values, and the change at a date.

Sensors differ in how much apnea they find, so an AHI is only ever pooled or compared with those
from the same sensors.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import get_args

import numpy as np

from apnea_tf.reports.trend.rows import Measure, Row
from apnea_tf.scoring.summary import EstimatedAhi, Interval, severity

FEWEST_NIGHTS = 3
"""On each side of a comparison."""
LEVEL = 0.95


@dataclass(frozen=True)
class Spread:
    """The median of some nights, and the quartiles, between which the middle half of them lie."""

    low: float
    median: float
    high: float


@dataclass(frozen=True)
class Group:
    """Nights with a reading, measured alike. `later` ones are from the date of comparison on."""

    later: bool
    sensors: str
    therapy: bool
    rows: Sequence[Row]

    def typical(self, measure: Measure) -> Spread | None:
        values = _values(self.rows, measure)
        return Spread(*np.quantile(values, [0.25, 0.5, 0.75]).tolist()) if values else None

    @property
    def ahi(self) -> EstimatedAhi | None:
        """The typical AHI, with a typical night's interval.

        More nights do not narrow it, as a sensor that misses a person's events does so every night.
        """
        nights = [ahi for row in self.rows if (ahi := row.summary.estimated_ahi)]
        if not nights:
            return None
        value, low, high = np.median([(n.value, n.low, n.high) for n in nights], axis=0).tolist()
        return EstimatedAhi(value, low, high, nights[0].level, severity(value))


@dataclass(frozen=True)
class Change:
    """One measure's values before a date and from that date on.

    Attributes:
        sensors: Those of all these nights; "" where they differ or do not matter.
        interval: Of the difference of the means. None if the two sides cannot be compared.
    """

    measure: Measure
    sensors: str
    before: Sequence[float]
    after: Sequence[float]
    interval: Interval | None

    @property
    def means(self) -> tuple[float, float]:
        return float(np.mean(self.before)), float(np.mean(self.after))

    @property
    def has_enough_nights(self) -> bool:
        return min(len(self.before), len(self.after)) >= FEWEST_NIGHTS


@dataclass(frozen=True)
class Trend:
    """One person's nights.

    Attributes:
        compare_at: The date of the first night after some change, such as the start of treatment.
        skipped: Each file that gave no night, with the reason.
    """

    rows: Sequence[Row]
    compare_at: date | None = None
    skipped: Sequence[tuple[str, str]] = ()

    @cached_property
    def dated(self) -> list[Row]:
        """The nights of the trend itself, in order."""
        return sorted((row for row in self.rows if row.date), key=lambda row: row.date or date.min)

    @cached_property
    def undated(self) -> list[Row]:
        return [row for row in self.rows if not row.date]

    @cached_property
    def measures(self) -> list[Measure]:
        return measures_of(self.dated)

    @cached_property
    def groups(self) -> list[Group]:
        """In order of their first nights."""
        alike = defaultdict(list)
        for row in self.dated:
            if row.has_reading:
                alike[self.is_later(row), row.sensors, row.therapy].append(row)
        return [Group(*key, rows) for key, rows in alike.items()]

    @cached_property
    def changes(self) -> list[Change]:
        """Nothing without `compare_at`."""
        return [c for m in self.measures for c in self._changes(m)] if self.compare_at else []

    def is_later(self, row: Row) -> bool:
        return bool(self.compare_at and row.date and row.date >= self.compare_at)

    def _changes(self, measure: Measure) -> Iterator[Change]:
        if measure not in ("ahi", "rate"):
            sides = self._sides(self.dated, measure)
            yield Change(measure, "", *sides, mean_difference(*sides))
            return
        compared = False
        for sensors in dict.fromkeys(group.sensors for group in self.groups):
            sides = self._sides([row for row in self.dated if row.sensors == sensors], measure)
            if interval := mean_difference(*sides):
                compared = True
                yield Change(measure, sensors, *sides, interval)
        if not compared:
            yield Change(measure, "", *self._sides(self.dated, measure), None)

    def _sides(self, rows: Sequence[Row], measure: Measure) -> tuple[list[float], list[float]]:
        before = _values((row for row in rows if not self.is_later(row)), measure)
        return before, _values(filter(self.is_later, rows), measure)


def measures_of(rows: Sequence[Row]) -> list[Measure]:
    """Those that any of the nights has."""
    return [m for m in get_args(Measure) if m == "hours" or _values(rows, m)]


def mean_difference(before: Sequence[float], after: Sequence[float]) -> Interval | None:
    """Welch's interval for the later mean less the earlier. None with too few nights.

    Welch's, because treatment shrinks the spread between nights along with their mean.
    """
    from scipy.special import stdtrit  # scipy.stats takes longer to import than a fortnight does

    counts = np.array([len(before), len(after)])
    if counts.min() < FEWEST_NIGHTS:
        return None
    variances = np.array([np.var(before, ddof=1), np.var(after, ddof=1)]) / counts
    difference, margin = float(np.mean(after) - np.mean(before)), 0.0
    if variances.any():
        freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
        margin = float(stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt(variances.sum()))
    return Interval(difference - margin, difference + margin, LEVEL)


def _values(rows: Iterable[Row], measure: Measure) -> list[float]:
    return [value for row in rows if (value := row.value(measure)) is not None]
