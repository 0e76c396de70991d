"""The user's own labelled nights: a folder with a `manifest.toml`, or of annotated EDF+ files."""

import glob
import logging
import tomllib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, time
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from apnea_tf.datasets.event_files import read_marks, spans
from apnea_tf.datasets.event_types import is_counted, is_familiar, what_was_counted, without_details
from apnea_tf.datasets.events import labels_from_events
from apnea_tf.datasets.label_files import read_apn, read_label_text
from apnea_tf.datasets.records import Record, pad_labels
from apnea_tf.errors import InputError
from apnea_tf.readers import read_recording
from apnea_tf.readers.table.stamps import parse_start
from apnea_tf.readers.wfdb import find_header
from apnea_tf.readers.wfdb_header import read_header
from apnea_tf.recording import Annotation, Recording

MANIFEST = "manifest.toml"
FORMAT_VERSION = 1

_LONGEST_BY_CLOCK_S = 23 * 3600  # In a longer recording a time of day can mean two moments.
_MOST_OVERLAP = 3  # One event may be marked on airflow and on both belts.
_PLAIN_FAULTS = {
    "extra_forbidden": "unknown key",
    "missing": "is missing",
    "tuple_type": "must be a list",
}


class Night(BaseModel):
    """One `[[nights]]` table. `kind`, `fs` and `channel` are those of `read_recording`."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    file: str = Field(min_length=1)
    # Never guessed: two nights of one person, taken for two people, would leak across a split.
    subject: str = Field(min_length=1)
    labels: str | None = None
    events: str | None = None
    name: str | None = Field(default=None, pattern=r"^\w[\w. -]*$")
    withheld: bool = False
    kind: Literal["ecg", "rr", "beats"] | None = None
    fs: float | None = Field(default=None, gt=0)
    channel: str | dict[str, str] | None = None
    start: time | None = None
    ahi: float | None = Field(default=None, ge=0, allow_inf_nan=False)

    @field_validator("start", mode="before")
    @classmethod
    def _time_of_day(cls, value: Any) -> Any:
        moment = parse_start(value) or value if isinstance(value, str) else value
        return moment.time() if isinstance(moment, datetime) else moment

    @model_validator(mode="after")
    def _labelled_once(self) -> Self:
        if self.labels and self.events:
            raise ValueError("give either labels or events")
        return self

    @property
    def label_file(self) -> str:
        return self.labels or self.events or self.file

    @property
    def record_name(self) -> str:
        return self.name or Path(self.file).stem


class Manifest(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    format_version: Literal[1] = 1
    credit: str = ""
    nights: tuple[Night, ...] = ()
    event_types: tuple[str, ...] | None = Field(default=None, min_length=1)


def holds_cohort(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() or bool(_edf_files(folder))


def read_manifest(folder: Path) -> Manifest:
    """The folder's manifest, or an empty one if it has none."""
    path = folder / MANIFEST
    if not path.is_file():
        return Manifest()
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML ({error})") from None
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: format_version {version} needs a newer apnea-tf")
    try:
        manifest = Manifest.model_validate(table)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the more useful to hear of.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        place = " ".join(f"#{part + 1}" if isinstance(part, int) else part for part in fault["loc"])
        cause = _PLAIN_FAULTS.get(fault["type"], fault["msg"].removeprefix("Value error, "))
        if place == "nights":
            cause = "begin each night with [[nights]]"
        elif len(fault["loc"]) > 1 and fault["loc"][-1] in Manifest.model_fields:
            cause = "belongs at the top, above the first [[nights]]"
        raise InputError(f"{path}: {place}: {cause}") from None
    return manifest


