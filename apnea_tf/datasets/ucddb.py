"""The St. Vincent's / University College Dublin database: 25 nights with lists of events."""

import io
import re
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.database import Database, ExpectedNight, PhysioNet
from apnea_tf.datasets.events import labels_from_events
from apnea_tf.datasets.records import Record
from apnea_tf.errors import InputError
from apnea_tf.readers.edf import read_edf
from apnea_tf.readers.wfdb import read_beat_file
from apnea_tf.recording import Channel, Recording

NAME = "ucddb"
CREDIT = (
    "St. Vincent's University Hospital / University College Dublin Sleep Apnea Database 1.0.0, "
    "PhysioNet (labelled by its sleep technologist; ODC-By 1.0)"
)
WORKBOOK = "SubjectDetails.xls"

CHANNELS = {"ecg": "ecg", "abdo": "resp_a", "ribcage": "resp_c", "flow": "resp_n", "spo2": "spo2"}
"""What each label of its EDF files, in lower case, is here."""

_BEATS_FS = 100.0
_DAY_S = 86_400
_CLOCK = r"(\d\d?)[:.](\d\d)[:.](\d\d)"


def find_records(folder: Path) -> list[Record]:
    """The nights that have an event list, and a `.rec` file or beat annotations."""
    records = []
    for events in sorted(folder.glob("ucddb*_respevt.txt")):
        name = events.name.removesuffix("_respevt.txt")
        edf, beats = folder / f"{name}.rec", folder / f"{name}.qrs"
        if not (edf.is_file() or beats.is_file()):
            raise InputError(f"{events}: neither {edf.name} nor {beats.name} is beside it")
        clock = edf if edf.is_file() else folder / WORKBOOK
        if not clock.is_file():
            raise InputError(f"{clock}: the file is missing, and {name}'s start time with it")
        records.append(
            Record(
                cohort=NAME,
                name=name,
                subject=f"{NAME}/{name}",
                reader=partial(_read, events, clock, beats),
                channels=_channels_in(edf) if edf.is_file() else frozenset(),
                has_beats=beats.is_file(),
                files=tuple(path for path in (events, clock, beats) if path.is_file()),
            )
        )
    return records


def read_events(path: Path, start_clock_s: int) -> NDArray[np.float64]:
    """Start and end of each apnea and hypopnea, in seconds from the start of the recording.

    Periodic breathing (`PB`) and `POSSIBLE` rows are not apneas or hypopneas, and are left out.
    """
    text = path.read_text(encoding="latin-1")
    if "Respiratory Event" not in text:
        raise InputError(f"{path}: this is not a list of respiratory events")
    events = []
    for number, line in enumerate(text.splitlines(), 1):
        if not re.match(r"\s*\d", line) or re.match(rf"\s*{_CLOCK}\s+(PB|POSSIBLE)", line):
            continue
        row = re.match(rf"\s*{_CLOCK}\s+(?:APNEA|HYP)\S*\s+(?:(?:PB|CS)\s+)?(\d+)(?:\s|$)", line)
        if not row:
            raise InputError(f"{path}: line {number} is cut off or is not an event")
        # Times are of the wall clock. The hour of slack keeps an early event out of tomorrow.
        start = (_clock_s(line) - start_clock_s + 3600) % _DAY_S - 3600
        events.append((start, start + int(row[4])))
    return np.array(events, np.float64).reshape(-1, 2)


