"""The night within a longer recording, as `--from` and `--to` name it."""

import re
from dataclasses import replace

from apnea_tf.errors import InputError
from apnea_tf.readers.description import length_words, start_words
from apnea_tf.recording import Annotation, Recording

_DAY_S = 86_400


def parse_time(text: str | None, flag: str) -> int | None:
    """The seconds in `HH:MM` or `HH:MM:SS`."""
    if text is None:
        return None
    found = re.fullmatch(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?", str(text).strip())
    if not found:
        raise InputError(f"{flag} must be HH:MM on a 24-hour clock, such as 23:30, not {text!r}")
    return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)


def cut(recording: Recording, from_s: int | None, to_s: int | None) -> Recording:
    """The part between two times of day or, where there is no clock, two times from the start."""
    notes = []
    if recording.clock is None:
        first_s, last_s = float(from_s or 0), recording.duration_s if to_s is None else to_s
        notes.append("The file gives no start time, so --from and --to count from its beginning.")
    else:
        first_s, last_s = _by_the_clock(recording, from_s, to_s, notes)
    first_s, last_s = max(first_s, 0), min(last_s, recording.duration_s)
    if last_s <= first_s:
        raise InputError(
            f"has nothing between --from and --to: it has {length_words(recording.duration_s)} "
            + start_words(recording)
            + ("" if recording.clock else ", so they count from its beginning")
        )
    return between(replace(recording, warnings=(*recording.warnings, *notes)), first_s, last_s)


def between(recording: Recording, first_s: float, last_s: float) -> Recording:
    """The part between two times, in seconds from the start. They may lie beyond its ends."""
    first_s = min(max(first_s, 0), recording.duration_s)
    last_s = min(max(last_s, first_s), recording.duration_s)
    annotations = []
    for each in recording.annotations:
        start_s, end_s = max(each.start_s, first_s), min(each.start_s + each.duration_s, last_s)
        if start_s < end_s or (start_s == end_s and not each.duration_s):
            annotations.append(Annotation(start_s - first_s, end_s - start_s, each.text))
    beats_s = recording.beat_times_s
    if beats_s is not None:
        beats_s = beats_s[(beats_s >= first_s) & (beats_s <= last_s)] - first_s
    channels = {
        name: replace(c, samples=c.samples[round(first_s * c.fs) : round(last_s * c.fs)].copy())
        for name, c in recording.channels.items()
    }
    part = recording.starting_later(first_s)
    where = start_words(part) if part.clock else f"after the first {length_words(first_s)}"
    return replace(
        part,
        duration_s=float(last_s - first_s),
        channels=channels,
        beat_times_s=beats_s,
        annotations=tuple(annotations),
        offset_s=recording.offset_s + first_s,
        description=f"{recording.description} Cut to {length_words(last_s - first_s)} {where}.",
    )


def _by_the_clock(
    recording: Recording, from_s: int | None, to_s: int | None, notes: list[str]
) -> tuple[float, float]:
    """Seconds from the start, on the day on which the span holds most of the recording."""
    clock, duration_s = recording.clock, recording.duration_s
    assert clock is not None
    if max(from_s or 0, to_s or 0) > _DAY_S:
        raise InputError("has a clock, so --from and --to must be times of day, up to 24:00")
    if clock.tzinfo and not clock.utcoffset():
        notes.append("The file keeps UTC, so --from and --to were taken as UTC too.")
    now_s = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
    if from_s is None or to_s is None:
        wait_s = ((from_s or to_s or 0) - now_s) % _DAY_S
        # A time outside the recording belongs to whichever end it is nearer.
        if wait_s - duration_s > _DAY_S - wait_s:
            wait_s -= _DAY_S
        if to_s is None:
            return wait_s, duration_s
        return 0.0, wait_s + _DAY_S * max(0, (duration_s - wait_s) // _DAY_S)

    length_s = (to_s - from_s) % _DAY_S or _DAY_S
    firsts_s = [(from_s - now_s) % _DAY_S + _DAY_S * day for day in range(-1, 32)]
    held_s = [round(min(at + length_s, duration_s) - max(at, 0)) for at in firsts_s]
    if sum(held > length_s / 2 for held in held_s) > 1:
        notes.append("These hours come on several days. The first whole night was taken.")
    first_s = firsts_s[held_s.index(max(held_s))]
    return first_s, first_s + length_s
