"""The night that a board or `apnea-tf firmware` prints: a JSON line for each minute.

A line holds the events that begin in its minute, and the last one holds the night's totals.
export/device/src/apnea_night.c prints the same.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt, model_validator

from apnea_tf.errors import InputError
from apnea_tf.readers.limits import MAX_DAYS
from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.conclusion import conclude
from apnea_tf.scoring.evidence import Evidence
from apnea_tf.scoring.night import Minute, Night
from apnea_tf.scoring.selection import BEATS, signals_read
from apnea_tf.scoring.streaming.log import LINE_START, MinuteLine, bundle_id, known_bundles
from apnea_tf.scoring.summary import SEVERITY_BOUNDS
from apnea_tf.scoring.usable import Mask, read_signals
from apnea_tf.signals.event_rules import Findings
from apnea_tf.signals.events import Event
from apnea_tf.signals.oximetry import FEWEST_S, Oximetry

FORMAT_VERSION = 1
NOT_PRINTED = "not printed"

_LINE_START = LINE_START.decode()
_PEEKED_BYTES = 1 << 16
_SURE_LOGIT = 50.0
_NO_SIGNALS = "A device keeps no signals, so they cannot be shown."
_RHYTHM_UNCHECKED = (
    " Nor were they checked for a heart rhythm that the method cannot read, such as a pacemaker's "
    "or atrial fibrillation."
)


class Totals(BaseModel, frozen=True):
    """The counts of `apnea_summary`, in apnea.h. The mean SpO2 is in hundredths of a percent."""

    minutes: NonNegativeInt = 0
    usable_minutes: NonNegativeInt = 0
    apnea_minutes: NonNegativeInt = 0
    events: NonNegativeInt = 0
    event_s: NonNegativeInt = 0
    breathing_s: NonNegativeInt = 0
    spo2_s: NonNegativeInt = 0
    dips3: NonNegativeInt = 0
    dips4: NonNegativeInt = 0
    below_90_s: NonNegativeInt = 0
    below_88_s: NonNegativeInt = 0
    lowest_spo2: NonNegativeInt = 0
    mean_spo2: NonNegativeInt = 0

    def oximetry(self) -> Oximetry | None:
        if (seconds := self.spo2_s) < FEWEST_S:
            return None
        return Oximetry(
            odi3=round(3600 * self.dips3 / seconds, 1),
            odi4=round(3600 * self.dips4 / seconds, 1),
            t90_percent=round(100 * self.below_90_s / seconds, 1),
            lowest_percent=self.lowest_spo2,
            mean_percent=self.mean_spo2 / 100,
            minutes_below_90=round(self.below_90_s / 60, 1),
            minutes_below_88=round(self.below_88_s / 60, 1),
        )


class _Line(MinuteLine):
    start_s: int = Field(ge=0, le=MAX_DAYS * 86_400, multiple_of=60)
    heart_apnea: bool = False
    events: tuple[Event, ...] = ()
    totals: Totals | None = None
    format_version: int = FORMAT_VERSION

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        if not all(0 <= e.start_s - self.start_s < 60 and e.duration_s >= 0 for e in self.events):
            raise ValueError("garbled")
        return self


def device_lines(
    bundle: Bundle,
    minutes: Sequence[Minute],
    heart_apnea: Sequence[bool],
    events: Sequence[Event],
    totals: Totals,
) -> Iterator[dict[str, Any]]:
    """The lines of one night, as JSON values."""
    by_minute = defaultdict(list)
    for event in events:
        by_minute[event.start_s // 60].append(asdict(event))
    for index, minute in enumerate(minutes):
        more: dict[str, Any] = {
            "heart_apnea": heart_apnea[index] and len(minute.sources) > 1,
            "events": by_minute[index],
        }
        if minute is minutes[-1]:
            more |= {"totals": totals.model_dump(), "bundle": bundle_id(bundle)}
            more["format_version"] = FORMAT_VERSION
        yield minute.to_dict() | {key: value for key, value in more.items() if value}


def device_night(file: IO[bytes], path: Path, named: Bundle | None = None) -> Night | None:
    """The last night that was printed into a file, or None if the file is of another kind."""
    if not (lines := _last_printed(file)):
        return None
    last = lines[max(lines)]
    if last.format_version > FORMAT_VERSION:
        raise InputError(f"{path}: was written by a newer apnea-tf; upgrade apnea-tf")
    if named and last.bundle not in (None, bundle_id(named)):
        raise InputError(f"{path}: was scored by {last.bundle}, not by {bundle_id(named)}")
    bundle = named or known_bundles().get(last.bundle)
    minutes = [
        Minute.from_dict(lines[start_s].model_dump())
        if start_s in lines
        else Minute(start_s, None, "?", NOT_PRINTED)
        for start_s in range(0, last.start_s + 1, 60)
    ]
    listed = (event for line in lines.values() for event in line.events)
    events = tuple(sorted(listed, key=lambda event: event.start_s))
    totals = last.totals or Totals()
    used = {source for minute in minutes for source in minute.sources}
    by_heart = BEATS in (used or signals_read(bundle))
    notes = [Caution(_NO_SIGNALS + (_RHYTHM_UNCHECKED if by_heart else ""))]
    if not last.totals:
        text = (
            "The last line, with the night's totals, is missing. Print the night again; or, if "
            "this is the output of `apnea-tf stream`, report on its --log."
        )
        notes.append(Caution(text, "the printout is incomplete" if events else None))
    elif len(lines) < totals.minutes or len(events) < totals.events:
        text = (
            f"Only {len(lines)} of {totals.minutes} minutes and {len(events)} of {totals.events} "
            "events are here. Lines were garbled, or the night was too long for the device to keep."
        )
        severe = 3600 * len(events) >= SEVERITY_BOUNDS[-1] * totals.event_s
        lost_events = len(events) < 0.95 * totals.events and not severe
        notes.append(Caution(text, "the printout is incomplete" if lost_events else None))
    if last.bundle and not bundle:
        text = f"Model {last.bundle} is not a shipped one, so the rate has no interval."
        notes.append(Caution(f"{text} Give it with --model."))

    recording = Recording(path.name, 60.0 * len(minutes), description="A device's printout.")
    signals = replace(read_signals(recording), faults=_faults(minutes, used))
    evidence = Evidence(_heart_logits(minutes, lines), _findings(minutes, events, totals))
    why = "It ran on the device."
    return conclude(path.name, recording, bundle, why, signals, evidence, minutes, notes)


def _last_printed(file: IO[bytes]) -> dict[int, _Line]:
    """By its start, each readable line. A serial monitor may add its own text around them."""
    head = file.read(_PEEKED_BYTES)
    encoding = "utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8"
    is_log = b'"started"' in head
    if is_log or _LINE_START not in head.decode(encoding, "replace"):
        return {}
    lines: dict[int, _Line] = {}
    for text in (head + file.read()).decode(encoding, "replace").splitlines():
        with suppress(ValueError):
            line = _Line.model_validate_json(text[text.index(_LINE_START) :])
            ended = lines and lines[next(reversed(lines))].totals
            lines = {} if ended or line.start_s == 0 else lines
            lines[line.start_s] = line
    return lines


def _faults(minutes: Sequence[Minute], used: set[str]) -> dict[str, list[str | None]]:
    """A device does not say which of its breathing sensors worked, so airflow stands for all."""
    names = {"beats": "beats", "spo2": "spo2", "resp": "resp_n"}
    return {
        name: [None if source in m.sources else m.reason or "no signal" for m in minutes]
        for source, name in names.items()
        if source in used
    }


def _heart_logits(minutes: Sequence[Minute], lines: dict[int, _Line]) -> dict[str, Any]:
    """Logits that give the heart's own verdicts, so that it can contradict the sensors."""
    logits = np.full(len(minutes), np.nan)
    for index, minute in enumerate(minutes):
        if "beats" in minute.sources:
            alone = minute.sources == ("beats",) and minute.label == "A"
            logits[index] = _SURE_LOGIT * (1 if alone or lines[minute.start_s].heart_apnea else -1)
    return {"beats": logits} if np.isfinite(logits).any() else {}


def _findings(minutes: Sequence[Minute], events: tuple[Event, ...], totals: Totals) -> Findings:
    """Only the number of usable seconds is known. They are put where the sensors worked."""

    def where(source: str) -> Mask:
        return np.array([source in minute.sources for minute in minutes]).repeat(60)

    usable = np.zeros(60 * len(minutes), bool)
    usable[np.argsort(~(where("spo2") | where("resp")), kind="stable")[: totals.event_s]] = True
    spo2 = usable & (where("spo2") | (totals.breathing_s == 0))
    return Findings(events, (), totals.oximetry(), spo2, usable & (where("resp") | ~spo2))
