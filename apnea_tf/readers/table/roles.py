"""Decides what a table holds and in which columns: by flags, then headings, then values."""

import re
from dataclasses import dataclass, replace

import numpy as np

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers.channels import (
    Signal,
    choose_channels,
    find_label,
    find_pulse,
    is_voltage,
    words,
)
from apnea_tf.readers.options import Options
from apnea_tf.readers.refusals import listed, quoted
from apnea_tf.readers.table import values
from apnea_tf.readers.table.beat_times import HEART_RATE_ONLY
from apnea_tf.readers.table.choice import says_corrected
from apnea_tf.readers.table.clock import stated_unit, typical_step
from apnea_tf.readers.table.columns import BLANK, NUMBER, STAMP, TEXT, Column, Header, Table
from apnea_tf.readers.table.headings import (
    HEARTS,
    OXIMETER,
    SENSORS,
    SIGNALS,
    meaning_of,
    seconds_in,
    spaced,
)
from apnea_tf.recording import PLAUSIBLE_S

_NO_SIGNAL = "no ECG channel, beats, SpO2 or breathing signal"
_PULSE_WAVE = (
    "no ECG channel: {} is a pulse wave (PPG), and the models know only an ECG's beats. "
    "Export the device's intervals or SpO2 instead"
)


@dataclass(frozen=True, eq=False)
class Roles:
    """Each column's part. One that has none is reported as unused.

    Attributes:
        kind: What `heart` holds: "ecg", "rr" or "beats"; None in a table of other sensors alone.
        heart: One column, or for intervals each that a row's several go into.
        clocks: The best comes first.
    """

    kind: str | None
    heart: list[Column]
    sensors: dict[str, Column]
    clocks: list[Column]
    counter: Column | None
    date: Column | None


def assign_roles(table: Table, options: Options) -> Roles:
    """The one way to read the table, or a refusal that names the flag to choose between several."""
    columns, labels = list(table.columns), [column.name for column in table.columns]
    named = {role: columns[find_label(labels, name)] for role, name in options.names.items()}
    if len(columns) == 1 and options.kind and not named and columns[0].meaning not in SENSORS:
        named["ecg"] = columns[0]
    free = [column for column in columns if column not in named.values()]
    date = next((c for c in free if c.type == STAMP and not c.values.any()), None)
    counters = [c for c in free if _is_counter(c) and len(columns) > 1]
    clocks = [c for c in free if c is not date and c not in counters and _is_clock(c)]
    clocks.sort(key=_resolution, reverse=True)
    signals = [c for c in free if c is not date and c not in counters + clocks]

    sensors = _sensors(signals, named, options)
    headed = any(c.meaning in (*HEARTS, *SENSORS) and not _is_an_alarm(c) for c in signals)
    times = clocks or [counter for counter in counters if counter.meaning == "time"]
    slow = times and typical_step(times[0].values) * (stated_unit(times[0]) or 1) > 0.9
    if slow and not (named or headed or options.kind):
        sensors = _oximeter_by_values(signals) or sensors
    _refuse_mixtures(free, bool(clocks))
    main = sensors.pop("ecg", None) or _heart(
        signals, clocks, bool(sensors.keys() & SENSORS), table, options
    )
    for column in filter(None, [main, *sensors.values()]):
        if column.type == TEXT or (column.type == STAMP and column is not main):
            raise InputError(f"{quoted(column.name)} does not hold plain numbers")
    clocks = [clock for clock in clocks if clock is not main]
    # With a row a beat or a row a second, whole seconds look like a count of the rows.
    timers = [c for c in counters if c.meaning != "counter" and np.diff(c.values).min() >= 0]
    counter = next(iter(counters), None)
    if main is None:
        seconds = [t for t in timers if t.meaning and {*sensors} <= OXIMETER]
        return Roles(None, [], sensors, clocks + seconds, counter, date)

    if main.meaning == "heart rate" and not (main.values.size and np.median(main.values) > 250):
        raise MissingInputError(HEART_RATE_ONLY)
    main = replace(main, unit=main.unit or table.header.unit)
    kind = options.kind or _kind_of(main, clocks, table.header, options)
    if kind != "beats" and main.type == STAMP:
        raise InputError(f"holds only times; if they are beats, pass --kind beats, not {kind}")
    heart = [main]
    if kind == "rr":
        clocks += [timer for timer in timers if (np.diff(timer.values) != 1).any()]
        heart += _further_intervals(main, signals, "ecg" in named, bool(clocks))
    return Roles(kind, heart, sensors, clocks, counter, date)


