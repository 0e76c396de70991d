"""A file of minutes, one JSON object a line, that a power cut cannot damage."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from apnea_tf.errors import InputError
from apnea_tf.scoring.night import FORMAT_VERSION, Minute

_LINE_START = b'{"start_s"'
_TAIL_BYTES = 1 << 16


@contextmanager
def open_log(path: Path) -> Iterator[BinaryIO]:
    """Open a log to add to it. A line that a power cut left unfinished is removed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        _trim_torn_line(file, path)
        if os.name == "posix":  # A new file is on the disk only once its folder is.
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        yield file


def append(file: BinaryIO, minute: Minute, started: datetime) -> None:
    """Return once the minute is on the disk. `started` tells one run's minutes from another's."""
    line = minute.to_dict() | {
        "started": started.isoformat(timespec="seconds"),
        "format_version": FORMAT_VERSION,
    }
    file.write(json.dumps(line).encode() + b"\n")
    file.flush()
    os.fsync(file.fileno())


def _trim_torn_line(file: BinaryIO, path: Path) -> None:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    # A file system can record a file's new length, and then lose its bytes: they read as zeros.
    if not _LINE_START.startswith(file.read(len(_LINE_START)).rstrip(b"\0")):
        raise InputError(f"{path}: holds something other than a log of minutes")
    file.seek(max(0, size - _TAIL_BYTES))
    if torn := file.read().rpartition(b"\n")[2]:
        file.truncate(size - len(torn))
