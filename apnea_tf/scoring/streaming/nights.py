"""The nights in a log of minutes: restarts joined by the clock, and days left out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring.bundle import Bundle, shipped_bundles
from apnea_tf.scoring.cautions import LONGEST_NIGHT_MINUTES, Caution
from apnea_tf.scoring.night import Minute, Night
from apnea_tf.scoring.pipeline import night_from_minutes
from apnea_tf.scoring.streaming.log import Line, bundle_id, read_log

NOT_LOGGED = "not logged"
"""The reason of a minute between two runs, or whose line is damaged."""

_MINUTE = timedelta(minutes=1)
_NOT_WORN_MINUTES = 120  # this long without a usable minute, around a night, is the day
_STILL_ASLEEP = 30 * _MINUTE


@dataclass(frozen=True)
class _Timed:
    clock: datetime
    line: Line
    moved: bool  # because its run began, by the clock, before the last one ended


def read_nights(path: Path, named: Bundle | None = None) -> Iterator[tuple[date, Night]]:
    """Each night of a log, with the date of its evening.

    Args:
        path: A log of `apnea-tf stream --log`.
        named: The model that scored it, where that is not a shipped one or the log does not say.
    """
    log = read_log(path)
    ids = {line.bundle for line in log.lines}
    if named and None not in ids and bundle_id(named) not in ids:
        names = ", ".join(sorted(map(str, ids)))
        raise InputError(f"{path}: was scored by {names}, not by {bundle_id(named)}")
    known: dict[str | None, Bundle] = {bundle_id(bundle): bundle for bundle in shipped_bundles()}
    if named:
        known |= {bundle_id(named): named, None: named}
    for evening, timed in _by_evening(_timed(log.lines)).items():
        notes = []
        if log.damaged:
            notes.append(Caution(f"The log has lines that cannot be read ({log.damaged})."))
        timed = _without_the_day(timed, notes)
        bundle = _model(timed, known, notes)
        yield evening, _night(f"{path.name}, night of {evening}", timed, bundle, notes)


def _timed(lines: Sequence[Line]) -> Iterator[_Timed]:
    """A Pi has no clock battery, so after a power cut its clock can be behind. The order holds."""
    last, shift = None, timedelta()
    for line in lines:
        clock = line.started + timedelta(seconds=line.start_s)
        if last and (line.started != last.line.started or line.start_s <= last.line.start_s):
            shift = max(timedelta(), last.clock + _MINUTE - clock)
        last = _Timed(clock + shift, line, moved=shift > _MINUTE)
        yield last


def _by_evening(minutes: Iterator[_Timed]) -> dict[date, list[_Timed]]:
    """A night runs from noon to noon, or on past noon for as long as a late sleeper does."""
    nights: dict[date, list[_Timed]] = {}
    evening, scored = date.min, list[datetime]()
    for timed in minutes:
        asleep = (
            scored
            and timed.clock - scored[-1] < _STILL_ASLEEP
            and timed.clock - scored[0] < LONGEST_NIGHT_MINUTES * _MINUTE
        )
        if not asleep and (its_own := (timed.clock - timedelta(hours=12)).date()) > evening:
            evening, scored = its_own, []
        nights.setdefault(evening, []).append(timed)
        if timed.line.label != "?":
            scored.append(timed.clock)
    return nights


def _without_the_day(timed: list[_Timed], notes: list[Caution]) -> list[_Timed]:
    """A service logs all day. But where it was stopped in the morning, a slipped sensor counts."""
    scored = [index for index, minute in enumerate(timed) if minute.line.label != "?"]
    if not scored:
        return timed
    first, end = scored[0], scored[-1] + 1
    if first > _NOT_WORN_MINUTES:
        notes.append(Caution(f"Left out: {first} unusable min before {timed[first].clock:%H:%M}."))
    else:
        first = 0
    if len(timed) - end > _NOT_WORN_MINUTES and (timed[-1].clock + _MINUTE).hour >= 12:
        text = (
            f"Left out: {len(timed) - end} unusable min from {timed[end].clock:%H:%M} on. "
            "If you were still asleep then, the sensor came off."
        )
        notes.append(Caution(text))
    else:
        end = len(timed)
    return timed[first:end]


def _model(
    timed: list[_Timed], known: dict[str | None, Bundle], notes: list[Caution]
) -> Bundle | None:
    """The model whose measured error applies to the night, if that is one and it is at hand."""
    ids = list({minute.line.bundle for minute in timed})
    if len(ids) > 1:
        notes.append(Caution("The model changed in this night, so no model's error applies."))
        return None
    if ids[0] not in known:
        cause = f"Model {ids[0]} is not a shipped one" if ids[0] else "The log names no model"
        notes.append(Caution(f"{cause}, so the rate has no interval. Give it with --model."))
    return known.get(ids[0])


def _night(name: str, timed: list[_Timed], bundle: Bundle | None, notes: list[Caution]) -> Night:
    start = timed[0].clock
    lines: dict[int, Line] = {}
    index = -1
    for minute in timed:  # A restart falls between two minutes, and takes the nearer.
        index = max(index + 1, int((minute.clock - start) / _MINUTE + 0.5))
        lines[index] = minute.line
    count = index + 1
    minutes = [
        Minute.from_dict(lines[i].model_dump() | {"start_s": 60 * i})
        if i in lines
        else Minute(60 * i, None, "?", NOT_LOGGED)
        for i in range(count)
    ]
    beats_s = [60 * i + ms / 1000 for i, line in lines.items() for ms in line.beats_ms]
    sensors: dict[str, NDArray[np.float32]] = defaultdict(
        lambda: np.full((count, 60), np.nan, np.float32)
    )
    for i, line in lines.items():
        for sensor, values in line.sensors.items():
            sensors[sensor][i] = np.array(values, float)

    if any(minute.moved for minute in timed):
        text = (
            "The clock was behind after a restart, so the later minutes follow on directly, "
            "and their clock times are too early."
        )
        notes.append(Caution(text))
    if not any(line.bundle for line in lines.values()):
        text = (
            "This log holds no heartbeats, so the rhythm was not checked here. "
            "Mind any warning that the stream gave as it ran."
        )
        notes.append(Caution(text))
    recording = Recording(
        name,
        60.0 * count,
        {sensor: Channel(values.ravel(), 1.0) for sensor, values in sensors.items()},
        beat_times_s=np.unique(beats_s) if beats_s else None,
        start=start.replace(tzinfo=None),
    )
    return night_from_minutes(name, minutes, recording, bundle, notes)
