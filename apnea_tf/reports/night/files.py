"""A scored night as files: JSON, CSV, the HTML page, and annotations for signal viewers."""

import csv
import io
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apnea_tf import atomic
from apnea_tf.outputs import MARK
from apnea_tf.scoring.night import Night

CSV_HEADER = "recording,start_s,clock,probability,label,reason,model"
_BEAT_LIST_HZ = 100  # the annotations' time base where there is no ECG; Apnea-ECG's rate


def write_json(night: Night, path: Path) -> None:
    atomic.write_json(path, night.to_dict())


def write_csv(night: Night, path: Path) -> None:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(CSV_HEADER.split(","))
    for minute in night.minutes:
        clock = night.clock(minute.start_s)
        model = minute.model or (night.bundle.name if night.bundle and minute.label != "?" else "")
        table.writerow(
            [
                _as_text(night.name),
                minute.start_s,
                clock.isoformat(timespec="seconds") if clock else "",
                minute.probability,
                minute.label,
                minute.reason,
                _as_text(model),
            ]
        )
    atomic.write_text(path, text.getvalue())


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula, whichever separator it splits on."""
    cell = "".join(c if c.isprintable() and c != ";" else " " for c in cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_html(night: Night, path: Path) -> None:
    from apnea_tf.reports.night.page import render

    atomic.write_text(path, render(night))


def write_apn(night: Night, path: Path) -> None:
    """A mark at the start of each minute, as in Apnea-ECG. WFDB's sign for bad signal is `~`."""
    import wfdb

    ecg = night.recording.channels.get("ecg")
    fs = ecg.fs if ecg else _BEAT_LIST_HZ
    # wfdb chooses the file's name itself, and refuses most characters in it.
    with tempfile.TemporaryDirectory() as folder, atomic.atomic_file(path) as scratch:
        wfdb.wrann(
            "night",
            "apn",
            # WFDB's readers take a note at sample 0 as part of the header.
            np.array([0, *(round(minute.start_s * fs) for minute in night.minutes)]),
            symbol=['"', *(minute.label.replace("?", "~") for minute in night.minutes)],
            aux_note=[f"# {MARK}", *(minute.reason or "" for minute in night.minutes)],
            fs=float(fs),
            write_dir=folder,
        )
        shutil.copyfile(Path(folder, "night.apn"), scratch)


def write_edf(night: Night, path: Path) -> None:
    """An EDF+ file without signals, with an annotation for each run of like minutes."""
    import edfio

    words = {"A": "Apnea minutes", "N": "Normal minutes"}
    annotations = [
        edfio.EdfAnnotation(
            run.start_s, 60 * run.minutes, words.get(run.label, f"Unusable: {run.reason}")
        )
        for run in night.runs()
    ]
    start, clock = night.recording.start, night.recording.clock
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
    suffix: str
    write: Callable[[Night, Path], None]


FORMATS = {
    "json": Format(".json", write_json),
    "csv": Format(".csv", write_csv),
    "html": Format(".html", write_html),
    "apn": Format(".apn", write_apn),
    "edf": Format(".annotations.edf", write_edf),
}
