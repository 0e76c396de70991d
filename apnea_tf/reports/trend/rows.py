"""The little that a trend keeps of each night, so that a year of nights fits in memory."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from apnea_tf.reports.night.event_words import events_in_file
from apnea_tf.reports.night.words import low_oxygen
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.summary import FULL_NIGHT_MINUTES, READABLE_MINUTES, Summary
from apnea_tf.signals.oximetry import Oximetry

Measure = Literal["ahi", "rate", "odi3", "t90", "hours"]
"""What is followed from night to night. `rate`, the apnea minutes, stands in for a missing AHI."""

_SENSOR_WORDS = {
    "resp_n": "airflow",
    "resp_c": "belts",
    "resp_a": "belts",
    "spo2": "SpO2",
    "beats": "heartbeats",
}
_NOT_SCORED = Summary(0, 0, 0, None, None, None)


@dataclass(frozen=True)
class Row:
    """One night of a trend.

    Attributes:
        date: That of the noon before the night, or None if the recording gives no date.
        sensors: In words, those that worked for most of the night.
        oximetry: The summary's, if the oximeter worked for long enough to stand for the night.
        machine_events_per_hour: Those that a therapy machine marked, per hour of its airflow.
        page: The night's own page, if one was written.
    """

    date: dt.date | None
    name: str
    summary: Summary = _NOT_SCORED
    no_reading_because: str | None = None
    start: dt.datetime | None = None
    sensors: str = ""
    therapy: bool = False
    oximetry: Oximetry | None = None
    has_low_oxygen: bool = False
    machine_events_per_hour: float | None = None
    warnings: tuple[str, ...] = ()
    page: Path | None = None

    @classmethod
    def of(cls, date: dt.date | None, night: Night, page: Path | None = None) -> Self:
        """The row of a scored night."""
        spo2 = night.signals.get("spo2")
        brief = spo2 is not None and spo2.working_minutes < READABLE_MINUTES
        return cls(
            date,
            night.name,
            night.summary,
            night.no_reading_because,
            night.recording.start,
            _sensors(night),
            night.recording.therapy,
            None if brief else night.summary.oximetry,
            bool(low_oxygen(night)),
            _machine_events_per_hour(night),
            night.warnings,
            page,
        )

    @property
    def has_reading(self) -> bool:
        return self.summary.reading is not None

    @property
    def is_short(self) -> bool:
        return self.summary.scored_minutes < FULL_NIGHT_MINUTES

    @property
    def hours(self) -> float:
        """The time that was scored."""
        return self.summary.scored_minutes / 60

    def value(self, measure: Measure) -> float | None:
        """None on a night without a reading, whose low figures would pass for a good night's."""
        if not self.has_reading:
            return None
        ahi, oxygen = self.summary.estimated_ahi, self.oximetry
        return {
            "ahi": ahi.value if ahi else None,
            "rate": None if ahi else self.summary.apnea_minutes_per_hour,
            "odi3": oxygen.odi3 if oxygen else None,
            "t90": oxygen.t90_percent if oxygen else None,
            "hours": self.hours,
        }[measure]


def _sensors(night: Night) -> str:
    minutes = {name: use.working_minutes for name, use in night.signals.items()}
    enough = max(1, min(night.summary.scored_minutes / 2, max(minutes.values(), default=0)))
    words = _SENSOR_WORDS | ({"resp_n": "machine's airflow"} if night.recording.therapy else {})
    used = (word for name, word in words.items() if minutes.get(name, 0) >= enough)
    return " + ".join(dict.fromkeys(used))


def _machine_events_per_hour(night: Night) -> float | None:
    recording, airflow = night.recording, night.signals.get("resp_n")
    if not (recording.therapy and recording.annotations and airflow and airflow.working_minutes):
        return None
    return round(60 * len(events_in_file(recording)) / airflow.working_minutes, 1)
