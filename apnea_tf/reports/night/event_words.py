"""Events by name: ours, and those that the file itself marks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from apnea_tf.recording import Recording
from apnea_tf.reports.night.sensor_words import shows_events
from apnea_tf.scoring.night import Night
from apnea_tf.signals.events import ApneaType, Event

_HYPOPNEA = r"[iy]popn|hyp|^h\b|\bh$|^([ocm]h|ha)$"
_TYPES: dict[ApneaType, str] = {
    "obstructive": r"ob?stru|\bobs?\b|^os?a$",
    "mixed": r"mi[xs]|\bmx\b|^ms?a$",
    "central": r"[cz]entr|\bce?n\b|^cs?a$",
}
GROUPS = {
    "obstructive": "Obstructive apnea",
    "mixed": "Mixed apnea",
    "central": "Central apnea",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
    "desaturation": "Desaturation",
}
"""The groups in which events are counted and coloured, with their names."""
COLOURS = {
    "obstructive": "#d0603a",
    "mixed": "#b0408c",
    "central": "#2f7fc1",
    "apnea": "#7a2e2a",
    "hypopnea": "#dba21a",
    "desaturation": "#2a9188",
}


@dataclass(frozen=True)
class EventCount:
    """One group's events in a night. `in_file` counts those that the file marks."""

    group: str
    name: str
    found: int
    longest_s: float
    in_file: int


def group_of(event: Event) -> str:
    """The event's key in `GROUPS`."""
    return event.type if event.kind == "apnea" and event.type else event.kind


def groups_of(events: Sequence[Event]) -> list[str]:
    """The groups that hold any of these events, in their usual order."""
    present = set(map(group_of, events))
    return [group for group in GROUPS if group in present]


def describe(event: Event) -> str:
    """Such as "Hypopnea, 24 s. SpO2 fell 6 points to 88%"."""
    text = f"{GROUPS[group_of(event)]}, {event.duration_s:.0f} s"
    if event.spo2_drop is None or event.spo2_lowest is None:
        return text
    return f"{text}. SpO2 fell {event.spo2_drop} points to {event.spo2_lowest}%"


def events_in_file(recording: Recording) -> list[Event]:
    """The apneas and hypopneas among the file's own annotations.

    Only their kind and type are kept, as an annotation's text may name the patient.
    """
    marks = [m for m in recording.annotations if 0 <= m.start_s < recording.duration_s]
    kinds = {text: _named_in(text) for text in {mark.text for mark in marks}}
    return [
        replace(kind, start_s=mark.start_s, duration_s=mark.duration_s)
        for mark in marks
        if (kind := kinds[mark.text])
    ]


def _named_in(text: str) -> Event | None:
    from apnea_tf.datasets.event_types import is_counted, is_epoch  # slow to import

    if not text or not is_counted(text) or is_epoch(text):
        return None
    if re.search(_HYPOPNEA, text, re.I):
        return Event(0, 0, "hypopnea")
    named = (each for each, pattern in _TYPES.items() if re.search(pattern, text, re.I))
    return Event(0, 0, "apnea", next(named, None))


def in_file_per_hour(recording: Recording) -> float | None:
    """The rate of the file's own events, if it has any. A machine's is per hour of its airflow."""
    flow = recording.channels.get("resp_n") if recording.therapy else None
    seconds = np.isfinite(flow.samples).sum() / flow.fs if flow else recording.duration_s
    count = len(events_in_file(recording))
    return float(3600 * count / seconds) if count and seconds else None


def whose_marks(recording: Recording) -> str:
    """Who made the file's own annotations."""
    return "the machine" if recording.therapy else "the file"


def event_rows(night: Night) -> dict[str, Sequence[Event]]:
    """By a heading for each: our events if any were looked for, and the file's if it has any."""
    rows: dict[str, Sequence[Event]] = {"Events": night.events} if shows_events(night) else {}
    if in_file := events_in_file(night.recording):
        rows[f"Marked by {whose_marks(night.recording)}"] = in_file
    return rows


def counts(found: Sequence[Event], in_file: Sequence[Event] = ()) -> list[EventCount]:
    """A row for each group that has an event.

    If none of our apneas has a type, the file's are counted without theirs, to be compared.
    """
    if not any(event.type for event in found):
        in_file = [replace(event, type=None) for event in in_file]
    rows = []
    for group in groups_of([*found, *in_file]):
        lengths_s = [event.duration_s for event in found if group_of(event) == group]
        marked = sum(group_of(event) == group for event in in_file)
        longest_s = max(lengths_s, default=0)
        rows.append(EventCount(group, GROUPS[group], len(lengths_s), longest_s, marked))
    return rows


def in_words(events: Sequence[Event]) -> str:
    """Such as "12 obstructive apneas, 1 hypopnea"."""
    rows = counts(events)
    return ", ".join(f"{r.found} {r.name.lower()}{'s' * (r.found > 1)}" for r in rows) or "none"