def _read(event_list: Path, clock: Path, beats: Path, wanted: frozenset[str]) -> Recording:
    name = beats.stem
    if clock.name == WORKBOOK:
        start_clock_s, duration_s = _span_in_workbook(clock, name)
    else:
        start_clock_s, duration_s = _span_in_edf(clock)
    events_s = read_events(event_list, start_clock_s)
    return Recording(
        name=name,
        duration_s=duration_s,
        channels=_read_signals(clock, wanted),
        beat_times_s=read_beat_file(beats, _BEATS_FS).beat_times_s if beats.is_file() else None,
        labels=labels_from_events(events_s, int(duration_s // 60)),
        events_s=events_s,
    )


def _channels_in(edf: Path) -> frozenset[str]:
    """From the header alone, so that a night without a sensor can be left out beforehand."""
    with edf.open("rb") as file:
        count = file.read(256)[252:].strip()
        labels = [file.read(16) for _ in range(int(count))] if count.isdigit() else []
    if not labels or len(labels[-1]) < 16:
        raise InputError(f"{edf}: the EDF header is cut off or damaged")
    names = (label.decode("latin-1").strip().lower() for label in labels)
    return frozenset(CHANNELS[name] for name in names if name in CHANNELS)


def _read_signals(edf: Path, wanted: frozenset[str]) -> dict[str, Channel]:
    if not wanted:
        return {}
    channels = dict(read_edf(edf, wanted=wanted).channels)
    if absent := wanted - channels.keys():
        raise InputError(f"{edf}: there is no {', '.join(sorted(absent))} signal in it")
    return channels


def _clock_s(text: str) -> int:
    clock = re.match(rf"\s*{_CLOCK}", text)
    if not clock:
        raise ValueError(f"{text!r} is not a time of day")
    return int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])


def _span_in_edf(path: Path) -> tuple[int, float]:
    """The start's time of day and the duration, in seconds, from the header alone."""
    held_s = read_edf(path, wanted=()).duration_s
    with path.open("rb") as file:
        head = file.read(256).decode("latin-1")
    try:
        # Only the time of day is read, so that an anonymised date does no harm.
        start_clock_s = _clock_s(head[176:184])
        declared_s = int(head[236:244]) * float(head[244:252])
    except ValueError:
        raise InputError(f"{path}: the EDF header gives no start time or length") from None
    # A user's cut-off night is scored as far as it goes, but a benchmark must be whole.
    if held_s < declared_s - 1e-3:
        raise InputError(f"{path}: the record is cut off at {held_s:,.0f} of {declared_s:,.0f} s")
    return start_clock_s, held_s


def _span_in_workbook(path: Path, name: str) -> tuple[int, float]:
    try:
        row = workbook_rows(path.read_bytes())[name]
        # A block of these EDF files is one second.
        return _clock_s(row["PSG Start Time"]), float(row["No of data blocks in EDF"])
    except Exception as error:  # xlrd raises whatever a damaged file leads it to
        raise InputError(f"{path}: cannot read {name}'s start and length ({error})") from error


@lru_cache(maxsize=1)
def workbook_rows(content: bytes) -> dict[str, dict[str, str]]:
    """Each study's row of the workbook, by its record's name."""
    import xlrd

    sheet = xlrd.open_workbook(file_contents=content, logfile=io.StringIO()).sheet_by_index(0)
    titles, *rows = ([str(cell) for cell in sheet.row_values(i)] for i in range(sheet.nrows))
    details = (dict(zip(titles, row, strict=True)) for row in rows)
    return {row["Study Number"].lower(): row for row in details}


def _listed_ahi(record: Record) -> float | None:
    workbook = record.files[0].with_name(WORKBOOK)
    details = workbook_rows(workbook.read_bytes()).get(record.name) if workbook.is_file() else None
    return float(details["PSG AHI"]) if details else None


DATABASE = Database(
    NAME,
    CREDIT,
    find_records,
    PhysioNet(
        files=r"ucddb\d{3}(\.rec|_respevt\.txt|_stage\.txt)|SubjectDetails\.xls|RECORDS",
        size_bytes=799_000_000,
        mean_minutes=416,
        nights={
            name: ExpectedNight(f"{NAME}/{name}", frozenset(CHANNELS.values()))
            for name in (f"ucddb{number:03}" for number in range(2, 29) if number not in (4, 16))
        },
    ),
    listed_ahi=_listed_ahi,
)
