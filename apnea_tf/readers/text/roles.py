"""Decides what a table holds and in which columns: by flags, then headings, then values."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers.channels import Signal, choose_channels, find_label, is_voltage, no_ecg
from apnea_tf.readers.refusals import listed
from apnea_tf.readers.text.cells import BLANK, NUMBER, STAMP
from apnea_tf.readers.text.headings import seconds_in
from apnea_tf.readers.text.intervals import BEAT_S, HEART_RATE_ONLY
from apnea_tf.readers.text.layout import Column, Layout

_COMPANIONS = ("spo2", "resp_a", "resp_c", "resp_n")
# A bare list is taken for intervals only at a sleeper's pulse, 35 to 109 a minute. That leaves out
# 512 and 2048, where the ECG of a 10-bit or 12-bit converter rests.
_RESTING_BEAT_S = (0.55, 1.7)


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
    if main is None and len(columns) == 1 and kind is not None:
        main = columns[0]
    others = [column for column in columns if column is not main]
    date = next((column for column in others if _is_date(column)), None)
    counters = [column for column in others if _is_counter(column)]
    clocks = [c for c in others if c is not date and c not in counters and _is_clock(c)]
    signals = [c for c in others if c is not date and c not in counters + clocks]

    if main is None:
        main = _main_column(signals, clocks, kind, names) or _only(counters, names)
    if main.meaning == "heart rate" and not (main.values.size and np.median(main.values) > 250):
        raise MissingInputError(HEART_RATE_ONLY)
    clocks = sorted((clock for clock in clocks if clock is not main), key=_resolution, reverse=True)
    if not main.unit:
        main = replace(main, unit=layout.preamble.unit)
    kind = kind or _kind_of(main, clocks, layout, fs)
    if kind != "beats" and main.type == STAMP:
        raise InputError(f"holds only times; if they are beats, pass --kind beats, not {kind}")

    rest = [column for column in signals if column.index != main.index and column.type == NUMBER]
    chosen = choose_channels(
        [Signal(column.label, column.unit) for column in rest],
        [name for name in _COMPANIONS if wanted is None or name in wanted],
    )
    companions = {name: rest[index] for name, index in chosen.items()}
    return Roles(kind, main, clocks, next(iter(counters), None), date, companions)


def _only(counters: list[Column], names: list[str]) -> Column:
    if len(names) == 1 and counters:
        return counters[0]
    raise no_ecg(names)


def _main_column(
    signals: list[Column], clocks: list[Column], kind: str | None, names: list[str]
) -> Column | None:
    filled = [column for column in signals if column.type != BLANK]
    leads = [column for column in filled if column.meaning == "ecg" and column.type == NUMBER]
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
    if not (voltages or intervals) and any(column.meaning == "heart rate" for column in filled):
        if not varied or all(len(np.unique(column.values)) < 10 for column in varied):
            raise MissingInputError(HEART_RATE_ONLY)
    named = any(column.meaning not in (None, "other") for column in filled)
    if clocks and kind == "beats":
        return clocks[0]
    if clocks and kind is None and not (varied or named):
        if not unknown or _could_be_beats(clocks[0]):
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
    return None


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

    mentions = layout.preamble.mentions
    beat_s = _typical_interval(main.values)
    if beat_s and (seconds_in(main.unit) or any(_keeps_pace(clock, beat_s) for clock in clocks)):
        return "rr"
    if clocks:
        if _could_be_beats(clocks[0]) and not (fs or layout.preamble.rates):
            if _could_be_pulse(main.values):
                raise MissingInputError(HEART_RATE_ONLY)
            raise InputError(
                "its rows are about a heartbeat apart. Pass --kind beats or --kind rr, or --kind ecg"
            )
        return "ecg"
    if beat_s and "rr" in mentions and not fs:
        return "rr"
    resting = beat_s and _RESTING_BEAT_S[0] <= beat_s <= _RESTING_BEAT_S[1]
    if fs or (layout.preamble.rates and (not resting or "ecg" in mentions)):
        return "ecg"
    if resting and not (layout.preamble.rates or "ecg" in mentions):
        return "rr"
    if beat_s:
        raise InputError(
            "could be RR intervals or ECG samples. Pass --kind rr, or --kind ecg with --fs HZ"
        )
    if _could_be_pulse(main.values):
        raise InputError(
            "looks like heart rate without beats, which cannot be scored. "
            "If it is an ECG, pass its sampling rate with --fs"
        )
    return "ecg"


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
    return forward > 0 and back <= 0.05 * forward and np.ptp(column.values) > 0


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


def _could_be_beats(column: Column) -> bool:
    """Whether the times are a heartbeat apart, and less even than a logger's tick."""
    steps = np.diff(column.values)
    if len(steps) < 2:
        return False
    step = float(np.median(steps))
    epoch_ms = column.values[0] > 1e12
    step_s = step * (seconds_in(column.unit) or (1e-3 if epoch_ms else 1))
    ticks = np.mean(np.abs(steps - step) < 0.002 * step) > 0.8 or (
        step < 3 and not (steps % 1).any()
    )
    return BEAT_S[0] < step_s < BEAT_S[1] and not ticks


def _keeps_pace(clock: Column, beat_s: float) -> bool:
    """Whether a row comes about once a beat."""
    lag = min(10, len(clock.values) - 1)
    if lag < 1:
        return False
    step = float(np.median(clock.values[lag:] - clock.values[:-lag])) / lag
    stated = 1.0 if clock.type == STAMP else seconds_in(clock.unit)
    even = np.ptp(np.diff(clock.values)) < 1e-6 * abs(step)
    units = [stated] if stated else [] if even else [1.0, 1e-3]
    return any(abs(step * unit / beat_s - 1) < 0.15 for unit in units)


def _could_be_pulse(values: NDArray[np.float64]) -> bool:
    read = values[values != 0]
    return bool(len(read) and read.min() > 20 and read.max() < 240 and not _has_qrs(values))


def _typical_interval(values: NDArray[np.float64]) -> float | None:
    """The median in seconds, if the values could be intervals in seconds or milliseconds."""
    if len(values) == 0 or values.min() < 0 or _has_qrs(values):
        return None
    for unit in (1.0, 1e-3):
        if np.mean((values * unit > BEAT_S[0]) & (values * unit < BEAT_S[1])) > 0.85:
            return float(np.median(values)) * unit
    return None


def _has_qrs(values: NDArray[np.float64]) -> bool:
    """Whether steep spikes recur at a steady spacing, as in an ECG and in no series of intervals."""
    if len(values) < 200:
        return False
    for span in (1, 4):  # At a high rate, the slope stands out only over several samples.
        slopes = np.abs(values[span:] - values[:-span])
        steep = np.flatnonzero(slopes > max(np.quantile(slopes, 0.995) / 2, 5 * np.median(slopes)))
        if len(steep) < 6:
            continue
        pauses = np.diff(steep)
        onsets = steep[1:][pauses > np.quantile(pauses, 0.99, method="higher") / 3]
        spacings = np.diff(np.concatenate([steep[:1], onsets]))[1:]
        if len(spacings) and np.median(spacings) >= 20:
            steady = np.mean(np.abs(spacings / np.median(spacings) - 1) < 0.25) >= 0.75
            throughout = spacings.sum() + 3 * np.median(spacings) > 0.8 * len(values)
            if steady and throughout and (len(spacings) > 4 or len(steep) > 8 * len(onsets)):
                return True
    return False
