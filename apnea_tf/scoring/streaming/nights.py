"""The nights in a log of minutes, as `score` would give them, with the days left out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.night import Minute, Night
from apnea_tf.scoring.pipeline import night_from_minutes
from apnea_tf.scoring.selection import BEATS
from apnea_tf.scoring.streaming.device import device_night
from apnea_tf.scoring.streaming.log import (
    Line,
    bundle_id,
    known_bundles,
    open_to_reread,
    read_lines,
)
from apnea_tf.scoring.streaming.timeline import MINUTE, LoggedNight, split_nights

NOT_LOGGED = "not logged"
"""The reason of a minute between two runs, or whose line is damaged."""

_NOT_WORN_MINUTES = 120  # this long without a usable minute, around a night, is the day
_BEDTIME_TO_NOON_MINUTES = 13 * 60

_Lines = list[tuple[datetime, Line]]


def read_nights(path: Path, named: Bundle | None = None) -> Iterator[tuple[date, Night]]:
    """Each night of a log, with the date of its evening. A wrong clock can give two the same date.

    Args:
        path: A log of `apnea-tf stream --log`.
        named: The model that scored it, where that is not a shipped one or the log does not say.
    """
    with open_to_reread(path) as file:
        yield from ((evening, night) for evening, _, night in _logged_nights(file, path, named))


def labelled_nights(
    path: Path, named: Bundle | None = None, *, last_only: bool = False
) -> Iterator[tuple[date | None, str, Night]]:
    """As `read_nights`, with a label between the two: the date, and `-2` for its second night.

    A night keeps its label as the log grows. Only one night is in memory at a time. A device's
    printout is one night, with no date.
    """
    with open_to_reread(path) as file:
        if printed := device_night(file, path, named):
            yield None, "night", printed
        else:
            yield from _logged_nights(file, path, named, last_only=last_only)


def _logged_nights(
    file: IO[bytes], path: Path, named: Bundle | None, *, last_only: bool = False
) -> Iterator[tuple[date, str, Night]]:
    known, read = known_bundles(), partial(read_lines, file, path)
    if named:
        ids = {line.bundle for line in read() if line}
        if None not in ids and bundle_id(named) not in ids:
            names = ", ".join(sorted(map(str, ids)))
            raise InputError(f"{path}: was scored by {names}, not by {bundle_id(named)}")
        known |= {bundle_id(named): named, None: named}
    for logged in _last(split_nights(read)) if last_only else split_nights(read):
        label = f"{logged.evening}" + (f"-{logged.number}" if logged.number > 1 else "")
        name = f"{path.name}, night of {logged.evening}"
        name += f" ({logged.number})" if logged.number > 1 else ""
        name += ", clock not set" if logged.clock_doubted else ""
        notes = list(map(Caution, logged.warnings))
        if logged.damaged:
            notes.append(Caution(f"The log has lines that cannot be read ({logged.damaged})."))
        timed = _without_the_day(logged, notes)
        yield logged.evening, label, _night(name, timed, _model(timed, known, notes), notes)


def _last(nights: Iterable[LoggedNight]) -> list[LoggedNight]:
    """A service that is left running begins a night at noon, which has no usable minute yet."""
    last, empty_after = None, False
    for night in nights:
        empty_after = bool(last and last.usable and not night.usable)
        last = last if empty_after else night
    if last and empty_after:
        last.warnings.append("The log goes on after this night, but with no usable minute.")
    return [last] if last else []


def _without_the_day(logged: LoggedNight, notes: list[Caution]) -> _Lines:
    """A service logs all day. But where it was stopped in the morning, a slipped sensor counts."""
    timed = logged.lines
    scored = [index for index, (_, line) in enumerate(timed) if line.label != "?"]
    if not scored:
        return timed
    first, end = scored[0], scored[-1] + 1
    if logged.clock_doubted:
        ran_past_noon = len(timed) - first >= _BEDTIME_TO_NOON_MINUTES
    else:
        ran_past_noon = (timed[-1][0] + MINUTE).hour >= 12
    if first > _NOT_WORN_MINUTES:
        notes.append(Caution(f"Left out: {first} unusable min before {timed[first][0]:%H:%M}."))
    else:
        first = 0
    if len(timed) - end > _NOT_WORN_MINUTES and ran_past_noon:
        text = (
            f"Left out: {len(timed) - end} unusable min from {timed[end][0]:%H:%M} on. "
            "If you were still asleep then, the sensor came off."
        )
        notes.append(Caution(text))
    else:
        end = len(timed)
    return timed[first:end]


def _model(timed: _Lines, known: dict[str | None, Bundle], notes: list[Caution]) -> Bundle | None:
    """The model whose measured error applies to the night, if that is one and it is at hand."""
    ids = list({line.bundle for _, line in timed})
    if len(ids) > 1:
        notes.append(Caution("The model changed in this night, so no model's error applies."))
        return None
    if ids[0] not in known:
        cause = f"Model {ids[0]} is not a shipped one" if ids[0] else "The log names no model"
        notes.append(Caution(f"{cause}, so the rate has no interval. Give it with --model."))
    return known.get(ids[0])


def _night(name: str, timed: _Lines, bundle: Bundle | None, notes: list[Caution]) -> Night:
    start = timed[0][0]
    lines: dict[int, Line] = {}
    index = -1
    for clock, line in timed:  # A restart falls between two minutes, and takes the nearer.
        index = max(index + 1, int((clock - start) / MINUTE + 0.5))
        lines[index] = line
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
    faults: dict[str, list[str | None]] = defaultdict(lambda: [NOT_LOGGED] * count)
    for i, line in lines.items():
        for signal, fault in line.faults.items():
            faults[signal][i] = fault
        for sensor, values in line.sensors.items():
            sensors[sensor][i] = np.array(values, float)

    if not all(line.faults for line in lines.values()):  # Earlier releases logged none.
        faults.clear()
    for sensor in faults.keys() - sensors.keys() - {BEATS}:
        sensors[sensor] = np.full((count, 60), np.nan, np.float32)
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
        beat_times_s=np.unique(beats_s) if beats_s or BEATS in faults else None,
        start=start.replace(tzinfo=None),
    )
    return night_from_minutes(name, minutes, recording, bundle, notes, dict(faults))
