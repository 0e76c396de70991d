"""Several recordings of one night as one, lined up by their clocks.

They may be parts that follow one another, or come from devices that ran side by side. Each sensor
is put together by itself: at any time, the first recording in which it works gives it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers import limits
from apnea_tf.readers.channels import has_reading
from apnea_tf.readers.description import length_words, start_words
from apnea_tf.readers.refusals import naming
from apnea_tf.recording import CHANNEL_WORDS, Channel, Recording

_DAY_S = 86_400
_LEAST_OVERLAP_S = 60
_LONGEST_BREAK_S = 8 * 3600
"""Between two parts of one night. The next night begins later than this."""
_BRIEF_S = 60
"""A sensor's dropout that is shorter than this is not filled from another device."""

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class _Part:
    """A recording that begins `at_s` seconds into the night."""

    path: Path
    recording: Recording
    at_s: float

    @property
    def end_s(self) -> float:
        return self.at_s + self.recording.duration_s


def join_recordings(recordings: Sequence[Recording]) -> Recording:
    """One recording from the earliest start to the latest end, with NaN in the gaps.

    Each needs a clock. Warnings and the description call each by its `name`.
    """
    if len(recordings) == 1:
        return recordings[0]
    notes: list[str] = []
    return _merged(_lined_up([(Path(each.name), each) for each in recordings], notes), notes)


def joined(files: Sequence[tuple[Path, Recording]]) -> Recording:
    """As `join_recordings`, but refuses a file that is not of this night or adds nothing to it."""
    notes: list[str] = []
    parts = _lined_up([(Path(path), recording) for path, recording in files], notes)
    _check_one_night(parts, notes)
    return _merged(parts, notes, refuse_doubles=True)


def sensors_of(recording: Recording) -> set[str]:
    """The channels that can be scored. Listed beats stand for an ECG: a night has one heart."""
    beats = ["ecg"] if recording.beat_times_s is not None else []
    return {*recording.channels, *beats} - {"pulse"}


def without(recording: Recording, sensors: Collection[str]) -> Recording:
    """A copy that lacks these sensors. With the ECG go the listed beats."""
    return replace(
        recording,
        channels={name: c for name, c in recording.channels.items() if name not in sensors},
        beat_times_s=None if "ecg" in sensors else recording.beat_times_s,
    )


def working_seconds(recording: Recording, sensor: str) -> Mask:
    """For each second, whether a sensor gives readings. Brief dropouts count as working."""
    working = np.zeros(int(recording.duration_s) + 1, bool)
    if sensor == "ecg" and recording.beat_times_s is not None:
        seconds = recording.beat_times_s.astype(np.intp)
    elif (channel := recording.channels.get(sensor)) is not None:
        read = has_reading(sensor, channel.samples)
        if sensor not in ("spo2", "pulse"):  # An input with nothing plugged in is flat.
            read[1:] &= channel.samples[1:] != channel.samples[:-1]
            read[:1] = read[1:2].any()
        firsts = (np.arange(int(channel.duration_s)) * channel.fs).astype(np.intp)
        seconds = np.flatnonzero(np.logical_or.reduceat(read, firsts))
    else:
        return working
    breaks = np.flatnonzero(np.diff(seconds) > _BRIEF_S) + 1
    for run in np.split(seconds, breaks) if len(seconds) else ():
        working[run[0] : run[-1] + 1] = True
    return working


def _lined_up(files: Sequence[tuple[Path, Recording]], notes: list[str]) -> list[_Part]:
    """Time counts from the first signal. A file of annotations does not lengthen the night."""
    for path, recording in files:
        if recording.clock is None:
            raise InputError(f"{path}: gives no start time, so --with cannot line it up")
    offsets_s = [0.0, *(_offset_s(files[0][1], other, notes) for _, other in files[1:])]
    with_signal = [at for at, (_, each) in zip(offsets_s, files, strict=True) if sensors_of(each)]
    earliest_s = min(with_signal or offsets_s)
    return [_Part(*file, at - earliest_s) for file, at in zip(files, offsets_s, strict=True)]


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
    notes.append("A file gives no sure date, so the files were taken to be of the same night.")
    middles_s = offset_s + (other.duration_s - first.duration_s) / 2
    return offset_s - _DAY_S * round(middles_s / _DAY_S)