def _sensors(
    signals: list[Column], named: dict[str, Column], options: Options
) -> dict[str, Column]:
    """The columns that the user named, and those whose headings name a wanted sensor."""
    offered = [c for c in signals if c.meaning in SENSORS and c.type != TEXT]
    offered = [c for c in offered if c.meaning != "spo2" or values.spo2_share(c)]
    offered.sort(key=_merit, reverse=True)
    chosen = choose_channels(
        [Signal(c.label, c.unit) for c in offered],
        [role for role in SENSORS if role in (options.wanted or SENSORS)],
        probe=lambda index: offered[index].values,
    )
    sensors = {role: offered[index] for role, index in chosen.items()} | named
    if "spo2" in sensors and "pulse" not in sensors:
        rates = [c for c in signals if c.type == NUMBER and c not in sensors.values()]
        if (index := find_pulse([Signal(spaced(c.label), c.unit) for c in rates])) is not None:
            sensors["pulse"] = rates[index]
    return sensors


def _is_an_alarm(column: Column) -> bool:
    """On or off, under a heading that says more than SpO2, as `SpO2 Reminder` does."""
    # "SpO2" itself is split into two words.
    says_more = column.meaning == "spo2" and len(words(column.label).split()) > 2
    return says_more and bool(np.isin(column.values, (0, 1)).all())


def _oximeter_by_values(signals: list[Column]) -> dict[str, Column]:
    """Under headings in any language: the one column that behaves as SpO2, next to a pulse."""
    found = [c for c in signals if c.meaning is None and values.behaves_as_spo2(c.values)]
    for column in signals if len(found) == 1 else ():
        is_pulse = column.meaning in (None, "heart rate") and values.could_be_pulse(column.values)
        if is_pulse and abs(column.index - found[0].index) == 1:
            return {"spo2": found[0], "pulse": column}
    return {}


def suggested_flags(table: Table) -> str:
    """The `--channel` that the values make likeliest, for a refusal."""
    numbers = [c for c in table.columns if c.type == NUMBER and not _is_clock(c)]
    for column in numbers:
        if column.meaning in (None, "spo2") and values.behaves_as_spo2(column.values):
            return f"--channel spo2={column.index + 1}"
    unknown = [column for column in numbers if column.meaning is None]
    for column in unknown:
        if values.looks_like_intervals(column.values):
            return f"--channel {column.index + 1} --kind rr"
        if values.has_qrs_complexes(column.values):
            return f"--channel ecg={column.index + 1}"
    return "--channel ROLE=NAME, as in spo2=2"


def _refuse_mixtures(columns: list[Column], timed: bool) -> None:
    """A table in long form has a column that says whose, or which signal's, each row is."""
    headed = SIGNALS & {column.meaning for column in columns}
    for column in columns:
        signals = {meaning_of(text) for text in column.texts if len(text) > 1} & SIGNALS
        owners = "subject|patient|participant" + "|device$|record$" * bool(column.texts)
        owner = re.match(owners, column.label.lower())
        varies = len(column.texts) > 1 or bool(column.values.size and np.ptp(column.values))
        if varies and ((signals and not headed) or (owner and not timed)):
            raise InputError(
                f"mixes several series, which its {quoted(column.name)} tells apart; "
                "save the rows of one by themselves"
            )


