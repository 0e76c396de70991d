"""The user's own labelled recordings: a folder with a `manifest.toml` that lists its nights."""

import glob
import logging
import tomllib
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from apnea_tf.datasets.events import labels_from_events
from apnea_tf.datasets.label_files import read_apn, read_event_table, read_label_text
from apnea_tf.datasets.records import Record, pad_labels
from apnea_tf.errors import InputError
from apnea_tf.readers import read_recording
from apnea_tf.readers.wfdb import find_header
from apnea_tf.readers.wfdb_header import read_header
from apnea_tf.recording import Recording

MANIFEST = "manifest.toml"
FORMAT_VERSION = 1


class Night(BaseModel):
    """One `[[nights]]` table. `kind`, `fs` and `channel` are those of `read_recording`."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    file: str = Field(min_length=1)
    # Never guessed: two nights of one person, taken for two people, would leak across a split.
    subject: str = Field(min_length=1)
    labels: str | None = None
    events: str | None = None
    name: str | None = Field(None, pattern=r"^\w[\w. -]*$")
    withheld: bool = False
    kind: Literal["ecg", "rr", "beats"] | None = None
    fs: float | None = Field(None, gt=0)
    channel: str | None = None

    @model_validator(mode="after")
    def _labelled_once(self) -> Self:
        if bool(self.labels) == bool(self.events):
            raise ValueError("give either labels or events")
        return self

    @property
    def record_name(self) -> str:
        return self.name or Path(self.file).stem


class Manifest(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format_version: Literal[1]
    credit: str = ""
    nights: tuple[Night, ...] = Field(min_length=1)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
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
        raise InputError(f"{path}: {place}: {fault['msg'].removeprefix('Value error, ')}") from None
    name, count = Counter(night.record_name for night in manifest.nights).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path}: {count} nights are called {name}; give each a name of its own")
    return manifest


def find_records(folder: Path) -> list[Record]:
    """The manifest's nights. Each is read once, to learn its channels and to find faults early."""
    folder = folder.resolve() if folder.name in ("", "..") else folder.absolute()
    records = []
    for night in read_manifest(folder).nights:
        recording = _read(folder, night, None)
        for warning in recording.warnings:
            logging.getLogger(__name__).warning("%s: %s", folder / night.file, warning)
        records.append(
            Record(
                cohort=folder.name,
                name=night.record_name,
                subject=f"{folder.name}/{night.subject}",
                reader=partial(_read, folder, night),
                withheld=night.withheld,
                channels=frozenset(recording.channels),
                has_beats=recording.beat_times_s is not None,
                files=(*_files(folder / night.file), folder / str(night.labels or night.events)),
                recipe=f"{night.kind} {night.fs} {night.channel}",
            )
        )
    return records


def _read(folder: Path, night: Night, wanted: frozenset[str] | None) -> Recording:
    path = folder / night.file
    recording = read_recording(path, night.kind, night.fs, night.channel, wanted=wanted)
    minutes, events_s = recording.whole_minutes, None
    if minutes < 1:
        raise InputError(f"{path}: holds less than a minute")
    source = folder / str(night.labels or night.events)
    if night.events:
        events_s = read_event_table(source)
        labels = labels_from_events(events_s, minutes)
        reach = int(events_s[:, 0].max(initial=0) // 60) + 1
    else:
        labels = _read_labels(source, path, recording)
        reach = len(labels)
    # The last, part minute may have a label. More means a cut-off recording or the wrong file.
    if reach > minutes + 1:
        raise InputError(f"{source}: runs to minute {reach}, but {path.name} holds only {minutes}")
    return replace(
        recording,
        name=night.record_name,
        channels={k: c for k, c in recording.channels.items() if wanted is None or k in wanted},
        labels=pad_labels(labels, minutes),
        events_s=events_s,
    )


def _read_labels(source: Path, path: Path, recording: Recording) -> NDArray[np.int8]:
    if source.suffix.lower() != ".apn":
        return read_label_text(source)
    if header := find_header(path):
        return read_apn(source, read_header(header).fs)
    return read_apn(source, recording.channels["ecg"].fs if "ecg" in recording.channels else None)


def _files(path: Path) -> list[Path]:
    """The file, or all those of its WFDB record."""
    files = {path}
    if header := find_header(path):
        layout = read_header(header)
        files.update(header.with_name(Path(signal.file).name) for signal in layout.signals)
        for stem in (header.stem, *(Path(segment).name for segment, _ in layout.segments)):
            files.update(header.parent.glob(f"{glob.escape(stem)}.*"))
    return sorted(file for file in files if file.is_file())