def _moment(recording: Recording) -> datetime:
    assert recording.clock is not None
    return recording.start or datetime.combine(datetime(2000, 1, 1), recording.clock)


def _overlap_s(one: _Part, other: _Part) -> float:
    """Negative where there is a break between them."""
    return min(one.end_s, other.end_s) - max(one.at_s, other.at_s)


def _are_side_by_side(one: _Part, other: _Part) -> bool:
    """Whether they are of different devices, and so should have run at the same time."""
    own, others = sensors_of(one.recording), sensors_of(other.recording)
    return bool(own and others and not own & others)


def _check_one_night(parts: Sequence[_Part], notes: list[str]) -> None:
    """Each file must run beside another device's, or carry on from a file of the same sensor."""

    def belongs(part: _Part, other: _Part) -> bool:
        least_s = _LEAST_OVERLAP_S if _are_side_by_side(part, other) else -_LONGEST_BREAK_S
        return _overlap_s(part, other) >= least_s

    night, rest = [parts[0]], list(parts[1:])
    while found := [part for part in rest if any(belongs(part, other) for other in night)]:
        night, rest = night + found, [part for part in rest if part not in found]
    for stray in rest:
        own, first = stray.recording, parts[0].recording
        raise InputError(
            f"{stray.path}: does not overlap {parts[0].path.name} or carry on from it: it has "
            f"{length_words(own.duration_s)} {start_words(own)}, and that "
            f"{length_words(first.duration_s)} {start_words(first)}"
        )
    if len(parts) == 2 and _are_side_by_side(*parts):
        overlap_s = _overlap_s(*parts)
        if overlap_s < min(part.recording.duration_s for part in parts) / 2:
            notes.append(
                f"The files overlap by only {length_words(overlap_s)}. Check their clocks."
            )


def _merged(parts: Sequence[_Part], notes: list[str], refuse_doubles: bool = False) -> Recording:
    first = parts[0]
    duration_s = max(p.end_s for p in [p for p in parts if sensors_of(p.recording)] or parts)
    channels, beats_s, givers = {}, None, {}
    doubled: dict[_Part, list[str]] = {part: [] for part in parts}
    with naming(first.path):
        limits.check_duration(duration_s)
        for sensor in CHANNEL_WORDS:
            shares, doubles = _shared_out(parts, sensor, int(duration_s) + 1)
            for part in doubles if sensor != "pulse" else ():
                doubled[part].append(CHANNEL_WORDS[sensor])
            if not shares:
                continue
            givers[sensor] = tuple(shares)
            if _make(next(iter(shares)), sensor) == "beats":
                beats_s = _joined_beats(shares)
            else:
                channels[sensor] = _joined_channel(shares, sensor, duration_s)

    used = {part for sensor, own in givers.items() if sensor != "pulse" for part in own}
    for part, sensors in doubled.items():
        if sensors and refuse_doubles and part not in used and part is not first:
            raise InputError(
                f"{part.path}: has no sensor that {first.path.name} lacks, and covers the same "
                "time; score it by itself"
            )
        if sensors:
            twice = " and ".join(sorted(sensors))
            notes.append(f"The {twice} of {part.path.name} doubles another, and was not used.")
    notes += [f"{p.path.name}: {warning}" for p in parts[1:] for warning in p.recording.warnings]
    annotations = dict.fromkeys(
        replace(each, start_s=each.start_s + part.at_s)
        for part in parts
        for each in part.recording.annotations
        if -each.duration_s <= each.start_s + part.at_s <= duration_s
    )
    return replace(
        first.recording.starting_later(-first.at_s),
        duration_s=duration_s,
        channels=channels,
        beat_times_s=beats_s,
        origin=next((p.recording.origin for p in parts if p.recording.origin != "real"), "real"),
        warnings=tuple(dict.fromkeys([*first.recording.warnings, *notes])),
        description=" Joined with ".join(
            f"{part.path.name}, {part.recording.description}" for part in parts
        ),
        annotations=tuple(sorted(annotations, key=lambda each: each.start_s)),
        therapy=any(part.recording.therapy for part in parts),
        offset_s=0.0,
        joined_from={name: tuple(p.path.name for p in own) for name, own in givers.items()},
    )


