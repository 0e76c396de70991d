"""Finds oximeters, belts and airflow sensors that give numbers but measure nothing.

A frozen or noisy sensor would read as a healthy night, and a slack one as apnea. At the end of each
minute the past few are searched for a fault, from one value a second, so that a file, a stream and
a chip find the same. A fault *masks* the next `HOLD_MINUTES`, which no model then sees. Its own
minute and the `DOUBT_MINUTES` before it may have been seen already, so they are *doubted*.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.seconds import PLAUSIBLE_SPO2, each_second

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

HOLD_MINUTES = 3
DOUBT_MINUTES = 3
FEWEST_S = 180  # of values, to call a sensor frozen or noise

FROZEN_MINUTES = 20  # A working oximeter seldom holds one value for so long.
TURN_POINTS = 1.5  # a step from one second to the next that is more than rounding
TURN_MINUTES = 3
NOISY_TURNS = 21  # in those minutes; an apnea turns the saturation twice
JUMP_S = 3
JUMP_POINTS = 20.0  # down in those seconds: the probe is coming off, as no blood changes so fast

FLAT_S = 5  # Even in a central apnea the heart keeps a working belt from standing still.
BLOCK_S = 10
WINDOW_BLOCKS = 30
SLACK_BLOCKS = 12  # Hardly any apnea lasts two minutes.
SLACK_RANK = 6  # The usual breath is this largest block of the others: no jolt, and no apnea.
SLACK_SHARE = 0.35
RHYTHM_LAGS_S = range(2, 8)
LEAST_RHYTHM = 0.2  # White noise gives about 0.1, and steady breathing 0.6.
LEAST_WAXING = 2.2  # a large block over a small one; white noise gives about 1.8
OUTLYING_PART = 7  # A seventh of the blocks lie beyond each of those two.

LOOK_BACK_MINUTES = FROZEN_MINUTES + HOLD_MINUTES
"""The past that bears on a minute's verdict."""


@dataclass(frozen=True, eq=False)
class SensorCheck:
    """One sensor, minute by minute.

    Attributes:
        values: One for each second, NaN where it is lost, impossible or masked.
        faults: For each minute that has begun, why it is masked or doubted; else "".
        misleading: Unmasked minutes in which the fault looks like apnea. They spoil the answer of a
            model that reads this sensor, even if its other sensors work.
    """

    values: Floats
    faults: NDArray[np.str_]
    masked: Mask
    misleading: Mask


def check_sensor(channel: Channel, name: str) -> SensorCheck:
    """Judge the channel `name`. The faults are "flat", "slack", "noise" and "jumps"."""
    values = each_second(channel, name)
    minutes = len(values) // 60 + 1
    padded = np.r_[values, np.full(60 * minutes - len(values), np.nan)]
    steps = np.diff(padded, prepend=np.nan)
    found = _oximeter_faults(padded, steps) if name == "spo2" else _breathing_faults(steps)
    held, doubted = {}, {}
    for fault, at in found.items():
        at[-1] = False  # That minute has not ended.
        held[fault] = _last(np.r_[False, at[:-1]], HOLD_MINUTES).any(axis=1)
        doubted[fault] = np.flip(_last(at[::-1], DOUBT_MINUTES + 1).any(axis=1))
    masked = np.any(list(held.values()), axis=0)
    marks = {fault: held[fault] | doubted[fault] for fault in found}
    misleading = np.zeros(minutes, bool)
    if name == "spo2":
        falls = np.fmax.reduce(_last(padded, JUMP_S + 1, np.nan), axis=1) - padded
        marks["jumps"] = _per_minute(falls >= JUMP_POINTS) > 0
    else:
        misleading = (doubted["flat"] | doubted["slack"]) & ~masked
    values[masked.repeat(60)[: len(values)]] = np.nan
    return SensorCheck(values, np.select(list(marks.values()), list(marks), ""), masked, misleading)


def why_lost(channel: Channel, name: str, minute: int) -> str:
    """Why a minute has too few values: "no signal", "wrong unit" or "impossible values"."""
    samples = channel.samples[
        round(60 * minute * channel.fs) : round(60 * (minute + 1) * channel.fs)
    ]
    if name != "spo2":
        return "no signal"
    low, high = PLAUSIBLE_SPO2
    odd = samples[(samples < low) | (samples > high)]
    if not len(odd) or len(odd) < np.isnan(samples).sum():
        return "no signal"
    usual = float(np.median(odd))
    as_percent = (100 * usual, usual / 10)  # from a fraction, and from tenths of a percent
    return "wrong unit" if any(low <= v <= high for v in as_percent) else "impossible values"


