"""What the page's signal viewer draws, packed small. `templates/viewer.js` unpacks it.

A sample takes one byte, which places it between the lowest and highest value of its block. Signals
are thinned to what a view of 30 s can show, which keeps 8 hours of five signals under 3 MB.
"""

import base64
import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import PLAUSIBLE_S, Channel
from apnea_tf.reports.night import charts, event_words, heart
from apnea_tf.reports.night.sensor_words import BREATHING, shows_events, title
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.selection import BEATS
from apnea_tf.signals.events import Event
from apnea_tf.signals.seconds import each_second

LONGEST_MINUTES = 36 * 60  # A longer recording gets only the still charts.
LOST_CODE = 255

_BLOCK_S = 10  # of a waveform. From afar, the viewer draws the blocks' ranges as breaths' sizes.
_SLOW_BLOCK = 600  # samples, of a signal with a fixed scale
_ECG_PAIRS_HZ = 20
_BREATHING_HZ, _BREATHING_HZ_BESIDE_ECG = 12.5, 5
_HEART_RATE_HZ = 2

Samples = NDArray[np.floating[Any]]
Json = dict[str, Any]


def viewer_data(night: Night) -> Json | None:
    """The night's marks and signals as JSON values, unless it is too long."""
    if len(night.minutes) > LONGEST_MINUTES:
        return None
    clock = night.recording.clock
    return {
        "duration_s": 60 * len(night.minutes),
        "has_clock": clock is not None,
        "first_s": charts.first_second(night),
        "labels": "".join(minute.label for minute in night.minutes),
        "lost_code": LOST_CODE,
        "rows": _rows(night),
        "lanes": [_probability(night), *_breathing(night), *_oxygen(night), *_heart(night)],
    }


def _rows(night: Night) -> list[Json]:
    """What the viewer steps through: events or, where no sensor can show any, marked minutes."""
    if shows_events(night):
        rows = [_event_row("Events", "Event", night.events)]
    else:
        marks = [
            _mark(run.start_s, 60 * run.minutes, f"{run.minutes} min marked as apnea", "apnea")
            for run in night.runs()
            if run.label == "A"
        ]
        row = {"title": "Minutes marked as apnea", "name": "Stretch", "tracks": ["apnea"]}
        rows = [row | {"marks": marks}]
    if in_file := event_words.events_in_file(night.recording):
        who = event_words.whose_marks(night.recording)
        rows.append(_event_row(f"Marked by {who}", f"{who.capitalize()}'s event", in_file))
    return rows


def _event_row(heading: str, name: str, events: Sequence[Event]) -> Json:
    marks = [
        _mark(each.start_s, each.duration_s, event_words.describe(each), event_words.group_of(each))
        for each in events
    ]
    return {"title": heading, "name": name, "tracks": event_words.groups_of(events), "marks": marks}


def _mark(start_s: float, duration_s: float, text: str | None, style: str = "unusable") -> Json:
    start_s, end_s = round(float(start_s), 1), round(float(start_s + duration_s), 1)
    return {"start_s": start_s, "end_s": end_s, "text": text, "style": style}


def _left_out(reasons: Sequence[str | None]) -> list[Json]:
    marks, minute = [], 0
    for reason, run in groupby(reasons):
        length = len(list(run))
        if reason:
            marks.append(_mark(60 * minute, 60 * length, reason))
        minute += length
    return marks


def _probability(night: Night) -> Json:
    reasons = [minute.reason for minute in night.minutes]
    heading, percent = "Probability of apnea in each minute, %", 100 * night.probabilities
    lane = _lane("probability", heading, percent, 1 / 60, reasons, charts.Scale(0, 100))
    return lane | {"levels": lane["levels"][::2]}


def _breathing(night: Night) -> list[Json]:
    channels, lanes = night.recording.channels, []
    hz = _BREATHING_HZ_BESIDE_ECG if "ecg" in channels else _BREATHING_HZ
    for name in BREATHING:
        if channel := channels.get(name):
            step = math.ceil(channel.fs / hz)
            means = sum(_phases(channel, step), np.float32(0)) / step
            reasons = night.faults.get(name, ())
            lane = _lane(
                "breath", title(name, night), np.asarray(means), channel.fs / step, reasons
            )
            lanes.append(lane | {"first_s": (step - 1) / 2 / channel.fs})
    return lanes


