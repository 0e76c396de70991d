"""The geometry of the night report's still charts, which show in print and without script.

A lane is drawn in a box of `WIDTH` by `HEIGHT` that the page stretches to any size, and its labels
are placed in percent, so that text keeps its size on a phone. No series has more than `COLUMNS`
points, however long the recording.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apnea_tf.reports.night import event_words, heart
from apnea_tf.reports.night.sensor_words import BREATHING, shows_events
from apnea_tf.reports.night.sensor_words import title as signal_title
from apnea_tf.reports.night.words import moment
from apnea_tf.scoring.night import Night

WIDTH, HEIGHT = 1000, 100
COLUMNS = 720
DAY_MINUTES = 24 * 60
CLOSE_UP_MINUTES = 5
ECG_STRIP_S = 10

_TICK_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 5760, 10080)
_MOST_TICKS = 9
_THINNEST = 1.0  # of an event's box, so that a lone one shows
_BREATH_S = 10  # holds a whole breath, however slow

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Mark:
    """A label at a place along an axis, in percent from the left or the top."""

    at: float
    text: str


@dataclass(frozen=True)
class Lane:
    """One strip of a chart. `paths` maps a style of the page to SVG path data."""

    kind: str
    title: str
    paths: dict[str, str]
    levels: Sequence[Mark] = ()
    printed: bool = True


@dataclass(frozen=True)
class Chart:
    lanes: Sequence[Lane]
    ticks: Sequence[Mark]


@dataclass(frozen=True)
class CloseUp:
    title: str
    when: str
    probability: float
    apnea_minutes: int
    minutes: int
    chart: Chart
    ecg: Lane | None


@dataclass(frozen=True)
class Day:
    name: str
    rate: float | None
    ribbon: Lane


def timeline(night: Night) -> Chart:
    """The whole recording: events, labels, probability, and each signal that worked."""
    minutes = len(night.minutes)
    per_column = math.ceil(minutes / COLUMNS)
    edges = np.append(np.arange(0, minutes, per_column), minutes)
    x = edges * WIDTH / minutes
    lanes, by_minutes = [], minutes > DAY_MINUTES or not shows_events(night)
    if minutes <= DAY_MINUTES:
        lanes = _event_lanes(night, 0, minutes)
        lanes.append(replace(_ribbon(night, 0, minutes), printed=by_minutes))

    scored = np.isfinite(night.probabilities)
    totals = np.add.reduceat(np.where(scored, night.probabilities, 0), edges[:-1])
    counts = np.add.reduceat(scored.astype(np.intp), edges[:-1])
    probability = totals / np.where(counts, counts, np.nan)
    steps = np.repeat(x, 2)[1:-1], np.repeat(HEIGHT * (1 - probability), 2)
    paths = {"area": _band(*steps, np.full(len(steps[0]), float(HEIGHT)))}
    title = "Probability of apnea, %"
    if per_column > 1:
        title += f" ({per_column}-minute means)"
    elif night.bundle:
        paths["threshold"] = f"M0 {HEIGHT * (1 - night.bundle.manifest.threshold):.1f}H{WIDTH}"
    levels = [Mark(0, "100"), Mark(100, "0")]
    lanes.append(Lane("probability", title, paths, levels, printed=by_minutes))

    for name, values in sensors(night):
        if np.isfinite(values).any():
            title = signal_title(name, night)
            lanes.append(
                _oxygen(values, edges) if name == "spo2" else _breaths(title, values, edges)
            )
    if len((rate := heart.heart_rate(night)).bpm):
        lanes.append(_heart(rate, edges))
    return Chart(lanes, ticks(night, 0, minutes))


def sensors(night: Night) -> list[tuple[str, Values]]:
    """Each sensor's value at each second, in the order of a sleep study's screen."""
    values = night.sensor_values
    return [(name, values[name]) for name in (*BREATHING, "spo2") if name in values]


def _event_lanes(night: Night, first: int, length: int) -> list[Lane]:
    """Our events, and the file's own. Each group has a track, so that none hides another."""
    lanes = []
    for title, events in event_words.event_rows(night).items():
        groups, paths = event_words.groups_of(events), {}
        for track, group in enumerate(groups):
            own = [(e.start_s, e.duration_s) for e in events if event_words.group_of(e) == group]
            x = np.clip((np.cumsum(own, axis=1) / 60 - first) * WIDTH / length, 0, WIDTH)
            x = x[(x[:, 0] < WIDTH) & (x[:, 1] > 0)]
            x[:, 1] = np.maximum(x[:, 1], x[:, 0] + _THINNEST)
            paths[group] = _boxes(x, *(HEIGHT * edge // len(groups) for edge in (track, track + 1)))
        lanes.append(Lane("marks", title, paths))
    return lanes


def _heart(rate: heart.HeartRate, edges: NDArray[np.intp]) -> Lane:
    """Each column's median rate, in a band that holds four beats in five."""
    x = edges * WIDTH / edges[-1]
    low, middle, high = rate.percentiles(60 * edges)
    scale = Scale.around(np.nanpercentile(low, 1), np.nanpercentile(high, 99), 10)
    middles = (x[:-1] + x[1:]) / 2
    paths = {
        "lost": _spans(x, np.isnan(middle)),
        "band": _band(middles, scale.y(high), scale.y(low)),
        "line": _line(middles, scale.y(middle)),
    }
    return Lane("heart", f"{rate.name}, beats a minute", paths, scale.levels())


def oxygen_scale(percent: Values) -> "Scale":
    """From 80% at the most, so that a quiet night looks quiet."""
    return Scale.around(np.nanmin(percent, initial=80), 100, 10)


def _oxygen(percent: Values, edges: NDArray[np.intp]) -> Lane:
    """Each column's range of SpO2. `edges` are the columns' first minutes, and the end."""
    x = edges * WIDTH / edges[-1]
    low, high = (extreme.reduceat(percent, 60 * edges[:-1]) for extreme in (np.fmin, np.fmax))
    scale = oxygen_scale(low)
    middles = (x[:-1] + x[1:]) / 2
    paths = {
        "lost": _spans(x, np.isnan(low)),
        "band": _band(middles, scale.y(high), scale.y(low)),
        "line": _line(middles, scale.y(low)),
    }
    return Lane("sensor oxygen", "SpO2, % (low values)", paths, scale.levels())


def _breaths(title: str, values: Values, edges: NDArray[np.intp]) -> Lane:
    """Each column's smallest and largest breaths, against the night's usual large one."""
    x = edges * WIDTH / edges[-1]
    sizes = np.ptp(values.reshape(-1, _BREATH_S).T.copy(), axis=0)  # faster down columns
    starts = edges[:-1] * (60 // _BREATH_S)
    low, high = (extreme.reduceat(sizes, starts) for extreme in (np.fmin, np.fmax))
    usual = np.median(high[high > 0]) if (high > 0).any() else 1.0
    scale, middles = Scale(0, 200), (x[:-1] + x[1:]) / 2
    top, bottom = scale.y(100 * high / usual), scale.y(100 * low / usual)
    paths = {
        "lost": _spans(x, np.isnan(low)),
        "band": _band(middles, top, bottom),
        "line": _line(middles, bottom),
    }
    return Lane("sensor breath", f"{title}: size of breaths, % of the usual", paths, scale.levels())


def days(night: Night) -> list[Day]:
    """A row for each 24 hours of a recording that is too long to show minute by minute."""
    if len(night.minutes) <= DAY_MINUTES:
        return []
    rows = []
    for first in range(0, len(night.minutes), DAY_MINUTES):
        labels = [m.label for m in night.minutes[first : first + DAY_MINUTES] if m.label != "?"]
        clock = night.clock(60 * first)
        rows.append(
            Day(
                _date(clock) if clock else f"Day {first // DAY_MINUTES + 1}",
                60 * labels.count("A") / len(labels) if labels else None,
                _ribbon(night, first, DAY_MINUTES),
            )
        )
    return rows


def day_ticks(night: Night) -> list[Mark]:
    return ticks(night, 0, DAY_MINUTES)


def close_ups(night: Night) -> list[CloseUp]:
    """The usable stretches with the highest and the lowest mean probability, on one scale."""
    if not len(night.beat_times_s) and not night.sensor_values:
        return []
    probabilities = night.probabilities
    for length in range(min(CLOSE_UP_MINUTES, max(1, len(probabilities) // 2)), 0, -1):
        means = sliding_window_view(probabilities, length).mean(axis=1)
        if np.isfinite(means).any():
            break
    else:
        return []
    most = int(np.nanargmax(means))
    firsts = {"Most suspicious": most}
    means[max(0, most - length + 1) : most + length] = np.nan
    if np.isfinite(means).any():
        firsts["Least suspicious"] = int(np.nanargmin(means))

    beats = heart.from_beats(night)
    times_s, bpm = beats.times_s, beats.bpm
    inside = [(times_s >= 60 * f) & (times_s < 60 * (f + length)) for f in firsts.values()]
    shown = bpm[np.any(inside, axis=0)]
    low, high = np.percentile(shown, (0.5, 99.5)) if len(shown) else (50, 90)
    scale = Scale.around(low - 2, high + 2, 10)
    percent = night.sensor_values.get("spo2", np.empty(0))
    oxygen = oxygen_scale(np.hstack([percent[60 * f : 60 * (f + length)] for f in firsts.values()]))
    return [
        _close_up(night, title, first, length, (times_s[mask], bpm[mask]), scale, oxygen)
        for (title, first), mask in zip(firsts.items(), inside, strict=True)
    ]


def _close_up(
    night: Night,
    title: str,
    first: int,
    length: int,
    beats: tuple[Values, Values],
    scale: "Scale",
    percent: "Scale",
) -> CloseUp:
    times_s, bpm = heart.HeartRate("", *beats).broken_at_gaps()
    line = _line((times_s / 60 - first) * WIDTH / length, scale.y(bpm))
    lanes = [*_event_lanes(night, first, length), _ribbon(night, first, length)]
    for name, whole_night in sensors(night):
        values = whole_night[60 * first : 60 * (first + length)]
        x = (np.arange(len(values)) + 0.5) * WIDTH / len(values)
        if name != "spo2":
            lanes += _trace("sensor breath", signal_title(name, night), x, values)
        elif np.isfinite(values).any():
            paths = {"line": _line(x, percent.y(values))}
            lanes.append(Lane("sensor oxygen", "SpO2, %", paths, percent.levels()))
    if len(bpm):
        lanes.append(Lane("heart", "Heart rate, beat by beat", {"line": line}, scale.levels()))

    start_s = 60 * first
    when = f"{moment(night, start_s)} to {moment(night, start_s + 60 * length)}"
    if len(night.minutes) > DAY_MINUTES and (clock := night.clock(start_s)):
        when = f"{_date(clock)}, {when}"
    return CloseUp(
        title,
        when,
        float(night.probabilities[first : first + length].mean()),
        sum(minute.label == "A" for minute in night.minutes[first : first + length]),
        length,
        Chart(lanes, ticks(night, first, length)),
        _ecg_strip(night, start_s + 30 * length - ECG_STRIP_S / 2),
    )


def _ecg_strip(night: Night, start_s: float) -> Lane | None:
    ecg = night.recording.channels.get("ecg")
    if ecg is None or not heart.beats_worked(night)[int(start_s // 60)]:
        return None
    strip = ecg.samples[round(start_s * ecg.fs) : round((start_s + ECG_STRIP_S) * ecg.fs)]
    values = strip[:: math.ceil(ecg.fs / 250)].astype(np.float64)
    title = f"ECG, the middle {ECG_STRIP_S} seconds"
    return next(iter(_trace("ecg", title, np.linspace(0, WIDTH, len(values)), values)), None)


def _trace(kind: str, title: str, x: Values, values: Values) -> list[Lane]:
    """A waveform that fills its lane, or nothing if it is flat."""
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() == finite.max():
        return []
    return [Lane(kind, title, {"line": _line(x, Scale(finite.min(), finite.max()).y(values))})]


def _ribbon(night: Night, first: int, length: int) -> Lane:
    styles = {"N": "normal", "A": "apnea", "?": "unusable"}
    paths = {}
    labels = np.array([minute.label for minute in night.minutes[first : first + length]])
    for label, style in styles.items():
        # Normal lies under everything, so that no seam shows between runs.
        mask = np.ones(len(labels), bool) if label == "N" else labels == label
        paths[style] = _spans(np.arange(len(mask) + 1) * WIDTH / length, mask)
    return Lane("ribbon", "Each minute", paths)


def _spans(x: Values, mask: NDArray[np.bool_]) -> str:
    """A box of the lane's height over each run of true values, between the edges `x`."""
    return _boxes(x[_runs(mask)], 0, HEIGHT)


def _boxes(sides: Values, top: int, bottom: int) -> str:
    return "".join(f"M{a:.1f} {top}H{b:.1f}V{bottom}H{a:.1f}z" for a, b in sides.tolist())


def first_second(night: Night) -> float:
    """Where the time axis begins: seconds after midnight, or without a clock, into the file."""
    if (start := night.recording.clock) is None:
        return night.recording.offset_s
    return 3600 * start.hour + 60 * start.minute + start.second + start.microsecond / 1e6


def ticks(night: Night, first: int, length: int) -> list[Mark]:
    """Round clock times if the start is known, or else round times from the start."""
    step = next((s for s in _TICK_MINUTES if length / s <= _MOST_TICKS), length)
    offset = first_second(night) / 60
    period = min(step, DAY_MINUTES)
    marks = []
    for minute in np.arange(first + -(offset + first) % period, first + length + 1e-6, step):
        seconds = 60 * minute + 0.01  # Rounding must not take a tick back to the minute before.
        clock = night.clock(seconds)
        if clock and (step >= DAY_MINUTES or (length > DAY_MINUTES and f"{clock:%H%M}" == "0000")):
            text = _date(clock)
        elif step >= DAY_MINUTES:
            text = f"day {(night.recording.offset_s + seconds) // 86_400 + 1:.0f}"
        else:
            text = moment(night, seconds)
        marks.append(Mark(100 * (minute - first) / length, text))
    return marks


def _date(clock: datetime) -> str:
    return f"{clock.day} {clock:%b}"


@dataclass(frozen=True)
class Scale:
    """The values at the bottom and the top of a lane."""

    low: float
    high: float

    @classmethod
    def around(cls, low: float, high: float, step: int) -> "Scale":
        bottom = step * math.floor(low / step)
        return cls(bottom, max(step * math.ceil(high / step), bottom + 2 * step))

    def y(self, values: Values) -> Values:
        return np.clip(HEIGHT * (self.high - values) / (self.high - self.low), 0, HEIGHT)

    def levels(self) -> list[Mark]:
        levels = {0: self.high, 50: (self.low + self.high) / 2, 100: self.low}
        return [Mark(at, f"{value:g}") for at, value in levels.items() if value == int(value)]


def _runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The start and stop of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _points(x: Values, y: Values) -> str:
    return ("%.1f,%.1f " * len(x) % tuple(np.column_stack([x, y]).ravel().tolist()))[:-1]


def _line(x: Values, y: Values) -> str:
    """A line that breaks at NaN. The closing `h0` shows a lone point as a dot."""
    return "".join(f"M{_points(x[a:b], y[a:b])}h0" for a, b in _runs(np.isfinite(y)))


def _band(x: Values, top: Values, bottom: Values) -> str:
    return "".join(
        f"M{_points(x[a:b], top[a:b])} {_points(x[a:b][::-1], bottom[a:b][::-1])}z"
        for a, b in _runs(np.isfinite(top))
    )
