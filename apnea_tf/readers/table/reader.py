"""From a table whose columns have their roles to a Recording that says what it was read from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers import limits
from apnea_tf.readers.channels import NoSuchChannelError, Signal, make_channel, words
from apnea_tf.readers.description import UNKNOWN_DATE_ORDER, described
from apnea_tf.readers.options import Options
from apnea_tf.readers.refusals import listed, quoted
from apnea_tf.readers.table import beat_times, grid, values
from apnea_tf.readers.table.choice import choose_table
from apnea_tf.readers.table.clock import (
    Clock,
    Seconds,
    inferred_unit,
    read_clock,
    stated_unit,
    typical_step,
    unit_matching,
)
from apnea_tf.readers.table.columns import BLANK, HEAD_ROWS, NUMBER, STAMP, TEXT, Column, Table
from apnea_tf.readers.table.headings import OXIMETER, seconds_in
from apnea_tf.readers.table.roles import Roles, assign_roles, suggested_flags
from apnea_tf.readers.table.stamps import has_date, parse_start
from apnea_tf.recording import PLAUSIBLE_S, Recording

_RATE_TOLERANCE = 0.05
_MOST_HEADINGS = 30
_SLOWEST_STEP_S = 10
"""A fall in SpO2 lasts about 20 s, so readings further apart than this miss it."""


def read_tables(tables: Sequence[Table], name: str, source: str, options: Options) -> Recording:
    """The recording in a file's tables. `source` names the format, for the description."""
    table, options = choose_table(tables, options)
    others = [other.name for other in tables if other is not table]
    try:
        return replace(_read_table(table, source, others, options), name=name)
    except NoSuchChannelError:
        raise
    except InputError as error:
        found = listed((column.name for column in table.columns), _MOST_HEADINGS)
        error.args = (f"{error}. Found {found}; to name one, try {suggested_flags(table)}",)
        raise


def _read_table(table: Table, source: str, others: list[str], options: Options) -> Recording:
    roles = assign_roles(table, options)
    clocks = roles.clocks if roles.kind != "beats" else []
    if roles.kind == "rr":
        # An app's "elapsed" column may be the sum of the intervals, which hides every dropout.
        clocks = sorted(clocks, key=lambda c: c.type != STAMP and (c.values < 1e9).all())
    # A sensor's clock may be reset in the night while the phone's runs on, or the reverse.
    attempts = [(roles, clock) for clock in list[Column | None](clocks[:2]) or [None]]
    if roles.kind == "rr" and roles.sensors and clocks and not options.kind:
        attempts.append((replace(roles, kind=None, heart=[]), clocks[0]))
    errors: list[InputError] = []
    for roles, clock in attempts:
        job = _Job(table, roles, clock, options, [*table.notes], {})
        if errors and not roles.heart:
            job.notes.append(f"The file's intervals were not used: {errors[0]}.")
        read = {"rr": _read_intervals, "beats": _read_beats}.get(roles.kind or "", _read_samples)
        try:
            recording = read(job)
            limits.check_duration(recording.duration_s)
            break
        except InputError as error:
            errors.append(error)
            if len(errors) == len(attempts) or re.search("--fs|limit of", str(error)):
                raise errors[0] from None
    used = {column.index for column in job.rows}
    idle = [column for column in table.columns if column.index not in used]
    source += f", {table.name}" if others else ""
    if clock and clock.index in used:
        step_s = 0 if roles.heart else typical_step(clock.values) * (stated_unit(clock) or 0)
        source += f", timed by {quoted(job.title(clock))}"
        source += f" every {step_s:.0f} s" if step_s > 1.5 else ""
    elif unread := [quoted(c.name) for c in idle if c.meaning == "time" and c.type == TEXT]:
        job.notes.append(f"The times in {unread[0]} could not be read, so dropouts cannot be seen.")
    if (spo2 := roles.sensors.get("spo2")) and not (spo2.meaning or "spo2" in options.names):
        job.notes.append(
            f"No heading is known to mean SpO2. By its values, {quoted(job.title(spo2))} was "
            "taken for it. If that is wrong, name the column with --channel spo2=NAME."
        )
    unused = [job.title(column) for column in idle if column.type in (NUMBER, STAMP)]
    beats = listed(job.title(column) for column in roles.heart)
    beats = f"{'intervals' if roles.kind == 'rr' else 'times'} in {beats}"
    recording = replace(recording, warnings=tuple(job.notes))
    return described(recording, source, beats, [*unused, *others])


