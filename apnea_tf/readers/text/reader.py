"""From a table whose columns have their roles to a Recording."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers import limits
from apnea_tf.readers.channels import Signal, make_channel, words
from apnea_tf.readers.refusals import naming
from apnea_tf.readers.text import beat_times, grid
from apnea_tf.readers.text.cells import STAMP
from apnea_tf.readers.text.clock import Clock, read_clock, stated_unit, typical_step, unit_matching
from apnea_tf.readers.text.headings import seconds_in
from apnea_tf.readers.text.layout import Column, Layout, find_layout
from apnea_tf.readers.text.roles import Roles, assign_roles
from apnea_tf.readers.text.stamps import parse_datetime
from apnea_tf.readers.text.table import read_columns
from apnea_tf.readers.text.values import looks_like_intervals, qrs_votes
from apnea_tf.recording import Channel, Recording

_RATE_TOLERANCE = 0.05
_HOLD_S = 5
_UNIT_NAMES = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}


def read_text(
    path: Path,
    kind: str | None = None,
    fs: float | None = None,
    channel: str | None = None,
    wanted: Collection[str] | None = None,
) -> Recording:
    with naming(path):
        layout = find_layout(path)
        roles = assign_roles(layout, kind, fs, channel, wanted)
        read = {"ecg": _read_ecg, "rr": _read_intervals, "beats": _read_beats}[roles.kind]
        recording = _first_that_works(
            lambda clock: read(_Job(layout, roles, clock, fs, [*layout.notes])), roles
        )
        limits.check_duration(recording.duration_s)
    by_rate_alone = fs and not (kind or roles.clocks or roles.main.meaning or roles.main.unit)
    if (
        roles.kind == "ecg"
        and by_rate_alone
        and looks_like_intervals(recording.channels["ecg"].samples)
    ):
        doubt = (
            "Because of --fs the values were read as an ECG, but they look like RR intervals. "
            "If they are, pass --kind rr."
        )
        recording = replace(recording, warnings=(*recording.warnings, doubt))
    return recording


@dataclass(frozen=True, eq=False)
class _Job:
    """One attempt at reading the table, timed by one of its time columns or by none."""

    layout: Layout
    roles: Roles
    clock: Column | None
    fs: float | None
    notes: list[str]

    def read(self, *extra: Column | None) -> dict[Column, NDArray]:
        roles = self.roles
        samples = [*roles.companions.values(), *([roles.main] if roles.kind == "ecg" else [])]
        columns = list(dict.fromkeys(filter(None, [roles.main, *samples, roles.date, *extra])))
        listing = roles.main if roles.kind == "rr" else None
        arrays = read_columns(self.layout, columns, self.notes, compact=samples, listing=listing)
        return dict(zip(columns, arrays, strict=True))

    def time(self, column: Column, table: dict[Column, NDArray], unit_s: float) -> Clock:
        """Reads a time column, and turns `table` round if it runs backwards."""
        dates = table[self.roles.date] if self.roles.date else None
        clock = read_clock(column, table[column], unit_s, dates, self.notes)
        if clock.newest_first:
            table.update({key: values[::-1] for key, values in table.items()})
        return clock

    def start(self, clock: Clock | None) -> datetime | None:
        """Local time, as a phone or a preamble writes it, is of more use than Unix time."""
        stamps = [c.cells[0] for c in self.roles.clocks if c.type == STAMP and c is not self.clock]
        local = clock.start if clock and self.clock and self.clock.type == STAMP else None
        starts = [local, *map(parse_datetime, stamps), self.layout.preamble.start]
        return next(filter(None, starts), clock.start if clock else None)

    def recording(
        self,
        duration_s: float,
        start: datetime | None,
        channels: dict[str, Channel],
        beats_s: NDArray[np.float64] | None = None,
    ) -> Recording:
        name, warnings = self.layout.path.stem, tuple(self.notes)
        return Recording(name, duration_s, channels, beats_s, start=start, warnings=warnings)


def _first_that_works(read: Callable[[Column | None], Recording], roles: Roles) -> Recording:
    """A sensor's clock may be reset in the night while the phone's runs on, or the reverse."""
    clocks = roles.clocks if roles.kind != "beats" else []
    if roles.kind == "rr":
        # An app's "elapsed" column may be the sum of the intervals, which hides every dropout.
        clocks = sorted(clocks, key=lambda c: c.type != STAMP and not (c.values[:1] > 1e9).any())
    try:
        return read(clocks[0] if clocks else None)
    except InputError as error:
        if len(clocks) < 2 or "--fs" in str(error):
            raise
        try:
            return read(clocks[1])
        except InputError:
            raise error from None


def _read_ecg(job: _Job) -> Recording:
    roles = job.roles
    fs = job.fs or _stated_rate(job)
    if fs is None and job.clock is None:
        raise _no_rate(job)
    counter = roles.counter if job.clock is None else None
    table = job.read(job.clock, counter)
    rows = len(table[roles.main])

    clock, timing = _timed_grid(job, job.clock, table, fs) if job.clock else (None, None)
    if timing is None:
        if fs is None:
            raise _no_rate(job)
        timing = (
            grid.counted_grid(table[counter], fs, job.notes)
            if counter
            else grid.even_grid(rows, fs)
        )
    stated = _stated_rate(job)
    if job.fs and stated and not _agree(job.fs, stated):
        job.notes.append(
            f"The file states {stated:g} Hz, but {job.fs:g} Hz was passed in and used."
        )

    # What stands above the column may be a title, and so a patient's name.
    is_heading = roles.main.meaning == "ecg" and len(job.layout.columns) > 1
    main = roles.main if is_heading else replace(roles.main, label=f"column {roles.main.index + 1}")
    channels = {"ecg": _channel("ecg", main, timing.place(table[roles.main]), timing.fs)}
    for name, column in roles.companions.items():
        held = _held(table[column], round(_HOLD_S * timing.fs))
        channels[name] = _channel(name, column, timing.place(held), timing.fs)
    return job.recording(channels["ecg"].duration_s, job.start(clock), channels)


def _channel(name: str, column: Column, samples: NDArray, fs: float) -> Channel:
    samples = np.ascontiguousarray(samples, np.float32)
    return make_channel(name, samples, fs, Signal(column.label, column.unit))


def _stated_rate(job: _Job) -> float | None:
    rates = job.layout.preamble.rates
    # Three digits, because `ECG (50 Hz)` is more likely to name a filter.
    in_heading = re.search(r"[(\[@_] ?(\d{3,5}) ?hz", job.roles.main.label, re.IGNORECASE)
    return rates[0] if len(rates) == 1 else float(in_heading[1]) if in_heading else None


def _no_rate(job: _Job) -> InputError:
    if len(rates := job.layout.preamble.rates) > 1:
        cause = f"states several sampling rates ({', '.join(f'{rate:g}' for rate in rates)} Hz)"
    elif job.clock:
        cause = "its time column does not show the sampling rate"
    else:
        cause = "gives no sampling rate, in a preamble or by a time column with a unit"
    return InputError(f"{cause}; pass --fs HZ")


def _agree(fs: float, other_fs: float) -> bool:
    return abs(fs / other_fs - 1) < _RATE_TOLERANCE


def _timed_grid(
    job: _Job, column: Column, table: dict[Column, NDArray], fs: float | None
) -> tuple[Clock | None, grid.Grid | None]:
    """The grid that a time column gives, or None if only the stated rate can be relied on."""
    unit_s = stated_unit(column) or _inferred_unit(typical_step(table[column]), fs, job.notes)
    if unit_s is None:
        return None, None
    clock = job.time(column, table, unit_s)
    if grid.is_too_coarse(clock.seconds):
        job.notes.append("The time stamps are too coarse to show dropouts.")
        return clock, None

    notes: list[str] = []
    timing = grid.stamped_grid(clock.seconds, fs, notes)
    if fs is None or _agree(fs, timing.fs):
        job.notes.extend(notes)
        return clock, timing
    stated = _stated_rate(job)
    shown = f"its time column shows {timing.fs:.5g} Hz"
    if job.fs is None:
        raise InputError(f"states {fs:g} Hz, but {shown}; say which is right with --fs")
    if not (stated and _agree(stated, job.fs)):
        raise InputError(f"{shown}, not the {fs:g} Hz of --fs; leave --fs out")
    job.notes.append(f"The time column shows {timing.fs:.5g} Hz, and was not used.")
    return clock, None


def _inferred_unit(step: float, fs: float | None, notes: list[str]) -> float | None:
    """The unit of an ECG's time column, from how far it advances in a row."""
    if step == 0:
        return None
    if fs and (unit_s := unit_matching(step, 1 / fs, _RATE_TOLERANCE)):
        return unit_s
    if fs and step > 1:
        notes.append(f"The time column has no unit. It was read as {fs * step:.5g} ticks a second.")
        return 1 / (fs * step)
    # Units are 1000 apart, so just one gives a rate between 4 Hz and 4 kHz.
    unit_s = next((unit for unit in (1.0, *_UNIT_NAMES) if step * unit < 0.25), 1.0)
    if unit_s != 1:
        notes.append(
            f"The time column has no unit. It was read as {_UNIT_NAMES[unit_s]}, which gives "
            f"{1 / (step * unit_s):.4g} Hz."
        )
    return unit_s