def _heart(
    signals: list[Column], clocks: list[Column], has_sensors: bool, table: Table, options: Options
) -> Column | None:
    """The column of ECG, intervals or beats; None if the other sensors are all there is."""
    kind = options.kind
    headed = [c for c in signals + clocks if c.meaning in ([kind] if kind else HEARTS)]
    headed = [c for c in headed if c.type != STAMP or c.meaning == "beats"]  # `Interval Time`
    if has_sensors and not kind:  # Beside SpO2, `RR` may well be the respiratory rate.
        headed = [c for c in headed if c.values.size and not values.could_be_breaths(c)]
        # A constant is a lead that is off, or the logger's own interval.
        headed = [c for c in headed if _varies(c) or (c.meaning != "ecg" and not clocks)]
    if any(_is_a_row_a_beat(c, clocks) for c in headed):  # Then `ECG` is some figure of each beat.
        headed = [c for c in headed if c.meaning != "ecg"]
    if headed:
        headed.sort(key=lambda c: (c.type in (BLANK, TEXT), HEARTS.index(c.meaning or "")))
        alike = [c for c in headed if c.meaning == headed[0].meaning and c.type == headed[0].type]
        alike = [c for c in alike if not any(_continues(before, c) for before in alike)]
        if alike[0].meaning == "ecg":
            alike = [c for c in alike if _varies(c)] or alike
            return alike[choose_channels([Signal(c.label, c.unit) for c in alike]).get("ecg", 0)]
        return max(alike, key=_merit)

    # Above a lone column, a word such as `HRV` or `artefacts` is a title.
    vague = (None, "other") if len(table.columns) == 1 else (None,)
    unknown = [c for c in signals if c.type == NUMBER and c.meaning in vague]
    unknown = [c for c in unknown if not any(_continues(before, c) for before in unknown)]
    # Constants and on/off flags are no signal, unless there is nothing else.
    varied = [c for c in unknown if _varies(c)]
    slow = any(_step_s(clock) > PLAUSIBLE_S[0] for clock in clocks)
    if has_sensors and not kind:
        varied = unknown = [c for c in varied if not slow and values.has_qrs_complexes(c.values)]
        if not varied:
            return None
    meanings = {c.meaning: c for c in signals if c.meaning not in (None, "other")}
    # Beside heart rate, in rows a second or so apart, an unknown column is pace or altitude.
    if "heart rate" in meanings and kind != "rr":
        timed = [c for c in varied if values.keeps_pace_with(c, meanings["heart rate"])]
        varied = timed or [c for c in varied if not slow and len(np.unique(c.values)) >= 10]
    if not varied and "pulse wave" in meanings:
        raise MissingInputError(_PULSE_WAVE.format(quoted(meanings["pulse wave"].name)))
    if not varied and "heart rate" in meanings:
        raise MissingInputError(HEART_RATE_ONLY)
    empty = [column for column in signals if column.type == BLANK and column.label]
    only_times = clocks and not (varied or meanings or empty or kind)
    if (clocks and kind == "beats") or (only_times and (not unknown or _could_be_beats(clocks[0]))):
        return clocks[0]
    candidates = [c for c in varied if is_voltage(c.unit)] or varied or unknown or empty[:1]
    if len(candidates) > 1:
        raise InputError("does not say which column is the ECG, the intervals or another sensor")
    if candidates:
        return candidates[0]
    raise MissingInputError("no column of RR intervals" if kind == "rr" else _NO_SIGNAL)


def _merit(column: Column) -> tuple[float, ...]:
    """Of columns named for one signal, the signal is the one that behaves so and says no more."""
    fits = values.spo2_share(column) > 0.7 if column.meaning == "spo2" else _has_intervals(column)
    extra_words = len(words(spaced(column.label)).split()) - len(words(column.unit).split())
    live = column.type != BLANK, fits or column.meaning not in ("rr", "spo2"), _varies(column)
    return *live, says_corrected(column.label), -extra_words, bool(column.unit)