def _oxygen(night: Night) -> list[Json]:
    if (channel := night.recording.channels.get("spo2")) is None:
        return []
    percent = each_second(channel, "spo2")
    usable = night.sensor_values.get("spo2", percent)
    scale = charts.oxygen_scale(usable if np.isfinite(usable).any() else percent)
    return [_lane("oxygen", "SpO2, %", percent, 1, night.faults.get("spo2", ()), scale)]


def _heart(night: Night) -> list[Json]:
    lanes, reasons = [], night.faults.get(BEATS, ())
    for rate, hz, left_out in (
        (heart.from_oximeter(night), 1, ()),
        (heart.from_beats(night), _HEART_RATE_HZ, reasons),
    ):
        if len(rate.bpm):
            times_s = np.arange(60 * len(night.minutes) * hz) / hz
            bpm = np.interp(times_s, rate.times_s, rate.bpm, np.nan, np.nan)
            gaps_s = np.diff(rate.times_s, prepend=-np.inf, append=np.inf)
            bpm[gaps_s[np.searchsorted(rate.times_s, times_s)] > PLAUSIBLE_S[1]] = np.nan
            low, high = np.percentile(rate.bpm, (0.2, 99.8))
            scale = charts.Scale.around(low, high, 10)
            lanes.append(_lane("heart", f"{rate.name}, beats a minute", bpm, hz, left_out, scale))
    if ecg := night.recording.channels.get("ecg"):
        step = math.ceil(ecg.fs / _ECG_PAIRS_HZ)
        lanes.append(_lane("ecg", "ECG", _extremes(ecg, step), 2 * ecg.fs / step, reasons))
    return lanes


def _phases(channel: Channel, step: int) -> list[Samples]:
    """The first of every `step` samples, then the second, and so on.

    NumPy combines these several times faster than it reduces many short rows.
    """
    whole = len(channel.samples) // step * step
    return [channel.samples[first:whole:step] for first in range(step)]


def _extremes(channel: Channel, step: int) -> Samples:
    """The lowest and highest of every `step` samples, in the order of the slope. Peaks survive."""
    first, *others = phases = _phases(channel, step)
    low, high = first.copy(), first.copy()
    for phase in others:
        np.minimum(low, phase, out=low)
        np.maximum(high, phase, out=high)
    rising = phases[-1] >= first
    return np.column_stack([np.where(rising, low, high), np.where(rising, high, low)]).ravel()


def _lane(
    kind: str,
    heading: str,
    values: Samples,
    fs: float,
    reasons: Sequence[str | None],
    scale: charts.Scale | None = None,
) -> Json:
    """Without a `scale` it is a waveform, which the viewer scales to what is in view."""
    block = max(1, round(_BLOCK_S * fs)) if scale is None else _SLOW_BLOCK
    blocks = np.full((math.ceil(len(values) / block), block), np.nan, np.float32)
    blocks.ravel()[: len(values)] = values
    blocks[np.isinf(blocks)] = np.nan
    lows, highs = (extreme.reduce(blocks, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    blocks -= lows
    blocks /= np.where(highs > lows, highs - lows, 1)
    blocks *= LOST_CODE - 1
    codes = np.fmin(np.rint(blocks, out=blocks), LOST_CODE, out=blocks).astype(np.uint8)
    levels = scale.levels() if scale else []
    return {
        "kind": kind,
        "title": heading,
        "fs": float(fs),
        "first_s": 0,
        "range": scale and [scale.low, scale.high],
        "levels": [(mark.at / 100, mark.text) for mark in levels],
        "left_out": _left_out(reasons),
        "block": block,
        "lows": _base64(lows.astype("<f4")),
        "highs": _base64(highs.astype("<f4")),
        "codes": _base64(codes),
    }


def _base64(array: NDArray[Any]) -> str:
    return base64.b64encode(array.tobytes()).decode()
