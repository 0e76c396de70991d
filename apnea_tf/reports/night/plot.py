"""A scored night as a Matplotlib figure, for notebooks and papers."""

import math
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.reports.night import charts, event_words, heart, sensor_words, words
from apnea_tf.scoring.night import Night
from apnea_tf.signals.events import Event

_EVERY_SAMPLE_UP_TO_S = 1200  # A longer stretch is drawn from one value a second.
_HEART, _SENSOR, _APNEA, _NORMAL, _UNUSABLE = "#24647a", "#5d54a0", "#e5a78f", "#d5e6e8", "#b9bec2"

Trace = tuple[str, str, NDArray[np.float64], NDArray[np.floating]]
"""A label, a colour, times in seconds, and values."""


def plot_night(night: Night, start_s: float = 0, end_s: float | None = None) -> Figure:
    """Events, each minute's probability and the signals. The x axis is in the night's seconds."""
    whole_s = 60 * len(night.minutes)
    start_s, end_s = max(0, start_s), whole_s if end_s is None else min(end_s, whole_s)
    if not start_s < end_s:
        raise InputError(f"nothing to plot: the night runs from 0 to {whole_s} s")
    rows, traces = event_words.event_rows(night), _traces(night, start_s, end_s)
    heights = [0.15 + 0.17 * max(1, len(event_words.groups_of(each))) for each in rows.values()]
    heights += [0.7] + [1.1] * len(traces)
    figure = plt.figure(figsize=(11, 0.9 + sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    figure.suptitle(f"{night.name}: {words.answer(night)}", size=10, parse_math=False, wrap=True)

    for lane, (title, events) in zip(axes, rows.items(), strict=False):
        _draw_events(lane, title, events)
    _draw_minutes(axes[len(rows)], night)
    close = end_s - start_s <= _EVERY_SAMPLE_UP_TO_S
    for lane, (label, colour, times_s, values) in zip(axes[len(rows) + 1 :], traces, strict=True):
        shown = (times_s >= start_s) & (times_s <= end_s)
        lane.plot(times_s[shown], values[shown], color=colour, linewidth=0.8 if close else 0.4)
        lane.set_ylabel(label, size=9)
        for event in night.events if close else ():
            if event.start_s < end_s and (stop_s := event.start_s + event.duration_s) > start_s:
                colour = event_words.COLOURS[event_words.group_of(event)]
                lane.axvspan(event.start_s, stop_s, color=colour, alpha=0.2, linewidth=0)

    first, length = int(start_s // 60), math.ceil(end_s / 60) - int(start_s // 60)
    ticks = charts.ticks(night, first, length)
    places_s = [60 * (first + length * tick.at / 100) for tick in ticks]
    axes[-1].set_xticks(places_s, [tick.text for tick in ticks])
    axes[-1].set_xlim(start_s, end_s)
    axes[-1].set_xlabel("Clock time" if night.recording.clock else "Time into the file, h:min")
    for lane in axes:
        lane.tick_params(labelsize=8)
        lane.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_events(lane: Axes, title: str, events: Sequence[Event]) -> None:
    groups = event_words.groups_of(events)
    for track, group in enumerate(groups):
        spans = [(e.start_s, e.duration_s) for e in events if event_words.group_of(e) == group]
        lane.broken_barh(spans, (track - 0.4, 0.8), color=event_words.COLOURS[group], linewidth=0.3)
    lane.set_yticks(range(len(groups) or 1), [event_words.GROUPS[g] for g in groups] or ["None"])
    lane.set_ylim(max(1, len(groups)) - 0.5, -0.5)
    lane.set_title(title, loc="left", size=9, pad=2)


def _draw_minutes(lane: Axes, night: Night) -> None:
    edges_s = 60 * np.arange(len(night.minutes) + 1)
    labels = np.array([minute.label for minute in night.minutes])
    for label, colour in (("N", _NORMAL), ("A", _APNEA), ("?", _UNUSABLE)):
        heights = np.where(labels == label, 1 if label == "?" else night.probabilities, 0)
        lane.stairs(heights, edges_s, fill=True, color=colour)
    lane.set_ylim(0, 1)
    lane.set_ylabel("Probability\nof apnea", size=9)


def _traces(night: Night, start_s: float, end_s: float) -> list[Trace]:
    traces: list[Trace] = []
    for name, values in charts.sensors(night):
        label = "SpO2, %" if name == "spo2" else sensor_words.title(name, night)
        times_s = np.arange(len(values), dtype=np.float64)
        if name != "spo2" and end_s - start_s <= _EVERY_SAMPLE_UP_TO_S:
            channel = night.recording.channels[name]
            first = int(start_s * channel.fs)
            values = channel.samples[first : math.ceil(end_s * channel.fs)].astype(np.float64)
            times_s = (first + np.arange(len(values))) / channel.fs
        traces.append((label.replace("'s ", "'s\n"), _SENSOR, times_s, values))
    if len((rate := heart.heart_rate(night)).bpm):
        traces.append((f"{rate.name}, bpm", _HEART, *rate.broken_at_gaps()))
    return traces
