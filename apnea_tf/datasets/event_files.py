"""What a scorer marked in a night, from EDF+ annotations, WFDB annotations or a table."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.event_tables import read_table, seconds_between, seconds_of_day
from apnea_tf.datasets.event_types import EPOCH_S, is_counted, is_epoch, without_details
from apnea_tf.errors import InputError
from apnea_tf.readers.edf import read_edf_annotations
from apnea_tf.readers.refusals import naming
from apnea_tf.readers.wfdb_annotations import read_annotations
from apnea_tf.recording import Annotation

_SHORTEST_EVENT_S = 10.0  # by the scoring rules; given to an event that is marked without a length


def read_marks(
    path: Path, clock: time | None, fs: float | None, event_types: Collection[str] | None
) -> list[Annotation]:
    """The marks in a file, in seconds from the start of their recording.

    Args:
        clock: The recording's start, for marks that go by the time of day.
        fs: The recording's rate, for WFDB annotations that state none.
        event_types: The names that count, if not the usual ones. Only such a row must be readable.
    """
    with naming(path):
        if path.suffix.lower() in (".xml", ".rml", ".xls", ".ods"):
            raise InputError("events cannot be read from this format; save them as CSV or .xlsx")
        if path.suffix.lower() in (".edf", ".bdf"):
            marks = _edf_marks(path, clock)
        elif _is_wfdb(path):
            marks = _wfdb_marks(path, fs)
        else:
            marks = read_table(path, clock, event_types)
    return [without_details(mark) for mark in marks]


def read_event_table(path: str | Path) -> NDArray[np.float64]:
    """Start and end of each apnea and hypopnea in a table whose times are in seconds."""
    marks = read_marks(Path(path), None, None, None)
    return spans([mark for mark in marks if is_counted(mark.text)])


def spans(marks: Sequence[Annotation]) -> NDArray[np.float64]:
    """Start and end of each mark, in order. One that is listed twice counts once."""
    pairs = {(m.start_s, m.start_s + (m.duration_s or _SHORTEST_EVENT_S)) for m in marks}
    return np.array(sorted(pairs), np.float64).reshape(-1, 2)


def _edf_marks(path: Path, clock: time | None) -> list[Annotation]:
    """Of an EDF+ file beside the recording, which may start at another time."""
    edf = read_edf_annotations(path)
    if cut := [warning for warning in edf.warnings if "cut short" in warning]:
        raise InputError(cut[0])
    if not edf.annotations:
        raise InputError("has no EDF+ annotations")
    # Midnight is what an anonymised file says.
    start_s = seconds_of_day(edf.clock or time())
    later_s = seconds_between(clock, start_s) if clock and start_s else 0.0
    return [replace(mark, start_s=mark.start_s + later_s) for mark in edf.annotations]


def _is_wfdb(path: Path) -> bool:
    """WFDB annotations have any suffix, and end in two zero bytes."""
    is_table = path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx")
    return not is_table and path.read_bytes().endswith(b"\0\0")


def _wfdb_marks(path: Path, fs: float | None) -> list[Annotation]:
    """A note is "(name" until "name)", or "name duration: 20", or a 30 s epoch's codes."""
    import wfdb

    fs = read_annotations(path).fs or fs
    if not fs:
        raise InputError("states no sampling rate, and there is no signal to take it from")
    try:
        read = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception as error:  # wfdb raises whatever a damaged file leads it to
        raise InputError(f"is damaged, or not a WFDB annotation file ({error})") from None
    marks, opened = [], {}
    for sample, note in zip(read.sample.tolist(), read.aux_note, strict=True):
        at_s, text = sample / fs, note.strip("\0 ")
        if text.startswith("("):
            opened[text[1:]] = at_s
        elif text.endswith(")") and text[:-1] in opened:
            start_s = opened.pop(text[:-1])
            marks.append(Annotation(start_s, at_s - start_s, text[:-1]))
        elif text:
            marks.append(Annotation(at_s, EPOCH_S * is_epoch(text), text))
    if opened:
        raise InputError(f"the mark ({next(iter(opened))} is never closed")
    if not marks:
        raise InputError("names no events; give a label for each minute as labels, not as events")
    return marks
