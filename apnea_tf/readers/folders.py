"""A folder of one person's recordings, grouped into nights by their clocks, noon to noon."""

import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from itertools import combinations
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.outputs import is_output
from apnea_tf.readers.cutting import between
from apnea_tf.readers.description import UNKNOWN_DATE_ORDER
from apnea_tf.readers.formats import record_header
from apnea_tf.readers.joining import join_recordings, sensors_of, working_seconds
from apnea_tf.readers.reading import read_part, read_part_and_roles
from apnea_tf.recording import CHANNEL_WORDS, Recording

LONGEST_UNSPLIT = timedelta(hours=16)  # so that a sleep across noon stays whole
SHORTEST_PIECE_S = 600  # of a file that is split
LONGEST_BREAK = timedelta(hours=3)  # A short part that is further from the rest is a nap.
LEAST_OVERLAP = timedelta(minutes=10)

_NAME_TOLERANCE = timedelta(minutes=2)
_KEPT_FILE_BYTES = 2_000_000
_KEPT_BYTES = 150_000_000

Span = tuple[datetime, datetime]
Order = Literal["day first", "month first"]


@dataclass(frozen=True, eq=False)
class Piece:
    """A file, or one night of a file that holds several.

    Attributes:
        span: By the local clock; None if the file gives no date and time.
        sensors: Those that gave readings. Empty for a file of annotations.
        cut_s: Its first and last second in the file, if the file is split.
        recording: Kept if it is small, to spare a second reading.
        starts: If its date was written as 03/04/2031, its start under each possible order.
        checksum: Of its samples and beats.
        named_roles: Those for which it has the channel that the user named.
    """

    path: Path
    span: Span | None
    sensors: frozenset[str]
    cut_s: tuple[float, float] | None = None
    recording: Recording | None = None
    starts: Mapping[Order, datetime] = field(default_factory=dict)
    length: timedelta = timedelta()
    checksum: int = 0
    named_roles: frozenset[str] = frozenset()

    @property
    def evening(self) -> date | None:
        """The date of the noon before it."""
        return self.span and evening_of(self.span[0] + (self.span[1] - self.span[0]) / 2)


@dataclass(frozen=True)
class Group:
    """The pieces that are scored together. `evening` is None if they are in no trend."""

    evening: date | None
    pieces: tuple[Piece, ...]

    def read(self, **options: Any) -> Recording:
        """Join the pieces, with their gaps kept. `options` are those of `read_part`."""
        parts = []
        for piece in self.pieces:
            if (part := piece.recording) is None:
                part = read_part(piece.path, **options)
                part = between(part, *piece.cut_s) if piece.cut_s else part
            if piece.span and not part.start:
                notes = tuple(note for note in part.warnings if note != UNKNOWN_DATE_ORDER)
                part = replace(part, start=piece.span[0], time_of_day=None, warnings=notes)
            parts.append(part)
        return join_recordings(parts)


def evening_of(moment: datetime) -> date:
    return (moment - timedelta(hours=12)).date()


def files_under(folder: Path) -> list[Path]:
    """In order, without hidden files, our own outputs, and the files that a WFDB header names."""
    found = []
    for place, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        found += [Path(place, name) for name in sorted(names) if not name.startswith(".")]
    return [path for path in found if record_header(path) in (None, path) and not is_output(path)]


def survey(path: Path, **options: Any) -> list[Piece]:
    """Read a file to learn when and what it recorded. `options` are those of `read_part`."""
    recording, roles = read_part_and_roles(path, **options)
    return [replace(piece, named_roles=frozenset(roles)) for piece in _pieces(path, recording)]


def _pieces(path: Path, recording: Recording) -> list[Piece]:
    if not (sensors_of(recording) or recording.annotations):
        raise InputError(f"{path}: holds no ECG, beats, SpO2 or breathing signal")
    start = _local(recording.start) if recording.start else _start_by_name(path, recording)
    if start is None or timedelta(seconds=recording.duration_s) <= LONGEST_UNSPLIT:
        return [_piece(path, recording, start)]
    cuts = _nights_in(recording, start)
    return [
        _piece(path, between(recording, *cut_s), start + timedelta(seconds=cut_s[0]), cut_s)
        for cut_s in cuts
    ] or [_piece(path, recording, start)]