def _varies(column: Column) -> bool:
    return len(np.unique(column.values[:: len(column.values) // 20_000 | 1])) > 2


def _is_a_row_a_beat(column: Column, clocks: list[Column]) -> bool:
    beat_s = column.meaning == "rr" and values.typical_interval(column.values)
    return bool(beat_s and clocks and _times(clocks[0], column, beat_s, spiky=True))


def _has_intervals(column: Column) -> bool:
    return values.typical_interval(column.values[column.values > 0]) is not None


def _continues(first: Column, later: Column) -> bool:
    """Whether a column takes a packet's further intervals: `rr2` after `rr1`, in fewer rows."""
    return _is_sibling(first, later) and _listed(later) < 0.98 * _listed(first)


def _is_sibling(first: Column, later: Column) -> bool:
    stems = [re.sub(r"[\W\d_]", "", column.label).lower() for column in (first, later)]
    same_name = stems[1] in ("", stems[0], f"{stems[0]}b") or stems[1][:-1] == stems[0][:-1] != ""
    fits = _has_intervals(first) and (_has_intervals(later) or _listed(later) == 0)
    # Under any heading of intervals, a sparser column is more of them, unless it is a cleaned copy.
    overflow_column = later.meaning == "rr" and _listed(later) < 0.9 * _listed(first)
    overflow_column &= same_name or not (says_corrected(later.label) or stems[1].startswith("nn"))
    alike = (same_name and fits) or (overflow_column and (same_name or fits))
    return later.index > first.index and later.type != TEXT and alike


def _listed(column: Column) -> float:
    return column.filled * float(np.mean(column.values > 0)) if column.values.size else 0.0


def _further_intervals(
    main: Column, signals: list[Column], by_name: bool, timed: bool
) -> list[Column]:
    siblings = [column for column in signals if _is_sibling(main, column)]
    further = [column for column in siblings if _continues(main, column)]
    if by_name or further == siblings:
        return further
    if timed:  # The stamps will show if the columns are not one series.
        return siblings
    raise InputError(
        f"has intervals in {listed(c.name for c in [main, *siblings])}, which may be one series "
        "or several. Name one with --channel, or save them as a single column"
    )


def _kind_of(main: Column, clocks: list[Column], header: Header, options: Options) -> str:
    if main.meaning == "beats" and not _is_clock(main) and "rr" in words(main.label).split():
        return "rr"  # `RR time` and `RR (samples)` are said of intervals too.
    if main.meaning in HEARTS:
        return main.meaning
    if _is_clock(main):
        if _could_be_beats(main):
            return "beats"
        raise InputError(
            "holds only a rising series. If it lists beats, pass --kind beats, "
            "with --fs if it counts samples"
        )
    kind = "ecg" if is_voltage(main.unit) else _kind_by_values(main, clocks, header, options.fs)
    if kind == "ecg" and "ecg" not in {*header.mentions, *options.names}:
        if "pulse wave" in header.mentions:
            raise MissingInputError(_PULSE_WAVE.format("by its header it"))
        if "other sensor" in header.mentions:
            raise InputError(
                "its header speaks of another sensor; if it is an ECG, pass --kind ecg"
            )
    return kind


def _kind_by_values(main: Column, clocks: list[Column], header: Header, fs: float | None) -> str:
    """The last resort, for a column with no heading or flag to tell."""
    beat_s, spiky = values.typical_interval(main.values), values.mostly_has_qrs(main.values)
    if beat_s and (seconds_in(main.unit) or any(_times(c, main, beat_s, spiky) for c in clocks)):
        return "rr"
    rated = bool(fs or header.rates)
    beat_like = bool(clocks) and _could_be_beats(clocks[0]) and not rated
    if clocks and (beat_like or _step_s(clocks[0]) > PLAUSIBLE_S[0]):
        if values.could_be_pulse(main.values):
            raise MissingInputError(HEART_RATE_ONLY)
        if beat_like:
            raise InputError("its rows are a heartbeat apart; pass --kind beats, rr or ecg")
        raise MissingInputError(_NO_SIGNAL)
    ticks = typical_step(clocks[0].values) if clocks and not stated_unit(clocks[0]) else 0
    if (clocks or fs) and (rated or spiky or not values.is_resting(beat_s) or ticks != 1000):
        return "ecg"
    if beat_s is None:
        if values.could_be_pulse(main.values) and not (rated or spiky):
            raise InputError(
                "looks like heart rate without beats, which cannot be scored. If it is an ECG or "
                "SpO2, pass its sampling rate with --fs"
            )
        return "ecg"
    says_ecg, resting = "ecg" in header.mentions, values.is_resting(beat_s) and not spiky
    if ("rr" in header.mentions and not (spiky and rated)) or (resting and not (says_ecg or rated)):
        return "rr"
    if rated and (says_ecg or not resting or "pulse wave" in header.mentions):
        return "ecg"
    raise InputError("could be RR intervals or ECG samples. Pass --kind rr, or for an ECG --fs HZ")


def _is_counter(column: Column) -> bool:
    """Counts rows, perhaps wrapping round or skipping some."""
    counts = column.values
    if column.type != NUMBER or len(counts) < 2 or seconds_in(column.unit):
        return False
    if column.meaning == "counter":
        return True
    if column.meaning in ("rr", *SENSORS) or (column.meaning == "ecg" and len(column.label) > 1):
        return False
    return counts[0] < 1e9 and np.mean(np.diff(counts) == 1) > 0.9 and not (counts % 1).any()


def _rises(column: Column) -> bool:
    """Runs one way, as time does, allowing for the odd late or damaged stamp."""
    steps = np.diff(column.values)
    forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if column.meaning is None and len(steps) > 20 and forward < 3:
        return False
    return bool(forward > 0 and back <= 0.05 * forward)


def _is_clock(column: Column) -> bool:
    if column.type != NUMBER:
        return column.type == STAMP
    if column.meaning == "time":
        return True
    return column.meaning in (None, "beats") and not is_voltage(column.unit) and _rises(column)


def _resolution(clock: Column) -> tuple[float, ...]:
    """A sensor's own count of time is finer and steadier than a phone's stamp of arrival."""
    steps = np.diff(clock.values)
    advancing = float(np.mean(steps != 0)) if len(steps) else 0.0
    turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))  # as a lap's timer does
    counted, local = clock.type == NUMBER and bool(clock.unit), "utc" not in words(clock.label)
    return round(advancing, 1), counted, clock.type == STAMP, local, bool(turns <= 1)


def _step_s(clock: Column) -> float:
    """Seconds a row, or 0 where the column has no unit."""
    return typical_step(clock.values) * (stated_unit(clock) or 0)


def _could_be_beats(column: Column) -> bool:
    """Whether the times are a heartbeat apart, and less even than a logger's tick."""
    steps = np.diff(column.values)
    if len(steps) < 2:
        return False
    step = float(np.median(steps))
    even = np.mean(np.abs(steps - step) < 0.002 * step) > 0.8
    whole_seconds = step < 3 and not (steps % 1).any()
    beat_s = step * (stated_unit(column) or 1)
    return PLAUSIBLE_S[0] < beat_s < PLAUSIBLE_S[1] and not (even or whole_seconds)


def _times(clock: Column, main: Column, beat_s: float, spiky: bool) -> bool:
    """Whether a clock's rows come as those of intervals would: far too slowly for an ECG."""
    if stated_unit(clock):
        return _step_s(clock) > PLAUSIBLE_S[0]
    steps = np.diff(clock.values)
    if len(steps) < 2 or np.ptp(steps) <= 1e-6 * np.abs(steps).max():
        return False
    step = min(typical_step(clock.values), float(np.median(steps)) or np.inf)
    paced = any(0.8 < step * unit / beat_s < 2 for unit in (1.0, 1e-3))
    return paced and (not spiky or values.are_steps_of(main.values, clock.values))