@dataclass(frozen=True, eq=False)
class _Job:
    """One attempt at reading the table, timed by one of its time columns or by none."""

    table: Table
    roles: Roles
    clock: Column | None
    options: Options
    notes: list[str]
    rows: dict[Column, NDArray]

    def title(self, column: Column) -> str:
        """A line that was taken for headings may be a title, and so a patient's name."""
        columns = self.table.columns
        known = any(c.meaning for c in columns) or self.options.names
        brief = len(columns) > 1 or len(words(column.label).split()) <= 2
        return column.name if known and brief else f"column {column.index + 1}"

    def load(self, row_s: float, *extra: Column | None) -> None:
        """Fills `rows`, unless so many rows of about `row_s` each are past a limit."""
        roles, count = self.roles, self.table.rows
        if count > HEAD_ROWS and row_s:
            limits.check_channel(count, 1 / row_s)
        columns = list(filter(None, [*roles.heart, *roles.sensors.values(), roles.date, *extra]))
        lists = roles.heart if roles.kind == "rr" else []
        self.rows.update(self.table.load(columns, lists, self.notes))
        signals = roles.heart[:1] or [c for name, c in roles.sensors.items() if name != "pulse"]
        # A lone lead that is marked as off throughout is still a recording.
        lone = "ecg" in (self.options.kind, signals[0].meaning) and len(self.table.columns) == 1
        if not lone and all(not c.values.size and np.isnan(self.rows[c]).all() for c in signals):
            raise MissingInputError(f"its column {quoted(signals[0].name)} is empty")

    def time(self, column: Column, unit_s: float) -> Clock:
        """Reads a time column, and keeps the rows that it times, in their order."""
        dates = self.rows[self.roles.date] if self.roles.date else None
        clock = read_clock(column, self.rows[column], unit_s, dates, self.notes)
        self.rows.update({key: array[clock.rows] for key, array in self.rows.items()})
        return clock

    def recording(self, clock: Clock | None, duration_s: float, later_s: float = 0) -> Recording:
        """One with its start. A phone's or a header's local time is of more use than Unix time."""
        stated, own = self.table.header.start, clock.start if clock else None
        examples = [column.example for column in self.roles.clocks if column.type == STAMP]
        if self.clock and self.clock.type == STAMP:  # Beside it, a bare `02:59` is a lap's time.
            examples = [example for example in examples if len(example) > len("mm:ss")]
        if own is None or (isinstance(own, datetime) and self.clock and self.clock.type != STAMP):
            own = next(filter(None, [*map(parse_start, examples), stated]), own)
        if isinstance(own, time) and isinstance(stated, datetime):
            own = datetime.combine(stated, own, stated.tzinfo)
            own += timedelta(days=round((stated - own) / timedelta(days=1)))
        if isinstance(own, time) and (self.roles.date or any(map(has_date, examples))):
            self.notes.append(UNKNOWN_DATE_ORDER)
        start, of_day = (None, own) if isinstance(own, time) else (own, None)
        if start and start.tzinfo and self.table.header.zone:
            start = start.astimezone(self.table.header.zone)
        texts = " ".join([*examples, *([self.roles.date.example] if self.roles.date else [])])
        found = re.search(r"\b(\d\d?)[/-](\d\d?)[/-](\d{4})\b", texts)
        written = (int(found[1]), int(found[2]), int(found[3])) if found else None
        recording = Recording("", duration_s, start=start, time_of_day=of_day, written_date=written)
        return recording.starting_later(0 if own is stated else round(later_s, 3))

    def with_channels(self, recording: Recording, timing: grid.Grid) -> Recording:
        """Adds the ECG and the other sensors."""
        ecg = {"ecg": self.roles.heart[0]} if self.roles.kind == "ecg" else {}
        channels = {}
        for name, column in (ecg | self.roles.sensors).items():
            samples = self.rows[column]
            if name != "ecg" and column.filled < 0.5:
                samples = timing.hold(samples)
            samples = np.ascontiguousarray(timing.place(samples), np.float32)
            signal = Signal(self.title(column), column.unit)
            channels[name] = make_channel(name, samples, timing.fs, signal)
        return replace(recording, channels=channels)


