"""A scored night as files: JSON, CSV tables, the HTML page, and annotations for signal viewers."""

import csv
import io
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apnea_tf import atomic
from apnea_tf.outputs import MARK
from apnea_tf.reports.night.event_words import GROUPS, group_of
from apnea_tf.reports.night.sensor_words import shows_events
from apnea_tf.scoring.night import Night

CSV_HEADER = "recording,start_s,clock,probability,label,reason,model"
EVENTS_CSV_HEADER = "recording,start_s,clock,duration_s,kind,type,spo2_drop,spo2_lowest"
_BEAT_LIST_HZ = 100  # the annotations' time base where there is no ECG; Apnea-ECG's rate


def write_json(night: Night, path: str | Path) -> None:
    atomic.write_json(path, night.to_dict())


def write_csv(night: Night, path: str | Path) -> None:
    """A row for each minute."""
    name, model = (
        spreadsheet_text(night.name),
        spreadsheet_text(night.bundle.name if night.bundle else ""),
    )
    rows = (
        [
            name,
            *_when(night, minute.start_s),
            minute.probability,
            minute.label,
            minute.reason,
            spreadsheet_text(minute.model)
            if minute.model
            else ""
            if minute.label == "?"
            else model,
        ]
        for minute in night.minutes
    )
    _write_table(path, CSV_HEADER, rows)


def write_events_csv(night: Night, path: str | Path) -> None:
    """A row for each event."""
    name = spreadsheet_text(night.name)
    rows = (
        [name, *_when(night, e.start_s), e.duration_s, e.kind, e.type, e.spo2_drop, e.spo2_lowest]
        for e in night.events
    )
    _write_table(path, EVENTS_CSV_HEADER, rows)


def _write_table(path: str | Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([header.split(","), *rows])
    atomic.write_text(path, text.getvalue())


def _when(night: Night, seconds: float) -> tuple[float, str]:
    """The cells `start_s` and `clock`. The clock has a date only if the recording has one."""
    if clock := night.clock(seconds) or night.recording.starting_later(seconds).clock:
        return seconds, clock.isoformat(timespec="seconds")
    # With no clock to say where a cut night begins, its seconds are those of the whole file.
    return round(seconds + night.recording.offset_s, 3), ""


def spreadsheet_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula, whichever separator it splits on."""
    cell = "".join(c if c.isprintable() and c != ";" else " " for c in cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_html(night: Night, path: str | Path) -> None:
    from apnea_tf.reports.night.page import render

    atomic.write_text(path, render(night))


def write_apn(night: Night, path: str | Path) -> None:
    """A mark at the start of each minute, as in Apnea-ECG. WFDB's sign for bad signal is `~`."""
    import wfdb

    ecg = night.recording.channels.get("ecg")
    fs = ecg.fs if ecg else _BEAT_LIST_HZ
    starts_s = np.array([minute.start_s for minute in night.minutes]) + night.recording.offset_s
    # wfdb chooses the file's name itself, and refuses most characters in it.
    with tempfile.TemporaryDirectory() as folder, atomic.atomic_file(path) as scratch:
        wfdb.wrann(
            "night",
            "apn",
            # WFDB's readers take a note at sample 0 as part of the header.
            np.rint(np.r_[0, starts_s * fs]).astype(np.int64),
            symbol=['"', *(minute.label.replace("?", "~") for minute in night.minutes)],
            aux_note=[f"# {MARK}", *(minute.reason or "" for minute in night.minutes)],
            fs=float(fs),
            write_dir=folder,
        )
        shutil.copyfile(Path(folder, "night.apn"), scratch)


def write_edf(night: Night, path: str | Path) -> None:
    """An EDF+ file without signals: an annotation for each event and each run of like minutes.

    It starts when the uncut recording does, because viewers lay annotations over a recording by
    their seconds and not by the clock.
    """
    import edfio

    words = {"A": "Apnea minutes", "N": "Normal minutes"}
    marks: list[tuple[float, float, str]] = [
        (run.start_s, 60 * run.minutes, words.get(run.label, f"Unusable: {run.reason}"))
        for run in night.runs()
    ]
    marks += [(event.start_s, event.duration_s, GROUPS[group_of(event)]) for event in night.events]
    offset_s = night.recording.offset_s
    annotations = [
        edfio.EdfAnnotation(round(offset_s + start_s, 3), round(duration_s, 3), text)
        for start_s, duration_s, text in sorted(marks)
    ]
    uncut = night.recording.starting_later(-offset_s)
    start, clock = uncut.start, uncut.clock
    dated = start is not None and 1985 <= start.year <= 2084  # the years that EDF can hold
    edf = edfio.Edf(
        [],
        recording=edfio.Recording(
            startdate=start.date() if start and dated else None, equipment_code="apnea-tf"
        ),
        starttime=clock.replace(tzinfo=None) if clock else None,
        annotations=annotations,
    )
    with atomic.atomic_file(path) as scratch:
        edf.write(scratch)


@dataclass(frozen=True)
class Format:
    """A kind of file. One that does not suit a night would say nothing true of it."""

    suffix: str
    write: Callable[[Night, str | Path], None]
    suits: Callable[[Night], bool] = lambda night: True


FORMATS = {
    "json": Format(".json", write_json),
    "csv": Format(".csv", write_csv),
    "events": Format(".events.csv", write_events_csv, shows_events),
    "html": Format(".html", write_html),
    "apn": Format(".apn", write_apn),
    "edf": Format(".annotations.edf", write_edf),
}
DEFAULT_FORMATS = ("json", "csv", "events", "html")