def _held(values: NDArray, rows: int) -> NDArray:
    """A slower sensor leaves its cells empty between readings. Each is held for up to `rows`."""
    known = np.isfinite(values)
    if known.all():
        return values
    places = np.arange(len(values))
    last = np.maximum.accumulate(np.where(known, places, 0))
    return np.where(places - last <= rows, values[last], np.float32("nan"))


def _read_intervals(job: _Job) -> Recording:
    main = job.roles.main
    table = job.read(job.clock)
    unit_s = seconds_in(main.unit)
    if "samples" in words(f"{main.label} {main.unit}").split():
        if job.fs is None:
            raise InputError("gives its intervals in samples; pass their rate with --fs")
        unit_s = 1 / job.fs
    if not (job.clock or main.meaning):
        _refuse_waveform(table[main])
    unread = np.isnan(table[main])
    table[main] = beat_times.interval_seconds(table[main], unit_s, job.notes)
    if re.search(r"\b(ppi?|pulse)\b", words(main.label)):
        job.notes.append(
            "These are intervals of an optical pulse, which are less exact than an ECG's."
        )

    clock = None
    if job.clock:
        unit_s = stated_unit(job.clock)
        if unit_s is None and (step := typical_step(table[job.clock][np.isfinite(table[main])])):
            unit_s = unit_matching(step, float(np.nanmedian(table[main])), 0.5)
        if unit_s is None and _ticks_evenly(table[job.clock]):
            raise InputError(beat_times.NOT_BEAT_BY_BEAT)
        clock = job.time(job.clock, table, unit_s) if unit_s else None
        if clock is None or clock.seconds[-1] == 0:
            job.notes.append(
                "The time column does not fit the intervals, so dropouts cannot be seen."
            )
            clock = None
    intervals_s, start = table[main], job.start(clock)
    read = np.isfinite(intervals_s)
    if clock:
        limits.check_duration(clock.seconds[-1])
        beats_s, first_s = beat_times.beats_from_log(
            intervals_s[read], clock.seconds[read], job.notes
        )
        row_times_s = clock.seconds - first_s
        if start and start != job.layout.preamble.start:
            start += timedelta(seconds=round(first_s, 3))
    else:
        # Beside other columns, an empty cell may only mean that no beat ended in that row.
        lost = unread & (len(job.layout.columns) == 1)
        beats_s, row_times_s = beat_times.beats_from_list(intervals_s, lost, job.notes)
    return _beat_recording(job, table, beats_s, row_times_s, start)


