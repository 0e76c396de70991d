"""A night in numbers, and the one answer that they give."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Literal, get_args

from apnea_tf.scoring.bundle import AhiFit, RateInterval
from apnea_tf.signals.event_rules import Findings
from apnea_tf.signals.oximetry import Oximetry

Reading = Literal["few", "some", "many"]
Severity = Literal["none", "mild", "moderate", "severe"]

# Events, or else apnea minutes, per hour. Work on Apnea-ECG calls a recording positive above 5.
SOME_ABOVE = 5.0
MANY_ABOVE = 15.0
SEVERITY_BOUNDS = (5.0, 15.0, 30.0)  # the AHI at which mild, moderate and severe begin
READABLE_MINUTES = 60
FULL_NIGHT_MINUTES = 4 * 60
_UNWATCHED_MINUTES = 5  # Events are not counted in the seconds beside each gap.
_FEWEST_EVENT_MINUTES = 10

EVENTS_AHI = AhiFit(intercept=0, slope=1, half_width_sqrt=1.7, level=0.9, nights=6)
"""The events per usable hour are the estimate. The width is the worst error on six nights of other
clinics, rounded up, from `python -m benchmarks.events`. So few nights leave its level uncertain."""


def severity(ahi: float) -> Severity:
    """The clinical class of an apnea-hypopnea index."""
    return get_args(Severity)[bisect_right(SEVERITY_BOUNDS, ahi)]


@dataclass(frozen=True)
class Interval:
    """A range that is meant to hold the true figure on a share `level` of nights."""

    low: float
    high: float
    level: float


@dataclass(frozen=True)
class EstimatedAhi:
    """Events per hour slept, estimated for screening. `severity` is that of `value` alone."""

    value: float
    low: float
    high: float
    level: float
    severity: Severity


@dataclass(frozen=True)
class Summary:
    """The night in numbers. A figure is None where it would mislead or does not apply.

    Attributes:
        interval: Around `apnea_minutes_per_hour`, with `low`, `high` and `level`.
        reading: "few", "some" or "many".
        estimated_ahi: With `value`, `low`, `high`, `level` and `severity`.
        oximetry: With `odi3`, `odi4`, `t90_percent`, `lowest_percent`, `mean_percent`,
            `minutes_below_90` and `minutes_below_88`.
        event_minutes: The time in which SpO2 or breathing would have shown an event.
        from_events: Whether `reading` and `estimated_ahi` rest on the events, or on the minutes.
    """

    recorded_minutes: int
    scored_minutes: int
    apnea_minutes: int
    apnea_minutes_per_hour: float | None
    interval: Interval | None
    reading: Reading | None
    estimated_ahi: EstimatedAhi | None = None
    oximetry: Oximetry | None = None
    events_per_hour: float | None = None
    event_minutes: int = 0
    from_events: bool = False


def summarize(
    labels: str,
    findings: Findings | None,
    rate_interval: RateInterval | None,
    minutes_ahi: AhiFit | None,
    *,
    readable: bool,
) -> Summary:
    """The events give the answer if they were counted for half the night, and else the minutes.

    Args:
        labels: "A", "N" or "?" for each minute.
        rate_interval: The measured error of the apnea minutes per hour.
        minutes_ahi: How those give an AHI.
    """
    scored, apnea = len(labels) - labels.count("?"), labels.count("A")
    rate = round(60 * apnea / scored, 2) if scored else None
    counted = round(findings.usable.sum() / 60) if findings else 0
    per_hour = None
    if findings and counted >= min(_FEWEST_EVENT_MINUTES, len(labels) / 2):
        per_hour = round(findings.events_per_hour or 0, 1)
    enough = min(max(scored / 2, READABLE_MINUTES - _UNWATCHED_MINUTES), FULL_NIGHT_MINUTES)
    from_events = counted >= enough
    interval = ahi = None
    reading: Reading | None = None
    if readable and rate is not None:
        if rate_interval:
            low, high = rate_interval.around(rate)
            interval = Interval(round(low, 2), round(high, 2), rate_interval.level)
        if from_events and per_hour is not None:
            ahi = _estimate(EVENTS_AHI, per_hour)
            reading = (
                "many" if per_hour >= MANY_ABOVE else "some" if per_hour >= SOME_ABOVE else "few"
            )
        else:
            ahi = _estimate(minutes_ahi, rate) if minutes_ahi else None
            reading = "many" if rate > MANY_ABOVE else "some" if rate > SOME_ABOVE else "few"
    oxygen = findings.oximetry if findings else None
    counts = len(labels), scored, apnea
    return Summary(*counts, rate, interval, reading, ahi, oxygen, per_hour, counted, from_events)


def _estimate(fit: AhiFit, per_hour: float) -> EstimatedAhi:
    value, low, high = (round(events, 1) for events in fit.estimate(per_hour))
    return EstimatedAhi(value, low, high, fit.level, severity(value))
