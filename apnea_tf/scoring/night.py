"""A scored night: its minutes, their summary, and the JSON that users store."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime, timedelta
from functools import cached_property
from importlib import import_module
from itertools import groupby
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import Blend, Bundle, Figures, RateInterval
from apnea_tf.scoring.selection import SENSORS, signals_read
from apnea_tf.scoring.summary import Summary, summarize
from apnea_tf.signals.event_rules import Findings
from apnea_tf.signals.events import Event
from apnea_tf.signals.seconds import each_second
from apnea_tf.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT_VERSION = 1

Label = Literal["A", "N", "?"]
Faults = Sequence[str | None]
"""For each minute, why a signal did not work, or None if it did."""


@dataclass(frozen=True)
class Minute:
    """One minute. A `?` has a `reason` and no probability.

    Attributes:
        model: Only in what release 0.1.0 wrote: the model that stood in for a sensor.
        sources: Of a blended model, those of "beats", "spo2" and "resp" that decided the minute.
    """

    start_s: int
    probability: float | None
    label: Label
    reason: str | None = None
    model: str | None = None
    sources: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The minute as JSON values."""
        notes = {"reason": self.reason, "model": self.model, "sources": list(self.sources)}
        return {
            "start_s": self.start_s,
            "probability": self.probability,
            "label": self.label,
            **{key: value for key, value in notes.items() if value},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The minute that `to_dict` of any release wrote. Other keys are ignored."""
        notes = stored.get("reason"), stored.get("model"), tuple(stored.get("sources", ()))
        return cls(stored["start_s"], stored["probability"], stored["label"], *notes)


@dataclass(frozen=True)
class Run:
    """Consecutive minutes with one label and one reason."""

    start_s: int
    minutes: int
    label: Label
    reason: str | None


@dataclass(frozen=True)
class SignalUse:
    """The minutes in which a signal worked, and those left out for each reason."""

    working_minutes: int
    left_out: dict[str, int]

    @classmethod
    def of(cls, faults: Faults) -> Self:
        """Count a signal's minutes, the commonest reason first."""
        reasons = Counter(filter(None, faults))
        return cls(len(faults) - reasons.total(), dict(reasons.most_common()))


@dataclass(frozen=True, eq=False)
class Night:
    """A scored night. Its `summary` holds the figures, and `probabilities` one for each minute.

    Attributes:
        name: The file's name, or the recording's.
        bundle: The model, and `why_model` the reason for it. None if a log does not name it.
        fallback: Always None, as no model stands in for another.
        no_reading_because: Why the rate is not to be read as high or low, if it is not.
        beat_times_s: The beats that the model saw.
        faults: For "beats" and each sensor, why it did not work in each minute, or None.
        events: The apneas, hypopneas and desaturations, in order.
        findings: All that the rules for events found, and when they could have found any.
        disagreement: The warning, if one source contradicts the result.
    """

    name: str
    minutes: tuple[Minute, ...] = field(repr=False)
    bundle: Bundle | None = field(repr=False)
    why_model: str
    fallback: Bundle | None = field(repr=False)
    warnings: tuple[str, ...]
    no_reading_because: str | None
    recording: Recording = field(repr=False)
    beat_times_s: NDArray[np.float64] = field(repr=False)
    faults: Mapping[str, Faults] = field(default_factory=dict, repr=False)
    events: tuple[Event, ...] = field(default=(), repr=False)
    findings: Findings | None = field(default=None, repr=False)
    disagreement: str | None = None

    @cached_property
    def summary(self) -> Summary:
        """The night in numbers."""
        return summarize(
            "".join(minute.label for minute in self.minutes),
            self.findings,
            self.rate_interval,
            self.blend.ahi if self.blend else None,
            readable=not self.no_reading_because,
        )

    @property
    def main_bundle(self) -> Bundle | None:
        """The same as `bundle`."""
        return self.bundle

    @cached_property
    def blend(self) -> Blend | None:
        """The row of a blended model whose measured error applies.

        Of the sets of sources that decided a quarter of the scored minutes, it is the least sure.
        """
        counts = Counter(frozenset(minute.sources) for minute in self.minutes if minute.sources)
        rows = self.bundle.manifest.blends if self.bundle else ()
        enough = max(1, min(counts.total() / 4, max(counts.values(), default=0)))
        return max(
            (row for row in rows if counts[frozenset(row.weights)] >= enough),
            key=lambda row: row.rate_interval.half_width_sqrt if row.rate_interval else np.inf,
            default=None,
        )

    @property
    def rate_interval(self) -> RateInterval | None:
        """The rule behind the summary's interval."""
        measured = self.blend or (self.bundle.manifest if self.bundle else None)
        return measured.rate_interval if measured else None

    @property
    def figures(self) -> tuple[Figures, ...]:
        """What was measured of the model with this night's sensors."""
        measured = self.blend or (self.bundle.manifest if self.bundle else None)
        return measured.figures if measured else ()

    @cached_property
    def signals(self) -> dict[str, SignalUse]:
        """How much of each signal that the model reads was of use."""
        read = signals_read(self.bundle)
        return {name: SignalUse.of(own) for name, own in self.faults.items() if name in read}

    @cached_property
    def sensor_values(self) -> dict[str, NDArray[np.float64]]:
        """SpO2 and the model's other sensors at each second, with NaN where they did not work."""
        read = {"spo2", *signals_read(self.bundle)}
        values, count = {}, 60 * len(self.minutes)
        for name in SENSORS:
            if name in read and (channel := self.recording.channels.get(name)):
                own = np.r_[each_second(channel, name), np.full(count, np.nan)][:count]
                faulty = [minute for minute, fault in enumerate(self.faults.get(name, ())) if fault]
                own.reshape(-1, 60)[faulty] = np.nan
                values[name] = own
        return values

    @cached_property
    def probabilities(self) -> NDArray[np.float64]:
        """One for each minute, NaN where it is unusable."""
        return np.array([minute.probability for minute in self.minutes], dtype=np.float64)

    def runs(self) -> Iterator[Run]:
        """Each stretch of minutes with one label and one reason."""
        for (label, reason), group in groupby(self.minutes, lambda m: (m.label, m.reason)):
            minutes = list(group)
            yield Run(minutes[0].start_s, len(minutes), label, reason)

    def clock(self, seconds: float) -> datetime | None:
        """The clock time `seconds` into the recording, if its start is known."""
        start = self.recording.start
        return start + timedelta(seconds=seconds) if start else None

    def minutes_frame(self) -> "DataFrame":
        """A row for each minute. `clock` is NaT if the recording's start is unknown."""
        return self._frame(self.minutes, ["probability", "label", "reason", "sources"])

    def events_frame(self) -> "DataFrame":
        """A row for each event, with the fields of `Event` and its `clock`."""
        return self._frame(self.events, [own.name for own in fields(Event)][1:])

    def _frame(self, rows: Sequence[Minute] | Sequence[Event], columns: list[str]) -> "DataFrame":
        import pandas as pd

        frame = pd.DataFrame(map(asdict, rows), columns=["start_s", *columns])
        frame.insert(1, "clock", pd.to_datetime([self.clock(row.start_s) for row in rows]))
        return frame

    def plot(self, start_s: float = 0, end_s: float | None = None) -> "Figure":
        """The events, the minutes and the signals, as a Matplotlib figure."""
        # By name, because `reports` is a layer above this one.
        return import_module("apnea_tf.reports.night.plot").plot_night(self, start_s, end_s)

    def to_dict(self) -> dict[str, Any]:
        """The night as JSON values. docs/formats.md describes each key."""
        recording, model = self.recording, None
        if self.bundle:
            manifest = self.bundle.manifest
            model = {
                "name": manifest.name,
                "why": self.why_model,
                "fallback": None,
                "threshold": manifest.threshold,
                "origin": manifest.origin,
                "sha256": manifest.sha256,
            }
        return {
            "format_version": FORMAT_VERSION,
            "apnea_tf_version": __version__,
            "recording": {
                "name": self.name,
                "start": recording.start.isoformat() if recording.start else None,
                "offset_s": round(recording.offset_s, 3),
                "duration_s": round(float(recording.duration_s), 3),
                "origin": recording.origin,
                "description": recording.description,
            },
            "model": model,
            "signals": {name: asdict(use) for name, use in self.signals.items()},
            "summary": asdict(self.summary) | {"no_reading_because": self.no_reading_because},
            "warnings": list(self.warnings),
            "events": [asdict(event) for event in self.events],
            "minutes": [minute.to_dict() for minute in self.minutes],
        }
