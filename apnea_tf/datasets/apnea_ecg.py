"""PhysioNet's Apnea-ECG database: 35 released and 35 withheld nights, labelled by the minute."""

import logging
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.database import Database, ExpectedNight, PhysioNet
from apnea_tf.datasets.label_files import read_apn
from apnea_tf.datasets.records import Record, pad_labels
from apnea_tf.errors import InputError
from apnea_tf.readers.refusals import naming
from apnea_tf.readers.wfdb import read_beat_file, read_wfdb
from apnea_tf.readers.wfdb_header import read_header
from apnea_tf.recording import Channel, Recording

NAME = "apnea-ecg"
CREDIT = (
    "Apnea-ECG Database 1.0.0, PhysioNet (Penzel et al. 2000; labelled by its expert scorers; "
    "ODC-By 1.0)"
)
ANSWERS = "event-2-answers"
RESPIRATION = frozenset({"resp_a", "resp_c", "resp_n", "spo2"})

# The database names no people, so these groups are an inference. Their records share age, sex,
# height and weight in its additional-information.txt, or are joined by a pair that is one
# recording at a small offset: c05 and c06, x22 and x35, x33 and x34. Any other record stands alone.
_SAME_PERSON = """
    a01 a14, a02 x14, a03 x19, a04 a12, a05 a10 a20 x07, a06 x15, a07 a16 x01 x30, a08 a13 x20,
    a09 a18, a15 x27 x28, a17 x12, a19 x05 x08 x25, b01 x03, b02 b03 x16 x21, b04 c08, b05 x11,
    c01 x17 x22 x35, c02 c09, c03 x04, c04 x29, c05 c06 c07 x33 x34, c10 x18, x06 x24, x09 x23,
    x13 x26, x31 x32
"""
_SUBJECTS = {name: group.split()[0] for group in _SAME_PERSON.split(",") for name in group.split()}


def find_records(folder: Path) -> list[Record]:
    """The labelled nights in a copy of the database, with or without its waveforms."""
    files = (
        path for x in ("hea", "dat", "qrs", "apn") for path in folder.glob(f"[abcx][0-9][0-9].{x}")
    )
    names = sorted({path.stem for path in files})
    records = [_record(folder, name) for name in names]
    if unlabelled := [name for name, record in zip(names, records, strict=True) if not record]:
        logging.getLogger(__name__).warning(
            "%s: %d withheld records are left out, as their labels (%s) are missing",
            folder,
            len(unlabelled),
            ANSWERS,
        )
    return [record for record in records if record]


def subject_of(name: str) -> str:
    """Who a record is of, as far as can be inferred."""
    return f"{NAME}/{_SUBJECTS.get(name, name)}"


def unseen_withheld(records: Iterable[Record]) -> list[Record]:
    """The withheld records of people who have no released record."""
    records = list(records)
    seen = {record.subject for record in records if not record.withheld}
    return [record for record in records if record.withheld and record.subject not in seen]


def _record(folder: Path, name: str) -> Record | None:
    header, ecg, beats, labels = (folder / f"{name}.{x}" for x in ("hea", "dat", "qrs", "apn"))
    respiration = folder / f"{name}r.hea", folder / f"{name}r.dat"
    withheld = name.startswith("x")
    if withheld and not labels.is_file():
        labels = folder / ANSWERS
        if not labels.is_file():
            return None
    for path in (header, labels):
        if not path.is_file():
            raise InputError(f"{path}: the file is missing")
    if not (ecg.is_file() or beats.is_file()):
        raise InputError(f"{header}: neither {ecg.name} nor {beats.name} is beside it")
    channels = frozenset({"ecg"} if ecg.is_file() else ())
    if all(path.is_file() for path in respiration):
        channels |= RESPIRATION
    return Record(
        cohort=NAME,
        name=name,
        subject=subject_of(name),
        reader=partial(_read, header, labels),
        withheld=withheld,
        channels=channels,
        has_beats=beats.is_file(),
        files=tuple(p for p in (header, ecg, beats, labels, *respiration) if p.is_file()),
    )


