"""Tells the formats apart, by content before name, and hands the file to its reader."""

import re
from dataclasses import replace
from pathlib import Path

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers.edf import is_edf, read_edf
from apnea_tf.readers.foreign import refuse_foreign
from apnea_tf.readers.options import Options
from apnea_tf.readers.refusals import naming
from apnea_tf.readers.source import Source, gzip_member, on_disk, plain_source, zip_members
from apnea_tf.readers.wfdb import BEAT_SUFFIXES, find_header, read_beat_file, read_wfdb
from apnea_tf.recording import Recording

_EDF_SUFFIXES = (".edf", ".bdf")
_NEVER_WFDB = re.compile(r"\.([eb]df|txt|[ct]sv|hrm|log|jsonl?|fit|xlsx|zip|gz)")
_NUMBERS = re.compile(rb"\n([\d.,;:\t +-]+\r?\n){10}")
_GZIP, _ZIP = b"\x1f\x8b\x08", b"PK\x03\x04"
_MOST_ARCHIVES = 2
"""One inside another, as a workbook or a .gz in a ZIP is."""


def read_file(path: str | Path, options: Options) -> Recording:
    """One file, in whichever format it is."""
    path = Path(path)
    with naming(path):
        if record_header(path):
            return _read_signals(path, "wfdb", options)
        if path.is_dir():
            raise InputError("is a folder; score it by itself, or name the files in it")
        if not path.is_file():
            if path.exists():
                raise InputError("is not a regular file; save the data to one first")
            raise MissingInputError("no such file")
        return _read_source(plain_source(path), options, _MOST_ARCHIVES)


def record_header(path: Path) -> Path | None:
    """The header of the WFDB record that this file is a part of, if it is one."""
    suffix = path.suffix.lower()
    if not path.name or _NEVER_WFDB.fullmatch(suffix):
        return None
    head = plain_source(path).read(4096) if path.is_file() else b""
    # A list of numbers such as 100.rr is not part of the record 100 that lies beside it.
    is_list = suffix not in (".dat", ".hea") and _NUMBERS.search(head)
    return None if is_edf(head) or is_list else find_header(path)


def _read_source(source: Source, options: Options, archives: int) -> Recording:
    head, suffix = source.read(4096), Path(source.name).suffix.lower()
    if not head:
        raise InputError("is empty")
    if not is_edf(head):
        refuse_foreign(head, suffix)
    if head.startswith((_GZIP, _ZIP)):
        if not archives:
            raise InputError("holds archives within archives; unpack it")
        with on_disk([source]) as path:
            return _read_archive(plain_source(path), head, options, archives - 1)
    as_edf = is_edf(head) or suffix in _EDF_SUFFIXES
    if as_edf or (suffix in BEAT_SUFFIXES and re.search(rb"[\1-\10]", head)):
        with on_disk([source]) as path:
            return _read_signals(path, "edf" if as_edf else "annotations", options)

    # Imported here, so that a night in EDF does not wait for them.
    from apnea_tf.readers import fit, nested
    from apnea_tf.readers.text import reader as text

    if head[8:12] == b".FIT":
        return fit.read_fit(source, options)
    if nested.is_matlab(head, source.name):
        return nested.read_matlab(source, options)
    return (nested.read_json if nested.is_json(source) else text.read_source)(source, options)


def _read_archive(source: Source, head: bytes, options: Options, archives: int) -> Recording:
    from apnea_tf.readers import workbook

    if head.startswith(_GZIP):
        return _read_source(gzip_member(source), options, archives)
    if workbook.is_workbook(source):
        return workbook.read_workbook(source, options)
    with zip_members(source) as members:
        if members[0].name.lower().endswith(".hea"):
            with on_disk(members) as path:
                recording = _read_signals(path, "wfdb", options)
        else:
            recording = _read_source(members[0], options, archives)
    return replace(recording, name=source.stem, description=f"ZIP of {recording.description}")


def _read_signals(path: Path, found: str, options: Options) -> Recording:
    """The formats whose headers give each signal's rate."""
    kind, fs, wanted, names = options.kind, options.fs, options.wanted, options.names
    beats_only = kind in {"rr", "beats"}
    try:
        if found == "annotations":
            return read_beat_file(path, fs)
        if found == "wfdb":
            recording = read_wfdb(path, wanted, channel=names, need_ecg=True, beats_only=beats_only)
        elif beats_only:
            raise InputError(f"is an EDF file, which holds samples; leave out --kind {kind}")
        else:
            recording = read_edf(path, wanted, channel=names, need_ecg=True)
    except InputError as error:  # The caller names the file as the user knows it.
        error.args = (str(error).removeprefix(f"{path}: "),)
        raise
    ecg = recording.channels.get("ecg")
    if fs is not None and ecg is not None and abs(fs / ecg.fs - 1) > 1e-3:
        ignored = f"The header gives {ecg.fs:g} Hz, so the {fs:g} Hz passed in was not used."
        recording = replace(recording, warnings=(*recording.warnings, ignored))
    return recording
