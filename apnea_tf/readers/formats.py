"""Tells the formats apart, by content before name, and hands the file to its reader."""

import re
from dataclasses import replace
from pathlib import Path

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers.edf import is_edf, read_edf
from apnea_tf.readers.options import Options
from apnea_tf.readers.refusals import naming
from apnea_tf.readers.wfdb import BEAT_SUFFIXES, find_header, read_beat_file, read_wfdb
from apnea_tf.recording import Recording

_EDF_SUFFIXES = (".edf", ".bdf")
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".hrm", ".log", ".json")
_NUMBERS = re.compile(rb"\n([\d.,;:\t +-]+\r?\n){10}")


def read_file(path: Path, options: Options) -> Recording:
    """One file, in whichever format it is."""
    kind, fs, wanted, channel = options.kind, options.fs, options.wanted, options.names
    with naming(path):
        found = _identify(path)
        if found == "edf" and kind in {"rr", "beats"}:
            raise InputError(f"is an EDF file, which holds samples; leave out --kind {kind}")

    if found == "text":
        from apnea_tf.readers.text import read_text

        return read_text(path, kind, fs, channel.get("ecg"), wanted)
    if found == "annotations":
        return read_beat_file(path, fs)
    if found == "edf":
        recording = read_edf(path, wanted, channel=channel, need_ecg=True)
    else:
        beats_only = kind in {"rr", "beats"}
        recording = read_wfdb(path, wanted, channel=channel, need_ecg=True, beats_only=beats_only)
    ecg = recording.channels.get("ecg")
    if fs is not None and ecg is not None and abs(fs / ecg.fs - 1) > 1e-3:
        ignored = f"The header gives {ecg.fs:g} Hz, so the {fs:g} Hz passed in was not used."
        recording = replace(recording, warnings=(*recording.warnings, ignored))
    return recording


def _identify(path: Path) -> str:
    suffix = path.suffix.lower()
    if not path.is_file():
        if path.name and suffix not in _EDF_SUFFIXES + _TEXT_SUFFIXES and find_header(path):
            return "wfdb"
        if path.is_dir():
            raise InputError("is a folder; name the recordings in it")
        if path.exists():
            raise InputError("is not a regular file; save the data to one first")
        raise MissingInputError("no such file")
    with path.open("rb") as file:
        head = file.read(4096)
    if is_edf(head) or (head and suffix in _EDF_SUFFIXES):
        return "edf"
    # A list of numbers such as 100.rr is not part of the record 100 that lies beside it.
    is_list = suffix in _TEXT_SUFFIXES or (suffix != ".dat" and _NUMBERS.search(head))
    if (suffix == ".hea" or not is_list) and find_header(path):
        return "wfdb"
    if not head:
        raise InputError("is empty")
    if suffix in BEAT_SUFFIXES and re.search(rb"[\1-\10]", head):
        return "annotations"
    return "text"