def _read_samples(job: _Job) -> Recording:
    roles, column, passed = job.roles, job.clock, job.options.fs
    main = [*roles.heart, *roles.sensors.values()][0]
    # Three digits, because `ECG (50 Hz)` is more likely to name a filter.
    in_heading = re.findall(r"[(\[@_] ?(\d{3,5}) ?hz", main.label.lower())
    rates = job.table.header.rates or tuple(map(float, in_heading))
    stated = rates[0] if len(rates) == 1 else None
    if fs := passed or stated:
        limits.check_rate(fs)
    if passed and stated and not _agree(passed, stated):
        job.notes.append(
            f"The file states {stated:g} Hz, but {passed:g} Hz was passed in and used."
        )
    if len(rates) > 1:
        cause = f"states several sampling rates ({', '.join(f'{rate:g}' for rate in rates)} Hz)"
    elif column or any(c.meaning == "time" for c in job.table.columns):
        cause = "its time column does not show the sampling rate"
    else:
        cause = "gives no sampling rate, in a preamble or by a time column with a unit"
    no_rate = InputError(f"{cause}; pass --fs HZ")
    if not (fs or column or main.type == BLANK):
        raise no_rate

    step, unit_s = typical_step(column.values) if column else 0, column and stated_unit(column)
    if step and not unit_s:
        unit_s = inferred_unit(
            step, fs, {*roles.sensors} <= OXIMETER and not roles.heart, job.notes
        )
    job.load(1 / fs if fs else step * (unit_s or 0), column or roles.counter)
    clock = job.time(column, unit_s) if column and unit_s else None
    timing = _timed_grid(job, clock.seconds, stated) if clock else None
    if timing is None:
        if fs is None:
            raise no_rate
        counter = job.rows[roles.counter] if roles.counter and not column else None
        timing = grid.counted_grid(len(job.rows[main]), counter, fs, job.notes)

    by_rate_alone = passed and not (job.options.kind or column or main.meaning or main.unit)
    if roles.kind and by_rate_alone and values.looks_like_intervals(job.rows[main]):
        job.notes.append(
            "Because of --fs the values were read as an ECG, but they look like RR intervals. "
            "If they are, pass --kind rr."
        )
    return job.with_channels(job.recording(clock, timing.count / timing.fs), timing)


def _agree(fs: float, other_fs: float) -> bool:
    return abs(fs / other_fs - 1) < _RATE_TOLERANCE


def _timed_grid(job: _Job, seconds: Seconds, stated: float | None) -> grid.Grid | None:
    """The grid that a time column gives, or None if only the stated rate can be relied on."""
    if grid.is_too_coarse(seconds):
        job.notes.append("The time stamps are too coarse to show dropouts.")
        return None
    step_s = typical_step(seconds)
    if not job.roles.heart and step_s > 0.9:
        if step_s > _SLOWEST_STEP_S:
            raise MissingInputError(
                f"has a reading every {step_s:,.0f} s; to score, they must be at most "
                f"{_SLOWEST_STEP_S} s apart"
            )
        return grid.readings_grid(seconds, round(seconds[-1]) + round(step_s), round(step_s))

    passed, notes = job.options.fs, list[str]()
    timing = grid.stamped_grid(seconds, fs := passed or stated, notes)
    if fs is None or _agree(fs, timing.fs):
        job.notes.extend(notes)
        return timing
    shown = f"its time column shows {timing.fs:.5g} Hz"
    if passed is None:
        raise InputError(f"states {fs:g} Hz, but {shown}; say which is right with --fs")
    if not (stated and _agree(stated, passed)):
        raise InputError(f"{shown}, not the {fs:g} Hz of --fs; leave --fs out")
    job.notes.append(f"The time column shows {timing.fs:.5g} Hz, and was not used.")
    return None


