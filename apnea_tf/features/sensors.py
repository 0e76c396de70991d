"""Oxygen saturation and respiration on the beat series' grid.

Each sensor gives two channels in [-1, 1], in one of two forms. Where it is off or absent they are
(0, -1), a pair that a working sensor never gives.
"""

from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from apnea_tf.features.causal_sensors import causal_pairs
from apnea_tf.features.centred_sensors import centred_pairs
from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.seconds import each_second

Sensor = Literal["spo2", "resp_a", "resp_c", "resp_n"]
SensorForm = Literal["centred", "causal"]
SENSOR_CHANNELS = 2
SENSOR_OFF = (0.0, -1.0)
LEAST_ON_S = 45
"""Of a minute, for a sensor to count as working in it."""

PAIRS = {"centred": centred_pairs, "causal": causal_pairs}


class ReadsSensors(Protocol):
    """Feature settings that name sensors."""

    @property
    def sensors(self) -> tuple[Sensor, ...]: ...

    @property
    def sensor_form(self) -> SensorForm: ...


def sensor_series(
    channel: Channel | None,
    sensor: Sensor,
    grid_s: NDArray[np.float64],
    form: SensorForm = "centred",
) -> NDArray[np.float32]:
    """The sensor's two channels at the times `grid_s`, as (points, 2)."""
    if channel is None or channel.duration_s < 1:
        return on_grid(np.empty((0, SENSOR_CHANNELS)), grid_s)
    return on_grid(PAIRS[form](each_second(channel, sensor), sensor), grid_s)


def on_grid(pairs: NDArray[np.float64], grid_s: NDArray[np.float64]) -> NDArray[np.float32]:
    """The pair of the second that each time falls in; `SENSOR_OFF` where there is none."""
    off = np.array([SENSOR_OFF])
    padded = np.concatenate([off, np.where(np.isnan(pairs), off, pairs), off]).astype(np.float32)
    return padded.take(np.floor(grid_s).astype(np.intp) + 1, axis=0, mode="clip")


def working_minutes(
    channel: Channel | None, sensor: Sensor, steps: int, form: SensorForm
) -> NDArray[np.bool_]:
    """For each minute, whether the sensor gave at least `LEAST_ON_S` of it."""
    on = sensor_series(channel, sensor, np.arange(60.0 * steps), form)[:, 1] > SENSOR_OFF[1]
    return on.reshape(steps, 60).sum(axis=1) >= LEAST_ON_S


def sensor_on(recording: Recording, settings: ReadsSensors, steps: int) -> NDArray[np.bool_]:
    """For each minute, whether any of the settings' sensors worked."""
    on = np.zeros(steps, bool)
    for sensor in settings.sensors:
        on |= working_minutes(recording.channels.get(sensor), sensor, steps, settings.sensor_form)
    return on