def _read(header: Path, label_file: Path, wanted: frozenset[str]) -> Recording:
    name, beats = header.stem, header.with_suffix(".qrs")
    with naming(header):
        layout = read_header(header)
        if not layout.frames:
            raise InputError("gives no length")
    fs, duration_s = layout.fs, layout.frames / layout.fs
    if label_file.name == ANSWERS:
        labels = read_answers(label_file, name)
    else:
        labels = read_apn(label_file, fs)
    if len(labels) > duration_s / 60 + 1:
        raise InputError(
            f"{header}: the record is cut off: {duration_s / 60:.0f} minutes "
            f"for the {len(labels)} labels in {label_file.name}"
        )
    # a01er.hea and its kin are not used: they promise more samples than a01r.dat holds.
    channels = _read_signals(header, wanted & {"ecg"})
    channels |= _read_signals(header.with_stem(f"{name}r"), wanted & RESPIRATION)
    return Recording(
        name=name,
        duration_s=duration_s,
        channels=channels,
        beat_times_s=read_beat_file(beats, fs).beat_times_s if beats.is_file() else None,
        labels=pad_labels(labels, int(duration_s // 60)),
    )


def _read_signals(header: Path, wanted: frozenset[str]) -> dict[str, Channel]:
    if not wanted:
        return {}
    channels = dict(read_wfdb(header, wanted=wanted).channels)
    if absent := wanted - channels.keys():
        raise InputError(f"{header}: there is no {', '.join(sorted(absent))} signal in it")
    return channels


def read_answers(path: Path, name: str) -> NDArray[np.int8]:
    """One record's labels from the challenge's answers: its name, then a row for each hour."""
    block = re.search(
        rf"^{name}\s*\n((?:[ \t]*\d+[ \t]+[AN]+\s*)+)", path.read_text("latin-1"), re.M
    )
    if not block:
        raise InputError(f"{path}: there are no labels for {name}; the file may be cut off")
    if block[1][-1] in "AN":
        raise InputError(f"{path}: the file is cut off inside a row of {name}'s labels")
    hours = re.findall(r"(\d+)\s+([AN]+)", block[1])
    in_order = [int(hour) for hour, _ in hours] == list(range(len(hours)))
    if not in_order or any(len(row) != 60 for _, row in hours[:-1]):
        raise InputError(f"{path}: the labels of {name} do not run in rows of 60 minutes")
    return np.array([mark == "A" for _, row in hours for mark in row], np.int8)


def _listed_ahi(record: Record) -> float | None:
    table = record.files[0].with_name("additional-information.txt")
    text = table.read_text("latin-1") if table.is_file() else ""
    # After the name: length, normal and apnea minutes, hours with apnea, AI, HI, AHI.
    row = re.search(rf"^{record.name}(?:\s+[\d.]+){{6}}\s+([\d.]+)", text, re.M)
    return float(row[1]) if row else None


def _expected_nights() -> dict[str, ExpectedNight]:
    groups = {"a": 20, "b": 5, "c": 10, "x": 35}
    with_respiration = ("a01", "a02", "a03", "a04", "b01", "c01", "c02", "c03")
    return {
        name: ExpectedNight(
            subject_of(name),
            frozenset({"ecg", *(RESPIRATION if name in with_respiration else ())}),
            withheld=name.startswith("x"),
            has_beats=True,
        )
        for name in (f"{group}{i + 1:02}" for group, count in groups.items() for i in range(count))
    }


DATABASE = Database(
    NAME,
    CREDIT,
    find_records,
    PhysioNet(
        files=r"[abcx]\d\d(r?\.(dat|hea)|\.(apn|qrs))|additional-information\.txt|RECORDS",
        size_bytes=608_000_000,
        mean_minutes=490,
        nights=_expected_nights(),
    ),
    listed_ahi=_listed_ahi,
)