def masked_channel(channel: Channel, masked: Mask) -> Channel:
    """The channel at its own rate, with NaN in the minutes that are `masked`."""
    if not masked.any():
        return channel
    starts = np.ceil(60 * channel.fs * np.arange(len(masked)) - 1e-6).astype(np.intp)
    lost = masked.repeat(
        np.diff(starts.clip(max=len(channel.samples)), append=len(channel.samples))
    )
    return replace(channel, samples=np.where(lost, np.float32(np.nan), channel.samples))


def without_dead_sensors(recording: Recording) -> Recording:
    """The recording with NaN in each minute in which a sensor is masked or doubted."""
    channels = {
        name: masked_channel(channel, check_sensor(channel, name).faults != "")
        for name, channel in recording.channels.items()
        if name != "ecg"
    }
    return replace(recording, channels={**recording.channels, **channels})


def _oximeter_faults(values: Floats, steps: Floats) -> dict[str, Mask]:
    changes = _last(_per_minute(np.abs(steps) > 0), FROZEN_MINUTES).sum(axis=1)
    seconds = _last(_per_minute(np.isfinite(values)), FROZEN_MINUTES).sum(axis=1)
    large = np.flatnonzero(np.abs(steps) >= TURN_POINTS)
    turned = (np.diff(np.sign(steps[large])) != 0) & (np.diff(large // 60) == 0)
    turns = np.bincount(large[1:][turned] // 60, minlength=len(changes))
    turns = _last(turns, TURN_MINUTES).sum(axis=1)
    return {"flat": (changes == 0) & (seconds >= FEWEST_S), "noise": turns >= NOISY_TURNS}


def _breathing_faults(steps: Floats) -> dict[str, Mask]:
    """A block's size is its mean step from second to second, which a drift hardly adds to."""
    blocks_a_minute = 60 // BLOCK_S
    there = np.isfinite(steps).reshape(-1, BLOCK_S).sum(axis=1)
    totals = np.nansum(np.abs(steps).reshape(-1, BLOCK_S), axis=1)
    sizes = totals / np.where(there >= BLOCK_S // 2, there, np.nan)
    windows = _last(sizes, WINDOW_BLOCKS, np.nan)
    usual = np.sort(np.nan_to_num(windows[:, :-SLACK_BLOCKS]), axis=1)[:, -SLACK_RANK]
    slack = windows[:, -SLACK_BLOCKS:].max(axis=1) < SLACK_SHARE * usual

    # Breathing has a rhythm; or, where apnea breaks the rhythm, it waxes and wanes.
    ordered = np.sort(windows[blocks_a_minute - 1 :: blocks_a_minute], axis=1)
    count, rows = np.isfinite(ordered).sum(axis=1), np.arange(len(ordered))
    steady = (
        ordered[rows, count - 1 - count // OUTLYING_PART]
        < LEAST_WAXING * ordered[rows, count // OUTLYING_PART]
    )
    signs = np.sign(np.nan_to_num(steps))
    products = [signs * np.r_[np.zeros(lag), signs[:-lag]] for lag in RHYTHM_LAGS_S]
    minutes = WINDOW_BLOCKS // blocks_a_minute
    rhythm = np.max([np.abs(_last(_per_minute(p), minutes).sum(axis=1)) for p in products], axis=0)
    seconds = BLOCK_S * count
    return {
        "flat": _per_minute(_last(steps == 0, FLAT_S).min(axis=1)) > 0,
        "slack": slack.reshape(-1, blocks_a_minute).any(axis=1),
        "noise": steady & (rhythm < LEAST_RHYTHM * seconds) & (seconds >= FEWEST_S),
    }


def _per_minute(each: NDArray) -> NDArray:
    return each.reshape(-1, 60).sum(axis=1)


def _last(series: NDArray, count: int, before: float = 0) -> NDArray:
    """For each place, the `count` values that end there, with `before` ahead of the series."""
    return sliding_window_view(np.r_[np.full(count - 1, before, series.dtype), series], count)