def find_records(folder: Path) -> list[Record]:
    """The folder's nights. Each is read once, to learn its channels and to find faults early."""
    folder = folder.resolve() if folder.name in ("", "..") else folder.absolute()
    manifest = read_manifest(folder)
    nights = manifest.nights or _a_night_for_each_edf(folder)
    name, count = Counter(night.record_name for night in nights).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{folder / MANIFEST}: {count} nights are called {name}; give each a name of its own"
        )
    found = [_record(folder, night, manifest.event_types) for night in nights]
    names = {name for record, _ in found for name in (*record.counted, *record.not_counted) if name}
    in_edf = any(night.label_file.lower().endswith((".edf", ".bdf")) for night in nights)
    if names and not (in_edf or manifest.event_types or any(map(is_familiar, names))):
        # Lists of events in a clinic's own codes. Nothing says that they hold anything else.
        _tell(f"{folder}: no type of event is a known one, so all count; event_types can choose")
        found = [_record(folder, night, tuple(sorted(names))) for night in nights]
    records = [record for record, _ in found]
    counting = what_was_counted(records)
    classes = set().union(*(own for _, own in found))
    if len(classes) < 2:
        state = "no minute is labelled"
        if classes:
            state = f"every labelled minute is {'apnea' if 1 in classes else 'normal'}"
        hint = [f"Name the types to count with event_types in {MANIFEST}"] if counting else []
        cause = f"{folder}: {state}, and a cohort needs both apnea and normal minutes."
        raise InputError(" ".join([cause, *counting[:2], *hint]))
    for line in [*_doubts_about_people(manifest, nights), *counting]:
        _tell(f"{folder}: {line}")
    return records


def _doubts_about_people(manifest: Manifest, nights: Sequence[Night]) -> list[str]:
    if not manifest.nights:
        return [
            "each EDF file is taken as one person. If someone has several, list the nights and"
            f" their subjects in a {MANIFEST}"
        ]
    people = Counter(file for file, _ in {(night.label_file, night.subject) for night in nights})
    return [
        f"all of {file} is taken as the labels of each of {count} people. Is that meant?"
        for file, count in sorted(people.items())
        if count > 1
    ]


@cache
def _tell(message: str) -> None:
    """Once only, though a command may open a cohort several times."""
    logging.getLogger(__name__).warning("%s", message)


def _edf_files(folder: Path) -> list[Path]:
    files = (path for path in folder.glob("[!.]*") if path.suffix.lower() in (".edf", ".bdf"))
    return sorted(path for path in files if path.is_file())


def _a_night_for_each_edf(folder: Path) -> tuple[Night, ...]:
    if not (files := _edf_files(folder)):
        raise InputError(f"{folder / MANIFEST}: lists no [[nights]], and no EDF file is beside it")
    return tuple(Night(file=path.name, subject=path.stem) for path in files)


def _record(
    folder: Path, night: Night, event_types: tuple[str, ...] | None
) -> tuple[Record, set[int]]:
    """The night, and which of the labels 0 and 1 it has."""
    recording, marks = _labelled(folder, night, event_types, None)
    for warning in recording.warnings:
        _tell(f"{folder / night.file}: {warning}")
    names = Counter(mark.text for mark in marks)
    counted = {name: n for name, n in names.items() if is_counted(name, event_types)}
    more = [value for value in (night.start, event_types) if value is not None]
    record = Record(
        cohort=folder.name,
        name=night.record_name,
        subject=f"{folder.name}/{night.subject}",
        reader=partial(_read, folder, night, event_types, frozenset(recording.channels)),
        withheld=night.withheld,
        channels=frozenset(recording.channels),
        has_beats=recording.beat_times_s is not None,
        origin=recording.origin,
        files=tuple(dict.fromkeys([*_files(folder / night.file), folder / night.label_file])),
        recipe=" ".join(map(str, [night.kind, night.fs, night.channel, *more])),
        ahi=night.ahi,
        counted=counted,
        not_counted={name: n for name, n in names.items() if name not in counted},
    )
    return record, {0, 1}.intersection(np.asarray(recording.labels).tolist())


