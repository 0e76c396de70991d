"""WFDB header files (https://physionet.org/physiotools/wag/header-5.htm).

Comment lines, where a patient is described, are dropped unread.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from apnea_tf.errors import InputError
from apnea_tf.readers import limits

_MAX_BYTES = 10_000_000
_DEFAULT_FS = 250.0
_DEFAULT_GAIN = 200.0
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]*)(?:\((-?\d+)\))?(?:/(.*))?")


@dataclass(frozen=True)
class SignalLine:
    file: str
    format: int
    per_frame: int
    skew: int
    byte_offset: int
    gain: float
    baseline: int
    unit: str
    label: str


@dataclass(frozen=True)
class Header:
    """`frames` is 0 where the header gives no length. A record has signals or segments."""

    path: Path
    fs: float
    frames: int
    start: datetime | None
    signals: tuple[SignalLine, ...] = ()
    segments: tuple[tuple[str, int], ...] = ()


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        text = file.read(_MAX_BYTES).decode("utf-8-sig", errors="replace")
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] not in "#\x1a"]
    try:
        name, signal_count, *rest = lines[0].split()
        fs = float(rest[0].split("/")[0]) if rest else _DEFAULT_FS
        frames = int(rest[1]) if len(rest) > 1 else 0
        segment_count = int(name.partition("/")[2] or 0)
        count = segment_count or int(signal_count)
        body = lines[1 : count + 1]
        segments = tuple((line.split()[0], int(line.split()[1])) for line in body if segment_count)
        signals = tuple(_signal(*line) for line in enumerate(body, 1) if not segment_count)
        if min(count, frames, *(length for _, length in segments)) < 0:
            raise ValueError
    except (ValueError, IndexError):
        raise InputError(f"{path.name} is damaged, or not a WFDB header") from None
    if len(body) < count:
        raise InputError(f"{path.name} is cut off: it describes {len(body)} of {count} signals")
    limits.check_rate(fs)
    return Header(path, fs, frames, _start(rest[2:4]), signals, segments)


def _signal(number: int, line: str) -> SignalLine:
    fields = line.split(maxsplit=8)
    file, storage, scale, _, zero, *_, label = fields + [""] * (9 - len(fields))
    stored, scaled = _FORMAT.fullmatch(storage), _GAIN.fullmatch(scale)
    if not (stored and scaled):
        raise ValueError
    return SignalLine(
        file,
        format=int(stored[1]),
        per_frame=int(stored[2] or 0) or 1,
        skew=int(stored[3] or 0),
        byte_offset=int(stored[4] or 0),
        gain=float(scaled[1] or 0) or _DEFAULT_GAIN,
        baseline=int(scaled[2] or zero or 0),
        unit=scaled[3] or "mV",
        label=label or f"signal {number}",
    )


def _start(fields: list[str]) -> datetime | None:
    for layout in ("%H:%M:%S %d/%m/%Y", "%H:%M:%S.%f %d/%m/%Y"):
        try:
            return datetime.strptime(" ".join(fields), layout)
        except ValueError:
            continue
    return None