def within_memory(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The same pieces. Those after the first few hundred nights will be read again."""
    total = 0
    for piece in pieces:
        total += _bytes(piece.recording) if piece.recording else 0
        yield piece if total <= _KEPT_BYTES else replace(piece, recording=None)


def with_dates_settled(pieces: Sequence[Piece]) -> list[Piece]:
    """Date the files that could be day first or month first, by their names or by the others."""
    known = {order for piece in pieces if len(piece.starts) == 1 for order in piece.starts}
    settled = []
    for piece in pieces:
        digits = re.sub(r"\D", "", piece.path.name)
        named = [start for start in piece.starts.values() if f"{start:%Y%m%d}" in digits]
        starts = named or [start for order, start in piece.starts.items() if order in known]
        sure = not piece.span and len(starts) == 1
        settled.append(
            replace(piece, span=(starts[0], starts[0] + piece.length)) if sure else piece
        )
    return settled


def copies(pieces: Iterable[Piece]) -> list[Piece]:
    """Those with an earlier one's start and readings, as when a night is exported twice."""
    firsts: dict[tuple[Span, int], Piece] = {}
    return [
        piece
        for piece in pieces
        if piece.span
        and piece.sensors
        and firsts.setdefault((piece.span, piece.checksum), piece) is not piece
    ]


def two_people(pieces: Sequence[Piece]) -> str | None:
    """A sentence that names two files which cannot be one person's, or None."""
    for own in _by_evening(pieces).values():
        for one, other in combinations(own, 2):
            shared = sorted(one.sensors & other.sensors)
            if shared and -_break([one], [other]) > LEAST_OVERLAP:
                sensor = CHANNEL_WORDS.get(shared[0], "heartbeats")
                return (
                    f"{one.path} and {other.path} both hold the {sensor} of the night of "
                    f"{one.evening}, so they can't be one person's"
                )
    return None


def grouped(pieces: Sequence[Piece]) -> tuple[list[Group], list[Piece]]:
    """The nights in order and then what stands alone; and annotations that fit no night."""
    nights, alone, strays = [], [], []
    for evening, own in sorted(_by_evening(pieces).items()):
        notes = [piece for piece in own if not piece.sensors]
        if sleeps := _sleeps([piece for piece in own if piece.sensors]):
            longest = max(sleeps, key=_length)
            nights.append(Group(evening, (*longest, *notes)))
            alone += [Group(None, tuple(nap)) for nap in sleeps if nap is not longest]
        else:
            strays += notes
    undated, unplaced = apart([piece for piece in pieces if not piece.span])
    return [*nights, *alone, *undated], [*strays, *unplaced]


def apart(pieces: Sequence[Piece]) -> tuple[list[Group], list[Piece]]:
    """Each piece by itself; and the files of annotations, which are nothing alone."""
    groups = [Group(None, (piece,)) for piece in pieces if piece.sensors]
    return groups, [piece for piece in pieces if not piece.sensors]


def _local(start: datetime) -> datetime:
    """UTC says nothing of the sleeper's clock, so this computer's zone is taken."""
    utc = start.tzinfo is not None and not start.utcoffset()
    return (start.astimezone() if utc else start).replace(tzinfo=None)


def _start_by_name(path: Path, recording: Recording) -> datetime | None:
    """Apps name a file for its start. The name's date is believed if its time is the file's."""
    if (clock := recording.clock) and not clock.tzinfo:
        digits = re.sub(r"\D", "", path.name)
        for fields in re.findall(r"(?=(20\d\d)(\d\d)(\d\d)(\d\d)(\d\d))", digits):
            year, month, day, hour, minute = map(int, fields)
            with suppress(ValueError):
                named = datetime(year, month, day, hour, minute)
                if abs((start := datetime.combine(named, clock)) - named) <= _NAME_TOLERANCE:
                    return start
    return None


def _piece(
    path: Path,
    recording: Recording,
    start: datetime | None,
    cut_s: tuple[float, float] | None = None,
) -> Piece:
    span = (start, start + timedelta(seconds=recording.duration_s)) if start else None
    had = sensors_of(recording)
    sensors = {name for name in had if working_seconds(recording, name).any()} or had
    if "ecg" in sensors and "ecg" not in recording.channels:
        # One strap can write its ECG and its intervals side by side.
        sensors = sensors - {"ecg"} | {"beats"}
    kept = recording if _bytes(recording) <= _KEPT_FILE_BYTES else None
    length = timedelta(seconds=recording.duration_s)
    checksum = sum(zlib.crc32(np.ascontiguousarray(each).data) for each in _arrays(recording))
    return Piece(path, span, frozenset(sensors), cut_s, kept, _starts(recording), length, checksum)


def _starts(recording: Recording) -> dict[Order, datetime]:
    """Those that the written date allows. If the start is known, that is one order or neither."""
    starts: dict[Order, datetime] = {}
    if recording.written_date and (clock := recording.clock) and not clock.tzinfo:
        a, b, year = recording.written_date
        dates: dict[Order, tuple[int, int]] = {"day first": (b, a), "month first": (a, b)}
        for order, (month, day) in dates.items():
            with suppress(ValueError):
                start = datetime.combine(date(year, month, day), clock)
                if not recording.start or abs(start - recording.start) <= timedelta(days=1):
                    starts[order] = start
    return starts


def _arrays(recording: Recording) -> list[NDArray]:
    beats = [] if recording.beat_times_s is None else [recording.beat_times_s]
    return [*beats, *(channel.samples for channel in recording.channels.values())]


def _bytes(recording: Recording) -> int:
    return sum(each.nbytes for each in _arrays(recording))


def _nights_in(recording: Recording, start: datetime) -> list[tuple[float, float]]:
    """From each noon to the next, the first and last second in which a sensor worked."""
    masks = [working_seconds(recording, name) for name in sensors_of(recording)]
    seconds = np.flatnonzero(np.any(masks, axis=0)) if masks else np.empty(0, np.intp)
    since_noon_s = (start - datetime.combine(evening_of(start), time(12))).total_seconds()
    days = np.split(seconds, np.flatnonzero(np.diff((seconds + since_noon_s) // 86_400)) + 1)
    return [(float(day[0]), float(day[-1] + 1)) for day in days if len(day) >= SHORTEST_PIECE_S]


def _by_evening(pieces: Iterable[Piece]) -> Mapping[date, list[Piece]]:
    by_evening = defaultdict(list)
    for piece in pieces:
        if piece.evening:
            by_evening[piece.evening].append(piece)
    return by_evening


def _span(pieces: Iterable[Piece]) -> Span:
    starts, ends = zip(*(piece.span for piece in pieces if piece.span), strict=True)
    return min(starts), max(ends)


def _length(pieces: Iterable[Piece]) -> timedelta:
    start, end = _span(pieces)
    return end - start


def _break(one: Iterable[Piece], other: Iterable[Piece]) -> timedelta:
    """Negative where they overlap."""
    starts, ends = zip(_span(one), _span(other), strict=True)
    return max(starts) - min(ends)


def _sleeps(pieces: Iterable[Piece]) -> list[list[Piece]]:
    """One day's pieces, with a nap apart from the night."""
    sleeps: list[list[Piece]] = []
    for piece in sorted(pieces, key=lambda piece: _span([piece])):
        if sleeps and _break(sleeps[-1], [piece]) <= max(
            LONGEST_BREAK, min(_length(sleeps[-1]), _length([piece])) * 2
        ):
            sleeps[-1].append(piece)
        else:
            sleeps.append([piece])
    return sleeps
