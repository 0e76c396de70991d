"""Decides what a table holds and in which columns: by flags, then headings, then values."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers.channels import Signal, choose_channels, find_label, is_voltage, no_ecg
from apnea_tf.readers.refusals import listed, quoted
from apnea_tf.readers.text.beat_times import BEAT_S, HEART_RATE_ONLY
from apnea_tf.readers.text.cells import BLANK, NUMBER, STAMP, TEXT
from apnea_tf.readers.text.clock import stated_unit, typical_step
from apnea_tf.readers.text.headings import seconds_in
from apnea_tf.readers.text.layout import Column, Layout
from apnea_tf.readers.text.table import read_columns
from apnea_tf.readers.text.values import (
    could_be_pulse,
    has_qrs,
    is_resting,
    mostly_has_qrs,
    typical_interval,
)

_COMPANIONS = ("spo2", "resp_a", "resp_c", "resp_n")


@dataclass(frozen=True, eq=False)
class Roles:
    """`main` holds the samples, intervals or beat times. The best of `clocks` comes first."""

    kind: str
    main: Column
    clocks: list[Column]
    counter: Column | None
    date: Column | None
    companions: dict[str, Column]


def assign_roles(
    layout: Layout,
    kind: str | None,
    fs: float | None,
    channel: str | None,
    wanted: Collection[str] | None,
) -> Roles:
    columns = list(layout.columns)
    names = [column.name for column in columns]
    main = columns[find_label(names, channel)] if channel is not None else None
    if len(columns) == 1 and (kind or columns[0].meaning not in (*_COMPANIONS, "other sensor")):
        main = columns[0]
    others = [column for column in columns if column is not main]
    date = next((column for column in others if _is_date(column)), None)
    counters = [column for column in others if _is_counter(column)]
    clocks = [c for c in others if c is not date and c not in counters and _is_clock(c)]
    signals = [c for c in others if c is not date and c not in counters + clocks]

    if main is None:
        main = _main_column(signals, clocks, kind, names)
    if main.type == TEXT and main.meaning != "rr":
        raise InputError(f"{quoted(main.name)} does not hold plain numbers")
    if main.meaning == "heart rate" and not (main.values.size and np.median(main.values) > 250):
        raise MissingInputError(HEART_RATE_ONLY)
    clocks = sorted((clock for clock in clocks if clock is not main), key=_resolution, reverse=True)
    if not main.unit:
        main = replace(main, unit=layout.preamble.unit)
    kind = kind or _kind_of(main, clocks, layout, fs)
    if kind != "beats" and main.type == STAMP:
        raise InputError(f"holds only times; if they are beats, pass --kind beats, not {kind}")

    if kind == "rr":  # A row a beat makes whole seconds look like a counter, but for their slips.
        clocks += [c for c in counters if c.meaning == "time" and (np.diff(c.values) != 1).any()]

    rest = [column for column in signals if column.index != main.index and column.type == NUMBER]
    chosen = choose_channels(
        [Signal(column.label, column.unit) for column in rest],
        [name for name in _COMPANIONS if wanted is None or name in wanted],
    )
    companions = {name: rest[index] for name, index in chosen.items()}
    return Roles(kind, main, clocks, next(iter(counters), None), date, companions)


def _main_column(
    signals: list[Column], clocks: list[Column], kind: str | None, names: list[str]
) -> Column:
    filled = [column for column in signals if column.type != BLANK]
    # A lead can be off, and its cells empty, for all of the first rows.
    leads = [column for column in filled if column.meaning == "ecg"] or [
        column for column in signals if column.meaning == "ecg" and len(filled) == 0
    ]
    if leads and kind in (None, "ecg"):
        best = choose_channels([Signal(column.label, column.unit) for column in leads], ["ecg"])
        return leads[best["ecg"]]
    intervals = [column for column in filled + signals if column.meaning == "rr"]
    if intervals and kind in (None, "rr"):
        return intervals[0]
    beats = [clock for clock in clocks if clock.meaning == "beats"]
    if beats and kind in (None, "beats"):
        return beats[0]

    unknown = [column for column in filled if column.type == NUMBER and column.meaning is None]
    varied = [column for column in unknown if len(np.unique(column.values)) > 2]
    voltages = [column for column in varied if is_voltage(column.unit)]
    pulse = any(column.meaning == "heart rate" for column in filled)
    # Beside heart rate, in rows a second or so apart, an unknown column is pace or altitude.
    slow = any(_is_slow(clock) for clock in clocks) and kind != "rr"
    if pulse and (slow or all(len(np.unique(column.values)) < 10 for column in varied)):
        raise MissingInputError(HEART_RATE_ONLY)
    named = any(column.meaning not in (None, "other") for column in filled)
    only_times = clocks and not (varied or named) and (not unknown or _could_be_beats(clocks[0]))
    if clocks and (kind == "beats" or (kind is None and only_times)):
        return clocks[0]
    # Constants and on/off flags are no signal, unless there is nothing else.
    candidates = voltages or varied or unknown
    if len(candidates) > 1:
        raise InputError(
            f"does not say which column is the ECG or the intervals; found {listed(names)}. "
            "Name or number it with --channel"
        )
    if candidates:
        return candidates[0]
    if kind == "rr":
        raise MissingInputError(f"no column of RR intervals; found {listed(names)}")
    raise no_ecg(names)


def _kind_of(main: Column, clocks: list[Column], layout: Layout, fs: float | None) -> str:
    if main.meaning in ("ecg", "rr", "beats"):
        return main.meaning
    if is_voltage(main.unit):
        return "ecg"
    if main.type == STAMP or (_rises(main) and not clocks):
        if _could_be_beats(main):
            return "beats"
        raise InputError(
            "holds only a rising series. If it lists beats, pass --kind beats, "
            "with --fs if it counts samples"
        )

    beat_s, spiky = typical_interval(main.values), has_qrs(main.values)
    if beat_s and seconds_in(main.unit):
        return "rr"
    if clocks:
        if beat_s and any(_keeps_pace(clock, beat_s, guess_unit=not spiky) for clock in clocks):
            return "rr"
        beat_like = _could_be_beats(clocks[0]) and not (fs or layout.preamble.rates)
        if (_is_slow(clocks[0]) or beat_like) and could_be_pulse(main.values):
            raise MissingInputError(HEART_RATE_ONLY)
        if beat_like:
            raise InputError("its rows are a heartbeat apart; pass --kind beats, rr or ecg")
        return "ecg"
    return "ecg" if fs else _kind_of_list(main, layout)


def _kind_of_list(main: Column, layout: Layout) -> str:
    """The kind of a column with no heading, unit, clock or flag to tell."""
    values, preamble = main.values, layout.preamble
    if typical_interval(values) is not None:
        # The first rows are not enough: a converter that rests on its rail looks like intervals.
        column = read_columns(layout, [main], [])[0]
        values = column[np.isfinite(column)].astype(np.float64, copy=False)
    beat_s, spiky = typical_interval(values), mostly_has_qrs(values)
    if beat_s is None:
        if could_be_pulse(values) and not (preamble.rates or spiky):
            raise InputError(
                "looks like heart rate without beats, which cannot be scored. "
                "If it is an ECG, pass its sampling rate with --fs"
            )
        return "ecg"
    says_ecg, says_rr = "ecg" in preamble.mentions, "rr" in preamble.mentions
    resting = is_resting(beat_s) and not spiky
    if says_rr and not (spiky and preamble.rates):
        return "rr"
    if resting and not (says_ecg or preamble.rates):
        return "rr"
    if preamble.rates and (says_ecg or not resting):
        return "ecg"
    raise InputError("could be RR intervals or ECG samples. Pass --kind rr, or for an ECG --fs HZ")


def _is_date(column: Column) -> bool:
    return column.type == STAMP and not any(":" in cell for cell in column.cells[:20])


def _is_counter(column: Column) -> bool:
    """Counts rows, perhaps wrapping round or skipping some."""
    values = column.values
    if column.type != NUMBER or len(values) < 2 or seconds_in(column.unit):
        return False
    if column.meaning == "counter":
        return True
    if column.meaning == "rr" or (column.meaning == "ecg" and len(column.label) > 1):
        return False
    whole = bool((values == np.round(values)).all())
    return whole and values[0] < 1e9 and np.mean(np.diff(values) == 1) > 0.9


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


def _resolution(clock: Column) -> tuple[float, bool, bool]:
    """A sensor's own count of time is finer and steadier than a phone's stamp of arrival."""
    advancing = float(np.mean(np.diff(clock.values) != 0)) if len(clock.values) > 1 else 0.0
    return round(advancing, 1), clock.type == NUMBER and bool(clock.unit), clock.type == STAMP


def _is_slow(clock: Column) -> bool:
    return typical_step(clock.values) * (stated_unit(clock) or 0) > BEAT_S[0]


def _could_be_beats(column: Column) -> bool:
    """Whether the times are a heartbeat apart, and less even than a logger's tick."""
    steps = np.diff(column.values)
    if len(steps) < 2:
        return False
    step = float(np.median(steps))
    even = np.mean(np.abs(steps - step) < 0.002 * step) > 0.8
    whole_seconds = step < 3 and not (steps % 1).any()
    return BEAT_S[0] < step * (stated_unit(column) or 1) < BEAT_S[1] and not (even or whole_seconds)


def _keeps_pace(clock: Column, beat_s: float, guess_unit: bool) -> bool:
    """Whether a row comes about once a beat."""
    step, stated = typical_step(clock.values), stated_unit(clock)
    uneven = step > 0 and np.ptp(np.diff(clock.values)) > 1e-6 * step
    units = [stated] if stated else [1.0, 1e-3] if guess_unit and uneven else []
    return any(abs(step * unit / beat_s - 1) < 0.15 for unit in units)
