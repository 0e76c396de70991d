"""Two devices' recordings of one night as one, lined up by their clocks."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from apnea_tf.errors import InputError
from apnea_tf.readers import limits
from apnea_tf.readers.description import length_words, start_words
from apnea_tf.readers.refusals import naming
from apnea_tf.recording import CHANNEL_WORDS, Channel, Recording

_DAY_S = 86_400
_LEAST_OVERLAP_S = 60


def joined(files: Sequence[tuple[Path, Recording]]) -> Recording:
    """One recording from the earliest start to the latest end.

    Where two files have the same sensor, the earlier in `files` gives it.
    """
    first_path, first = files[0]
    notes = list(first.warnings)
    parts, offsets_s, taken = [first], [0.0], _sensors(first)
    for path, other in files[1:]:
        for named, recording in (files[0], (path, other)):
            if recording.clock is None:
                raise InputError(f"{named}: gives no start time, so --with cannot line it up")
        with naming(path):
            offset_s = _offset_s(first, other, notes)
            _check_overlap(first_path, first, other, offset_s, notes)
            if not _sensors(other) - taken:
                raise InputError(f"has no sensor that {first_path.name} lacks; score it by itself")
        if twice := sorted(CHANNEL_WORDS[name] for name in _sensors(other) & taken):
            notes.append(
                f"The {' and '.join(twice)} of {path.name} doubles another, and was not used."
            )
        notes += [f"{path.name}: {warning}" for warning in other.warnings]
        parts.append(without(other, taken))
        offsets_s.append(offset_s)
        taken |= _sensors(other)

    earliest_s = min(offsets_s)
    placed = [(part, at - earliest_s) for part, at in zip(parts, offsets_s, strict=True)]
    duration_s = max(at + part.duration_s for part, at in placed)
    with naming(first_path):
        limits.check_duration(duration_s)
        channels = {
            name: _delayed(channel, at, duration_s)
            for part, at in placed
            for name, channel in part.channels.items()
        }
    beats = (part.beat_times_s + at for part, at in placed if part.beat_times_s is not None)
    return replace(
        first.starting_later(earliest_s),
        duration_s=duration_s,
        channels=channels,
        beat_times_s=next(beats, None),
        origin=next((part.origin for part in parts if part.origin != "real"), "real"),
        warnings=tuple(notes),
        description=" Joined with ".join(
            f"{path.name}, {part.description}" for path, part in files
        ),
    )


def _sensors(recording: Recording) -> set[str]:
    """Listed beats stand for an ECG: a night has one heart."""
    return {*recording.channels, *(["ecg"] if recording.beat_times_s is not None else [])}


def without(recording: Recording, sensors: Collection[str]) -> Recording:
    """A copy that lacks these sensors. With the ECG go the listed beats."""
    return replace(
        recording,
        channels={name: c for name, c in recording.channels.items() if name not in sensors},
        beat_times_s=None if "ecg" in sensors else recording.beat_times_s,
    )


def _offset_s(first: Recording, other: Recording, notes: list[str]) -> float:
    """How much later the other starts."""
    starts = [_moment(first), _moment(other)]
    if (starts[0].tzinfo is None) != (starts[1].tzinfo is None):
        # Unix time and FIT give UTC, which says nothing of the sleeper's clock.
        zoned = next(start for start in starts if start.tzinfo)
        if not zoned.utcoffset():
            zoned = zoned.astimezone()
            notes.append(
                "One file keeps UTC and the other local time, which was taken to be this "
                f"computer's (UTC{zoned:%z}). If the night was elsewhere, set TZ to that zone."
            )
        starts = [start if start.tzinfo else start.replace(tzinfo=zoned.tzinfo) for start in starts]
    offset_s = (starts[1] - starts[0]).total_seconds()
    if first.start and other.start:
        return offset_s
    notes.append("A file gives no sure date, so the two were taken to be of the same night.")
    middles_s = offset_s + (other.duration_s - first.duration_s) / 2
    return offset_s - _DAY_S * round(middles_s / _DAY_S)


def _moment(recording: Recording) -> datetime:
    assert recording.clock is not None
    return recording.start or datetime.combine(datetime(2000, 1, 1), recording.clock)


def _check_overlap(
    first_path: Path, first: Recording, other: Recording, offset_s: float, notes: list[str]
) -> None:
    overlap_s = min(first.duration_s, offset_s + other.duration_s) - max(0, offset_s)
    if overlap_s < _LEAST_OVERLAP_S:
        raise InputError(
            f"does not overlap {first_path.name}: it has {length_words(other.duration_s)} "
            f"{start_words(other)}, and that {length_words(first.duration_s)} {start_words(first)}"
        )
    if overlap_s < min(first.duration_s, other.duration_s) / 2:
        notes.append(f"The files overlap by only {length_words(overlap_s)}. Check their clocks.")


def _delayed(channel: Channel, delay_s: float, duration_s: float) -> Channel:
    limits.check_channel(duration_s * channel.fs, channel.fs)
    before = round(delay_s * channel.fs)
    after = max(0, round(duration_s * channel.fs) - before - len(channel.samples))
    return replace(
        channel, samples=np.pad(channel.samples, (before, after), constant_values=np.nan)
    )
