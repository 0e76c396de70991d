"""A file of minutes, one JSON object a line, that a power cut cannot damage."""

import gzip
import json
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Annotated, Any, BinaryIO, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, BaseModel, Field, model_validator

from apnea_tf.errors import InputError
from apnea_tf.scoring.bundle import Bundle, Fraction, earlier_bundles, shipped_bundles
from apnea_tf.scoring.night import Label, Minute

FORMAT_VERSION = 1
"""Keys may be added within a version; a reader ignores those that it does not know."""

LINE_START = b'{"start_s"'

_VERSION = re.compile(rb'"format_version": ?(\d{1,9})[,}]')
_GZIP_START = b"\x1f\x8b"
_TAIL_BYTES = 1 << 16
_DIGEST_CHARACTERS = 16


class MinuteLine(BaseModel, allow_inf_nan=False):
    """What the lines of a log and of a board's printout share."""

    start_s: int = Field(ge=0, lt=2**31)
    probability: Fraction | None
    label: Label
    reason: str | None = None
    sources: list[str] = []
    bundle: str | None = None

    @model_validator(mode="after")
    def _check_label(self) -> Self:
        if (self.label == "?") != (self.probability is None):
            raise ValueError("garbled")
        return self


class Line(MinuteLine):
    """What a line must be to count. Older logs lack `bundle`, and the keys from `boot` on."""

    model: str | None = None
    started: AwareDatetime = Field(
        gt=datetime(1900, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC)
    )
    format_version: int
    boot: str | None = None
    uptime_s: float = Field(0, ge=0, lt=2**31)
    clock_set: bool | None = None
    beats_ms: list[Annotated[int, Field(ge=0, le=60_000)]] = []
    sensors: dict[str, Annotated[list[float | None], Field(min_length=60, max_length=60)]] = {}
    faults: dict[str, str | None] = {}


@dataclass(frozen=True)
class Log:
    """A log's lines in the order written, and how many could not be read."""

    lines: list[Line]
    damaged: int


def bundle_id(bundle: Bundle) -> str:
    """The name and the start of the checksum, as a release may retrain a model of that name."""
    return f"{bundle.name} {bundle.manifest.sha256[:_DIGEST_CHARACTERS]}"


def known_bundles() -> dict[str | None, Bundle]:
    """By `bundle_id`, those that this release or an earlier one shipped."""
    return {bundle_id(bundle): bundle for bundle in (*earlier_bundles(), *shipped_bundles())}


def report_keys(
    minute: Minute,
    bundle: Bundle,
    beats_s: Sequence[float] | NDArray[np.float64] = (),
    sensors: Mapping[str, NDArray[np.float64]] | None = None,
    faults: Mapping[str, str | None] | None = None,
) -> dict[str, Any]:
    """What a report needs beside the minute: the model, and the signals to check and draw."""
    signals = {
        "beats_ms": [round(1000 * (beat_s - minute.start_s)) for beat_s in beats_s],
        "sensors": {
            name: [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]
            for name, values in (sensors or {}).items()
            if np.isfinite(values).any()
        },
        "faults": faults,
    }
    return {"bundle": bundle_id(bundle), **{key: value for key, value in signals.items() if value}}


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


def append(
    file: BinaryIO, minute: Minute, started: datetime, more: Mapping[str, Any] | None = None
) -> None:
    """Return once the minute is on the disk. `started` tells one run's minutes from another's."""
    line = minute.to_dict() | {
        "started": started.isoformat(timespec="seconds"),
        "format_version": FORMAT_VERSION,
        **(more or {}),
    }
    file.write(json.dumps(line).encode() + b"\n")
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def open_to_reread(path: Path) -> Iterator[IO[bytes]]:
    """A file that can be read again from its start, though it may be gzipped or a pipe."""
    try:
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            if not file.seekable():
                pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, file)
                file.seek(0)
            packed = file.read(len(_GZIP_START)) == _GZIP_START
            file.seek(0)
            if packed:
                file = cast(IO[bytes], stack.enter_context(gzip.open(file)))
            yield file
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error


def read_lines(file: IO[bytes], path: Path) -> Iterator[Line | None]:
    """A log from its start, a line at a time. A damaged line is None. It may still be growing."""
    found = damaged = False
    file.seek(0)
    for text in file:
        if line := _read_line(text, path):
            found = True
            yield line
        elif text.endswith(b"\n") and text.strip():  # A torn last line was never printed.
            damaged = True
            yield None
    if not found:
        raise InputError(
            f"{path}: holds no minute that `apnea-tf stream --log` wrote"
            + ("; for a recording, use `apnea-tf score`" if damaged else "")
        )


def read_log(path: Path) -> Log:
    """Read a whole log into memory."""
    with open_to_reread(path) as file:
        lines = list(read_lines(file, path))
    return Log([line for line in lines if line], sum(line is None for line in lines))


def _read_line(text: bytes, path: Path) -> Line | None:
    text = text[max(0, text.rfind(LINE_START)) :]  # What is before it was torn.
    version = _VERSION.search(text) if text.startswith(LINE_START) else None
    if version and int(version[1]) > FORMAT_VERSION:
        raise InputError(f"{path}: was written by a newer apnea-tf; upgrade apnea-tf")
    try:
        return Line.model_validate_json(text)
    except ValueError:
        return None


def _trim_torn_line(file: BinaryIO, path: Path) -> None:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    # A file system can record a file's new length, and then lose its bytes: they read as zeros.
    if not LINE_START.startswith(file.read(len(LINE_START)).rstrip(b"\0")):
        raise InputError(f"{path}: holds something other than a log of minutes")
    file.seek(max(0, size - _TAIL_BYTES))
    if torn := file.read().rpartition(b"\n")[2]:
        file.truncate(size - len(torn))
