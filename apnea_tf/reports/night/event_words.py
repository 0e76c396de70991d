"""Events by name: ours, and those that the file itself marks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from apnea_tf.recording import Recording
from apnea_tf.signals.events import Event

_TYPES: Final = ("obstructive", "mixed", "central")
GROUPS = {
    "obstructive": "Obstructive apnea",
    "mixed": "Mixed apnea",
    "central": "Central apnea",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
    "desaturation": "Desaturation",
}
"""The groups in which events are counted and coloured, with their names."""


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
    events = []
    for mark in recording.annotations:
        text = mark.text.lower()
        if not 0 <= mark.start_s < recording.duration_s:
            continue
        if re.search("hypopno?e", text):
            events.append(Event(mark.start_s, mark.duration_s, "hypopnea"))
        elif re.search(r"apno?e", text):
            named = [each for each in _TYPES if each in text]
            events.append(Event(mark.start_s, mark.duration_s, "apnea", *named[:1]))
    return events


def whose_marks(recording: Recording) -> str:
    """Who made the file's own annotations."""
    return "the machine" if recording.therapy else "the file"


def counts(found: Sequence[Event], in_file: Sequence[Event] = ()) -> list[EventCount]:
    """A row for each group that has an event."""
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
