"""A scored night: its minutes, their summary, and the JSON that users store."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.version import __version__

FORMAT_VERSION = 1

Label = Literal["A", "N", "?"]
Reading = Literal["few", "some", "many"]

# Apnea minutes per hour. Work on Apnea-ECG calls a recording positive above 5. The second bound
# only grades the wording; neither is a clinical grade.
SOME_ABOVE = 5.0
MANY_ABOVE = 15.0


@dataclass(frozen=True)
class Minute:
    """One minute. A `?` has a `reason` and no probability; `model` names a stand-in model."""

    start_s: int
    probability: float | None
    label: Label
    reason: str | None = None
    model: str | None = None

    def to_dict(self) -> dict[str, Any]:
        notes = {"reason": self.reason, "model": self.model}
        return {
            "start_s": self.start_s,
            "probability": self.probability,
            "label": self.label,
            **{key: value for key, value in notes.items() if value},
        }


@dataclass(frozen=True)
class Run:
    """Consecutive minutes with one label and one reason."""

    start_s: int
    minutes: int
    label: Label
    reason: str | None


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    level: float


@dataclass(frozen=True)
class Summary:
    """The night in numbers. `reading` and `interval` are None where they would mislead."""

    recorded_minutes: int
    scored_minutes: int
    apnea_minutes: int
    apnea_minutes_per_hour: float | None
    interval: Interval | None
    reading: Reading | None


@dataclass(frozen=True, eq=False)
class Night:
    """What `score` returns.

    Attributes:
        name: The file's name, or the recording's.
        bundle: The model, and `why_model` the reason that it was the one.
        fallback: The model of the minutes in which `bundle`'s sensors were off, if there were any.
        no_reading_because: Why the rate is not to be read as high or low, if it is not.
        beat_times_s: The beats that the model saw.
    """

    name: str
    minutes: tuple[Minute, ...] = field(repr=False)
    bundle: Bundle = field(repr=False)
    why_model: str
    fallback: Bundle | None = field(repr=False)
    warnings: tuple[str, ...]
    no_reading_because: str | None
    recording: Recording = field(repr=False)
    beat_times_s: NDArray[np.float64] = field(repr=False)

    @cached_property
    def summary(self) -> Summary:
        scored = sum(minute.label != "?" for minute in self.minutes)
        apnea = sum(minute.label == "A" for minute in self.minutes)
        rate = round(60 * apnea / scored, 2) if scored else None
        if rate is None or self.no_reading_because:
            return Summary(len(self.minutes), scored, apnea, rate, None, None)
        interval = None
        if rule := self.main_bundle.manifest.rate_interval:
            low, high = rule.around(rate)
            interval = Interval(round(low, 2), round(high, 2), rule.level)
        reading: Reading = "many" if rate > MANY_ABOVE else "some" if rate > SOME_ABOVE else "few"
        return Summary(len(self.minutes), scored, apnea, rate, interval, reading)

    @cached_property
    def main_bundle(self) -> Bundle:
        """The model whose measured error applies: the fallback, once it scored a quarter."""
        stand_ins = [minute.model is not None for minute in self.minutes if minute.label != "?"]
        return self.fallback if self.fallback and np.mean(stand_ins) >= 0.25 else self.bundle

    @cached_property
    def probabilities(self) -> NDArray[np.float64]:
        """One for each minute, NaN where it is unusable."""
        return np.array([minute.probability for minute in self.minutes], dtype=np.float64)

    def runs(self) -> Iterator[Run]:
        for (label, reason), group in groupby(self.minutes, lambda m: (m.label, m.reason)):
            minutes = list(group)
            yield Run(minutes[0].start_s, len(minutes), label, reason)

    def clock(self, seconds: float) -> datetime | None:
        """The clock time `seconds` into the recording, if its start is known."""
        start = self.recording.start
        return start + timedelta(seconds=seconds) if start else None

    def to_dict(self) -> dict[str, Any]:
        """The night as JSON values. docs/scoring.md describes each key."""
        recording, manifest = self.recording, self.bundle.manifest
        return {
            "format_version": FORMAT_VERSION,
            "apnea_tf_version": __version__,
            "recording": {
                "name": self.name,
                "start": recording.start.isoformat() if recording.start else None,
                "duration_s": round(float(recording.duration_s), 3),
                "origin": recording.origin,
            },
            "model": {
                "name": manifest.name,
                "why": self.why_model,
                "fallback": self.fallback.name if self.fallback else None,
                "threshold": manifest.threshold,
                "origin": manifest.origin,
                "sha256": manifest.sha256,
            },
            "summary": asdict(self.summary) | {"no_reading_because": self.no_reading_because},
            "warnings": list(self.warnings),
            "minutes": [minute.to_dict() for minute in self.minutes],
        }