def _read(
    folder: Path,
    night: Night,
    event_types: Collection[str] | None,
    channels: frozenset[str],
    wanted: frozenset[str],
) -> Recording:
    # The reader refuses a night without a signal, so one is read even for the labels alone.
    recording, _ = _labelled(folder, night, event_types, wanted or channels & {"ecg"} or channels)
    return replace(recording, channels={k: c for k, c in recording.channels.items() if k in wanted})


def _labelled(
    folder: Path, night: Night, event_types: Collection[str] | None, wanted: frozenset[str] | None
) -> tuple[Recording, Sequence[Annotation]]:
    """The recording with its labels, and all the marks that they were picked from."""
    path, source = folder / night.file, folder / night.label_file
    try:
        recording = read_recording(path, night.kind, night.fs, night.channel, wanted=wanted)
    except InputError as error:
        if " --" in str(error):  # The reader's advice names an option of `score`.
            keys = "channel, kind, fs and events"
            error.args = (f"{error}. For a cohort, use the keys {keys} in {MANIFEST} instead",)
        raise
    minutes, events_s = recording.whole_minutes, None
    if minutes < 1:
        raise InputError(f"{path}: holds less than a minute")
    marks: Sequence[Annotation] = ()
    if source.suffix.lower() == ".apn":
        labels = read_apn(source, _annotation_rate(path, recording))
    elif night.labels and source != path:
        labels = read_label_text(source)
    else:
        if source != path:
            clock = night.start or recording.clock
            clock = clock if recording.duration_s <= _LONGEST_BY_CLOCK_S else None
            marks = read_marks(source, clock, _annotation_rate(path, recording), event_types)
        elif not (marks := [without_details(mark) for mark in recording.annotations if mark.text]):
            raise InputError(
                f"{path}: has no annotations; give it either labels or events in {MANIFEST}"
            )
        events_s = spans([mark for mark in marks if is_counted(mark.text, event_types)])
        if fault := _misfit(events_s, minutes, path.name):
            raise InputError(f"{source}: {fault}")
        labels = labels_from_events(events_s, minutes)
    # The last, part minute may have a label. More means a cut-off recording or the wrong file.
    if len(labels) > minutes + 1:
        raise InputError(
            f"{source}: runs to minute {len(labels)}, but {path.name} holds only {minutes}."
            " Give one label a minute"
        )
    labels = pad_labels(labels, minutes)
    return replace(recording, name=night.record_name, labels=labels, events_s=events_s), marks


def _misfit(events_s: NDArray[np.float64], minutes: int, name: str) -> str | None:
    """Why these cannot be the events of a recording of this length, if they cannot."""
    if not len(events_s):
        return None
    starts_s, ends_s = events_s.T
    check = (
        "Check the recording's start and the times' unit. In a table, HH:MM:SS is the time of"
        " day unless its column is called elapsed"
    )
    if ends_s.min() <= 0:
        return f"an event ends {-ends_s.min():,.0f} s before {name} starts. {check}"
    if (reach := int(starts_s.max() // 60) + 1) > minutes + 1:
        return f"runs to minute {reach}, but {name} holds only {minutes}. {check}"
    if np.sum(ends_s - starts_s) > _MOST_OVERLAP * (ends_s.max() - starts_s.min()):
        return (
            "its events lie on top of each other, so its times cannot all be seconds. Name each"
            " column's unit, as in start_min or duration_ms"
        )
    return None


def _annotation_rate(path: Path, recording: Recording) -> float | None:
    if header := find_header(path):
        return read_header(header).fs
    return recording.channels["ecg"].fs if "ecg" in recording.channels else None


def _files(path: Path) -> list[Path]:
    """The file, or all those of its WFDB record."""
    files = {path}
    if header := find_header(path):
        layout = read_header(header)
        files.update(header.with_name(Path(signal.file).name) for signal in layout.signals)
        for stem in (header.stem, *(Path(segment).name for segment, _ in layout.segments)):
            files.update(header.parent.glob(f"{glob.escape(stem)}.*"))
    return sorted(file for file in files if file.is_file())
