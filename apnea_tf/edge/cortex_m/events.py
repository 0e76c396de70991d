"""A recording as the pushes that a device would make, in the harness's format."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from apnea_tf.edge.cortex_m.inputs import SAMPLE_HZ, device_samples
from apnea_tf.edge.cortex_m.plan import SENSORS
from apnea_tf.edge.cortex_m.rules import TICKS_PER_SECOND
from apnea_tf.recording import Channel, Recording

Words = NDArray[np.uint32]
Ticks = NDArray[np.int64]

_MINUTE = 60 * TICKS_PER_SECOND
_PER_SAMPLE = TICKS_PER_SECOND // SAMPLE_HZ
_LONGEST_RUN = 8192  # in main.c


class _Kind(IntEnum):
    SAMPLE = 0
    BEAT = 1
    SILENCE = 2
    FIRST_SENSOR = 3


def pushes(recording: Recording, inputs: tuple[str, ...]) -> Iterator[Words]:
    """Runs of events, each after its count, with an empty run after each whole minute.

    The heart comes as beat times if the recording lists them and the build takes them, else as ECG.
    """
    samples, beats = None, np.empty(0, np.int64)
    end = round(recording.duration_s * TICKS_PER_SECOND)
    if recording.beat_times_s is not None and "beats" in inputs:
        beats = np.rint(recording.beat_times_s * TICKS_PER_SECOND).astype(np.int64)
    elif "ecg" in recording.channels and "ecg" in inputs:
        found = device_samples(recording.channels["ecg"])[: end // _PER_SAMPLE]
        samples = np.pad(found, (0, end // _PER_SAMPLE - len(found)), constant_values=np.nan)
    sensors = {
        _Kind.FIRST_SENSOR + number: _at_least_1_hz(recording.channels[name])
        for number, name in enumerate(SENSORS)
        if name in recording.channels and name in inputs
    }
    for start in range(0, end, _MINUTE):
        stop = min(start + _MINUTE, end)
        parts = [_sensor_events(kind, each, start, stop) for kind, each in sensors.items()]
        if samples is None:
            own = beats[slice(*np.searchsorted(beats, [start, stop + (stop == end)]))]
            parts.append(_clock_events(own, [times for times, _ in parts], start, stop))
        else:
            values = samples[start // _PER_SAMPLE : stop // _PER_SAMPLE]
            times = start + _PER_SAMPLE * np.arange(1, len(values) + 1)
            parts.append((times, _events(_Kind.SAMPLE, values.view("<u4"))))
        # An event that advances the clock to a time comes before the sensors' values at that time.
        times, events = (np.concatenate(column) for column in zip(*parts[::-1], strict=True))
        events = events[np.argsort(times, kind="stable")]
        for first in range(0, len(events), _LONGEST_RUN):
            run = events[first : first + _LONGEST_RUN]
            yield np.concatenate([np.array([len(run)], "<u4"), run.ravel()])
        if stop == start + _MINUTE:
            yield np.zeros(1, "<u4")


def _events(kind: int | NDArray[np.integer], words: NDArray[np.integer]) -> Words:
    return np.stack(np.broadcast_arrays(kind, words), axis=1).astype("<u4")


def _at_least_1_hz(channel: Channel) -> Channel:
    if channel.fs >= 1:
        return channel
    held = (np.arange(int(channel.duration_s + 1e-6)) * channel.fs + 1e-6).astype(np.intp)
    return Channel(channel.samples[held], 1.0)


def _sensor_events(kind: int, channel: Channel, start: int, stop: int) -> tuple[Ticks, Words]:
    period = TICKS_PER_SECOND / channel.fs
    first, last = np.ceil(np.array([start, stop]) / period - 1e-6).astype(int)
    values = channel.samples[first:last].astype("<f4")
    times = ((first + np.arange(len(values))) * period + 1e-3).astype(np.int64)
    return times.clip(start, stop - 1), _events(kind, values.view("<u4"))


def _clock_events(
    beats: Ticks, sensor_times: list[Ticks], start: int, stop: int
) -> tuple[Ticks, Words]:
    """The beats, and a silence up to each sensor's sample and to the end."""
    silences = np.unique(np.concatenate([*sensor_times, [stop]]))
    times = np.concatenate([beats, silences])
    order = np.argsort(times, kind="stable")
    kinds = np.where(order < len(beats), _Kind.BEAT, _Kind.SILENCE)
    return times[order], _events(kinds, np.diff(times[order], prepend=start))