def _refuse_waveform(values: NDArray[np.float64]) -> None:
    """`--kind rr` holds for every file of a call, so it can reach an ECG."""
    votes = qrs_votes(values)
    # The apnea of Apnea-ECG and UCDDB passes for QRS in at most a third of a night's stretches.
    if len(votes) >= 5 and np.mean(votes) > 0.75:
        raise InputError(
            "looks like an ECG throughout; pass --kind ecg and --fs HZ. "
            "If it does hold intervals, put the heading RR above them"
        )


def _ticks_evenly(times: NDArray[np.float64]) -> bool:
    """Whether a time column is the grid of a resampled series, which no heart keeps."""
    steps = np.diff(times)
    return bool(len(steps) > 20 and np.ptp(steps) < 0.01 * np.median(steps))


def _read_beats(job: _Job) -> Recording:
    main = job.roles.main
    table = job.read()
    values = table[main] if main.type != STAMP else table[main][:, 0]
    table = {column: array[np.isfinite(values)] for column, array in table.items()}
    values = values[np.isfinite(values)]
    if len(values) < 2:
        raise InputError("holds fewer than two beat times")
    counts = main.type != STAMP and not (values % 1).any()
    unit_s = stated_unit(main) or (1 / job.fs if job.fs and counts else 1.0)
    if np.mean(np.diff(values) < 0) > 0.05 and np.mean(np.diff(values) > 0) > 0.05:
        raise InputError("its values do not rise, so they are not beat times; try --kind rr")
    clock = job.time(main, table, unit_s)
    beat_s = float(np.median(np.diff(clock.seconds)))
    if not beat_times.BEAT_S[0] <= beat_s <= beat_times.BEAT_S[1]:
        advice = ". For sample numbers pass --fs; for milliseconds, --fs 1000" if counts else ""
        raise InputError(f"its times are {beat_s:g} s apart, which is no heartbeat{advice}")
    if counts and unit_s == 1 and np.ptp(np.diff(values)):
        raise InputError("its times are whole seconds, which is too coarse for beats")

    # Times that start within the first hour count from the start of the recording.
    first_s = float(values[-1 if clock.newest_first else 0]) * unit_s
    from_start = 0 <= first_s < (60 if main.type == STAMP else 3600) and clock.start is None
    row_times_s = clock.seconds + (first_s if from_start else 0)
    beats_s = np.unique(row_times_s[row_times_s >= 0])
    if (np.diff(row_times_s) <= 0).any():
        job.notes.append("Some beat times were repeated or out of order.")
    return _beat_recording(job, table, beats_s, row_times_s, clock.start or job.start(None))


def _beat_recording(
    job: _Job,
    table: dict[Column, NDArray],
    beats_s: NDArray[np.float64],
    row_times_s: NDArray[np.float64],
    start: datetime | None,
) -> Recording:
    """Readings that come with each beat, such as SpO2, become channels at 1 Hz."""
    duration_s = float(beats_s[-1])
    limits.check_duration(duration_s)
    channels = {}
    for name, column in job.roles.companions.items():
        samples = np.full(int(duration_s) + 1, np.nan, np.float32)
        known = np.isfinite(table[column]) & (row_times_s >= 0) & (row_times_s < len(samples))
        samples[row_times_s[known].astype(np.intp)] = table[column][known]
        channels[name] = _channel(name, column, _held(samples, _HOLD_S), 1.0)
    return job.recording(duration_s, start, channels, beats_s)