def _read_intervals(job: _Job) -> Recording:
    main, column = job.roles.heart[0], job.clock
    unit_s = seconds_in(main.unit)
    if "1024" in main.label:
        unit_s = 1 / 1024
    elif "samples" in words(f"{main.label} {main.unit}").split():
        if job.options.fs is None:
            raise InputError("gives its intervals in samples; pass their rate with --fs")
        unit_s = 1 / job.options.fs
    job.load((values.typical_interval(main.values) or PLAUSIBLE_S[0]) * main.filled, column)
    if not (column or main.meaning) and values.is_ecg_throughout(job.rows[main][:, 0]):
        raise InputError(
            "looks like an ECG throughout; pass --kind ecg and --fs HZ. "
            "If it does hold intervals, put the heading RR above them"
        )
    if re.search(r"\b(ppi?|pulse|ppg)\b", words(main.label)):
        job.notes.append(
            "These are intervals of an optical pulse, which are less exact than an ECG's."
        )
    stacked = np.hstack([job.rows[each] for each in job.roles.heart])
    job.rows[main] = beat_times.interval_seconds(stacked, unit_s, job.notes)
    clock = _interval_clock(job, column, job.rows[main]) if column else None

    intervals_s, first_s = job.rows[main], 0.0
    is_read = np.isfinite(intervals_s)
    if clock:
        rows = np.nonzero(is_read)[0]
        beats_s, first_s = beat_times.beats_from_log(
            intervals_s[is_read], clock.seconds[rows], job.notes
        )
        counts_on = clock.first_s < 3600 or "elapsed" in words(column.label if column else "")
        if job.table.header.start and not clock.start and counts_on:
            # The stamps count from the header's start, so the time before the first beat is kept.
            lead_s = max(0.0, clock.first_s + first_s)
            beats_s, first_s = beats_s + lead_s, first_s - lead_s
        row_times_s = clock.seconds - first_s
    else:
        is_read[:, 0] = True
        # Beside other columns, an empty cell may only mean that no beat ended in that row.
        lost = np.isnan(stacked[is_read]) & (len(job.table.columns) == 1)
        beats_s, ends_s = beat_times.beats_from_list(intervals_s[is_read], lost, job.notes)
        row_times_s = ends_s[np.cumsum(is_read.sum(axis=1)) - 1]
    return _with_beats(job, job.recording(clock, 0, first_s), beats_s, row_times_s)


def _interval_clock(job: _Job, column: Column, intervals_s: Seconds) -> Clock | None:
    unit_s = stated_unit(column)
    if unit_s is None:
        times = job.rows[column][
            np.isfinite(intervals_s).any(axis=1) & np.isfinite(job.rows[column])
        ]
        steps = np.diff(times)
        step = min(typical_step(times), np.median(np.abs(steps[steps != 0]))) if steps.any() else 0
        unit_s = unit_matching(step, 1.5 * float(np.nanmedian(intervals_s)), 0.7)
        if unit_s is None and len(steps) > 20 and np.ptp(steps) < 0.01 * step:
            raise InputError(beat_times.NOT_BEAT_BY_BEAT)
    if unit_s and np.ptp(column.values):
        return job.time(column, unit_s)
    del job.rows[column]
    job.notes.append("The time column does not fit the intervals, so dropouts cannot be seen.")
    return None


def _read_beats(job: _Job) -> Recording:
    main, fs = job.roles.heart[0], job.options.fs
    counts = main.type != STAMP and not (main.values % 1).any()
    unit_s = stated_unit(main) or (1 / fs if fs and counts else 1.0)
    steps = np.diff(main.values)
    if len(steps) and min(np.mean(steps < 0), np.mean(steps > 0)) > 0.05:
        raise InputError("its values do not rise, so they are not beat times; try --kind rr")
    job.load(min(max(typical_step(main.values) * unit_s, PLAUSIBLE_S[0]), 1) * main.filled)
    known = np.isfinite(job.rows[main] if main.type != STAMP else job.rows[main][:, 0])
    job.rows.update({column: array[known] for column, array in job.rows.items()})
    if known.sum() < 2:
        raise InputError("holds fewer than two beat times")
    clock = job.time(main, unit_s)
    steps = np.diff(clock.seconds)
    if not PLAUSIBLE_S[0] <= (beat_s := float(np.median(steps))) <= PLAUSIBLE_S[1]:
        advice = ". For sample numbers pass --fs; for milliseconds, --fs 1000" if counts else ""
        raise InputError(f"its times are {beat_s:g} s apart, which is no heartbeat{advice}")
    if np.ptp(steps) and not (steps % 1).any():
        raise InputError("its times are whole seconds, which is too coarse for beats")
    if (steps <= 0).any():
        job.notes.append("Some beat times were repeated or out of order.")
    # Times that start within the first hour count from the start of the recording.
    from_start = 0 <= clock.first_s < 3600 and clock.start is None
    row_times_s = clock.seconds + (clock.first_s if from_start else 0)
    beats_s = np.unique(row_times_s[row_times_s >= 0])
    return _with_beats(job, job.recording(clock, 0), beats_s, row_times_s)


def _with_beats(job: _Job, timed: Recording, beats_s: Seconds, row_times_s: Seconds) -> Recording:
    """Readings that come with each beat, such as SpO2, become channels at 1 Hz."""
    duration_s = float(beats_s[-1])
    timing = grid.readings_grid(row_times_s, duration_s + 1, 1)
    return job.with_channels(replace(timed, duration_s=duration_s, beat_times_s=beats_s), timing)
