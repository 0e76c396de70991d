"""Oxygen saturation and respiration on the beat series' grid.

Each sensor gives two channels in [-1, 1]. Where it is off or absent they are (0, -1), a pair that
a working sensor never gives.

- SpO2: the fall from the highest value of the surrounding minutes, and the level.
- Respiration: the size of the breaths against the largest of the surrounding minutes, and against
  those of the past ten. Both are ratios, as belts have no common unit.

Both are first reduced to one sample a second, the rate of the signals that the models learn from.
"""

from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Channel, Recording

Sensor = Literal["spo2", "resp_a", "resp_c", "resp_n"]
SENSOR_CHANNELS = 2
SENSOR_OFF = (0.0, -1.0)

_PLAUSIBLE_SPO2 = (40.0, 100.5)
_SURROUNDING_S = 121
_PAST_S = 600
_BREATH_S = 5
_FLAT_S = 31  # Even in a central apnea the heart keeps a working belt from standing still.


class ReadsSensors(Protocol):
    @property
    def sensors(self) -> tuple[Sensor, ...]: ...


def sensor_series(
    channel: Channel | None, sensor: Sensor, grid_s: NDArray[np.float64]
) -> NDArray[np.float32]:
    """The sensor's two channels at the times `grid_s`, as (points, 2)."""
    series = np.tile(np.array(SENSOR_OFF, np.float32), (len(grid_s), 1))
    if channel is None or channel.duration_s < 1:
        return series
    values, on = _each_second(channel, sensor)
    if not on.any():
        return series
    columns = _saturation(values, on) if sensor == "spo2" else _breath_size(values, on)
    second = np.floor(grid_s).astype(np.intp)
    present = (second >= 0) & (second < len(on))
    present[present] = on[second[present]]
    series[present] = np.stack(columns, axis=1).clip(-0.9, 1)[second[present]]
    return series


def sensor_on(recording: Recording, settings: ReadsSensors, steps: int) -> NDArray[np.bool_]:
    """For each minute, whether any of the settings' sensors worked for at least 45 s of it."""
    seconds = np.zeros(steps * 60, bool)
    for sensor in settings.sensors:
        channel = recording.channels.get(sensor)
        if channel is not None and channel.duration_s >= 1:
            on = _each_second(channel, sensor)[1][: len(seconds)]
            seconds[: len(on)] |= on
    return seconds.reshape(steps, 60).sum(axis=1) >= 45


def _each_second(channel: Channel, sensor: Sensor) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    picks = (np.arange(int(channel.duration_s)) * channel.fs).astype(np.intp)
    values = channel.samples[picks].astype(np.float64)
    if sensor == "spo2":
        on = (values >= _PLAUSIBLE_SPO2[0]) & (values <= _PLAUSIBLE_SPO2[1])
    else:
        on = np.isfinite(values)
        held = _hold_last(values, on)
        on &= maximum_filter1d(held, _FLAT_S) > minimum_filter1d(held, _FLAT_S)
    return _hold_last(values, on), on


def _hold_last(values: NDArray[np.float64], on: NDArray[np.bool_]) -> NDArray[np.float64]:
    latest = np.maximum.accumulate(np.where(on, np.arange(len(on)), np.argmax(on)))
    return np.nan_to_num(values[latest])


def _saturation(percent: NDArray[np.float64], on: NDArray[np.bool_]) -> list[NDArray[np.float64]]:
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    smooth = uniform_filter1d(percent, 3, mode="nearest")
    fall = maximum_filter1d(np.where(on, smooth, 0), _SURROUNDING_S, mode="nearest") - smooth
    return [np.log1p(fall.clip(0) / 2) / 1.5 - 0.5, (smooth - 92) / 16]


def _breath_size(values: NDArray[np.float64], on: NDArray[np.bool_]) -> list[NDArray[np.float64]]:
    from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

    span = maximum_filter1d(values, _BREATH_S) - minimum_filter1d(values, _BREATH_S)
    size = uniform_filter1d(span, 3).clip(0)
    # The median keeps one jolt of the belt from setting the scale.
    largest = maximum_filter1d(median_filter(size, 7), _SURROUNDING_S) + 1e-30
    size = np.log(size + 0.02 * largest)

    def past_sum(series: NDArray[np.float64]) -> NDArray[np.float64]:
        total = np.cumsum(np.pad(series, (_PAST_S, 0)))
        return total[_PAST_S:] - total[:-_PAST_S]

    usual = past_sum(np.where(on, size, 0.0)) / past_sum(on.astype(np.float64)).clip(1)
    return [(size - np.log(largest)) / 2.5 + 0.5, (size - usual) / 2.5]
