"""Gives each minute of a log its time, and splits the minutes into nights.

The log is read twice: first for the best time of each run, as the clock may have been set after the
run began, and then a night at a time.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from apnea_tf.scoring.cautions import LONGEST_NIGHT_MINUTES
from apnea_tf.scoring.streaming.log import Line

MINUTE, _HOUR = timedelta(minutes=1), timedelta(hours=1)
_STILL_ASLEEP = 30 * MINUTE  # since the last usable minute
_AWAKE = 6 * _HOUR  # without a usable minute; it ends a night where noon is not known
_LONGEST = 36 * _HOUR  # ends it in any case
_POWER_CUT = 2 * _HOUR  # A Pi saves its clock at least hourly, so a cut sets it back no further.
_WHOLE_NIGHT_MINUTES = 5 * 60  # Two runs that each have more usable ones are two nights.


@dataclass
class _Run:
    """One start of `apnea-tf stream`. `clock_set` is None where the log does not say."""

    started: datetime
    boot: str | None
    booted: datetime
    clock_set: bool | None
    usable_minutes: int  # in its first 12 hours


@dataclass
class LoggedNight:
    """A night's lines, each with its clock time.

    Attributes:
        number: 1, or more where earlier nights of the log have the same `evening`.
        clock_doubted: The times are right among themselves, but the time of day is not known.
        warnings: What a reader must know about the clock.
        damaged: How many of its lines could not be read.
    """

    evening: date
    number: int
    clock_doubted: bool
    warnings: list[str] = field(default_factory=list)
    lines: list[tuple[datetime, Line]] = field(default_factory=list)
    usable: list[datetime] = field(default_factory=list)
    damaged: int = 0

    def is_over(self, clock: datetime, usable: bool) -> bool:
        """Whether the log's next minute belongs to a later night."""
        first = self.usable[0] if self.usable else self.lines[0][0]
        if self.clock_doubted:
            last = self.usable[-1] if usable and self.usable else self.lines[-1][0]
            return clock - last >= _AWAKE or clock - first >= _LONGEST
        asleep = bool(self.usable) and clock - self.usable[-1] < _STILL_ASLEEP
        late_sleeper = asleep and clock - first < LONGEST_NIGHT_MINUTES * MINUTE
        return _evening(clock) > self.evening and not late_sleeper


def split_nights(read: Callable[[], Iterable[Line | None]]) -> Iterator[LoggedNight]:
    """The nights in the order written. Each call of `read` gives the log's lines from the first."""
    runs, evenings = _runs(read()), Counter[date]()
    night, current, shift, damaged = None, 0, timedelta(), 0
    for number, line in _numbered(read()):
        if number == len(runs):  # It began after the first reading.
            break
        if line is None:
            damaged += 1
            continue
        run, apart, doubted = runs[number], None, False
        # A line keeps its own time zone, for summer time, unless its clock was wrong.
        zone = (line.started if abs(line.started - run.started) < _HOUR else run.started).tzinfo
        clock = (run.started + timedelta(seconds=line.start_s)).astimezone(zone)
        restarted, current = night is not None and number != current, number
        if night and restarted:
            behind = night.lines[-1][0] + MINUTE - clock
            apart = _why_apart(night, runs[number - 1], run, clock, behind)
            shift = timedelta() if apart else max(timedelta(), behind)
            doubted = bool(apart) and run.clock_set is None and behind <= _POWER_CUT
        clock += shift
        if night and (apart or night.is_over(clock, line.label != "?")):
            night.damaged, damaged = night.damaged + damaged, 0
            yield night
            night = None
        if night is None:
            evenings[evening := _evening(clock)] += 1
            night = LoggedNight(evening, evenings[evening], doubted or run.clock_set is False)
            night.warnings += [apart] if apart else []
        elif restarted:
            night.warnings += _doubts_about_joining(run, clock, shift)
        night.lines.append((clock, line))
        night.usable += [clock] if line.label != "?" else []
        night.damaged, damaged = night.damaged + damaged, 0
    if night:
        night.damaged += damaged
        yield night


def _numbered(lines: Iterable[Line | None]) -> Iterator[tuple[int, Line | None]]:
    """Each line with the number of its run, from 0."""
    number, last_run, last_s = -1, None, 0
    for line in lines:
        if line:
            run = (line.boot, line.uptime_s) if line.boot else line.started
            number += run != last_run or line.start_s <= last_s
            last_run, last_s = run, line.start_s
        yield number, line


def _runs(lines: Iterable[Line | None]) -> list[_Run]:
    """Each run, timed by the latest that the log knows of its boot's clock."""
    runs: dict[int, _Run] = {}
    boots: dict[str | None, _Run] = {}  # the last run of each
    for number, line in _numbered(lines):
        if line:
            usable = runs[number].usable_minutes if number in runs else 0
            usable += line.label != "?" and line.start_s < 12 * 3600
            was_set = line.boot and line.boot in boots and boots[line.boot].clock_set
            booted = line.started - timedelta(seconds=line.uptime_s)
            run = _Run(line.started, line.boot, booted, bool(was_set) or line.clock_set, usable)
            runs[number] = boots[line.boot] = run
    for run in runs.values():
        last = boots[run.boot]
        # A clock that was right also jumps forward, when a virtual machine has been paused.
        if run.boot and (not run.clock_set or last.booted < run.booted):
            run.started = last.booted + (run.started - run.booted)
            run.clock_set = last.clock_set
    return list(runs.values())


def _why_apart(
    night: LoggedNight, before: _Run, run: _Run, clock: datetime, behind: timedelta
) -> str | None:
    """The warning, if the clock cannot be trusted to join this run to the night so far."""
    if run.boot != before.boot and run.clock_set is False:
        return (
            "The computer was restarted, and no network or battery set its clock. The date and "
            "the times may be wrong. After a power cut, this is the rest of the night before it."
        )
    if behind > _POWER_CUT:
        return (
            f"The clock went back from {night.lines[-1][0]:%Y-%m-%d %H:%M} before this night, "
            "so its date, or that of the night before it, is wrong."
        )
    if run.boot != before.boot and before.clock_set is False:
        return "The clock was not set before this restart, so earlier minutes are reported apart."
    if (
        run.clock_set is None
        and min(len(night.usable), run.usable_minutes) > _WHOLE_NIGHT_MINUTES
        and not night.is_over(clock, usable=True)
    ):
        return (
            f"The stream restarted at {clock:%H:%M} after a whole night, and ran for another. The "
            "clock had probably stopped between them, so this night's date and times are wrong."
        )
    return None


def _doubts_about_joining(run: _Run, clock: datetime, shift: timedelta) -> Iterator[str]:
    if shift > MINUTE:
        yield (
            "The clock was behind after a restart, so the later minutes follow on directly, "
            "and their clock times are too early."
        )
    if run.clock_set is None:
        yield (
            f"The stream restarted at {clock:%H:%M}, and this log does not say whether the clock "
            "was right. If the computer was switched off then, these may be two nights."
        )


def _evening(clock: datetime) -> date:
    return (clock - 12 * _HOUR).date()