def _make(part: _Part, sensor: str) -> str | None:
    """What two parts must have in common to share a channel. None if the part lacks the sensor."""
    if sensor == "ecg" and part.recording.beat_times_s is not None:
        return "beats"
    if (channel := part.recording.channels.get(sensor)) is None:
        return None
    # Two breathing sensors have different scales, and a step between them would pass for an event.
    return f"{channel.label} {channel.unit}" if sensor.startswith("resp") else "samples"


def _shared_out(
    parts: Sequence[_Part], sensor: str, seconds: int
) -> tuple[dict[_Part, Mask], list[_Part]]:
    """The seconds of the night that each part may fill, and the working parts that are not used."""
    working, by_make = {}, dict[str | None, int]()
    for part in (part for part in parts if _make(part, sensor)):
        own = np.pad(working_seconds(part.recording, sensor), (round(max(part.at_s, 0)), seconds))
        working[part] = own[:seconds]
        by_make[_make(part, sensor)] = by_make.get(_make(part, sensor), 0) + int(own.sum())
    if not working:
        return {}, []
    make = next(make for make, total in by_make.items() if 2 * total >= max(by_make.values()))
    shares, doubles, free = {}, [], np.ones(seconds, bool)
    for part, own in working.items():
        if _make(part, sensor) == make and np.sum(own & free) > min(_BRIEF_S, own.sum() / 2):
            shares[part], free = free, free & ~own
        elif own.any():
            doubles.append(part)
    # A sensor that worked nowhere is kept, so that the report can say so.
    return shares or {next(iter(working)): free}, doubles


def _joined_beats(shares: dict[_Part, Mask]) -> NDArray[np.float64]:
    pieces = []
    for part, free in shares.items():
        assert part.recording.beat_times_s is not None
        beats_s = part.recording.beat_times_s + part.at_s
        pieces.append(beats_s[free.take(beats_s.astype(np.intp), mode="clip")])
    return np.unique(np.concatenate(pieces))


def _joined_channel(shares: dict[_Part, Mask], sensor: str, duration_s: float) -> Channel:
    """At the highest of the parts' rates."""
    like = max((part.recording.channels[sensor] for part in shares), key=lambda own: own.fs)
    limits.check_channel(duration_s * like.fs, like.fs)
    samples = np.full(round(duration_s * like.fs), np.nan, np.float32)
    for part, free in shares.items():
        own = _at_rate(part.recording.channels[sensor], like.fs, sensor in ("spo2", "pulse"))
        at = round(part.at_s * like.fs)
        for span in np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2):
            ends = np.clip(np.round(span * like.fs), max(at, 0), min(at + len(own), len(samples)))
            start, stop = ends.astype(int)
            samples[start:stop] = own[start - at : stop - at]
    return replace(like, samples=samples)


def _at_rate(channel: Channel, fs: float, hold: bool) -> NDArray[np.float32]:
    """With `hold` each reading is repeated, so that a mark for none is not blended into values."""
    if channel.fs == fs:
        return channel.samples
    places = np.arange(int(channel.duration_s * fs)) * (channel.fs / fs)
    if hold:
        return channel.samples[places.astype(np.intp)]
    return np.interp(places, np.arange(len(channel.samples)), channel.samples).astype(np.float32)
