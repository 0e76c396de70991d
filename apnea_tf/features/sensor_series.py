"""SpO2, belts or airflow alone, on a grid of 128 points a minute. The beat series builds on it."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from apnea_tf.features.frames import Frames
from apnea_tf.features.kind import FeatureKind
from apnea_tf.features.sensors import SENSOR_CHANNELS, SENSOR_OFF, Sensor, SensorForm, sensor_series
from apnea_tf.recording import Recording

POINTS_PER_MINUTE = 128
SENSOR_PAST_MINUTES = 10  # Breaths are compared with those of at most the past ten minutes.
_CENTRED_MINUTES = 2  # The centred form looks this far to either side.


class GridSeries(FeatureKind):
    """What the sensor series and the beat series share.

    Attributes:
        past_minutes: Context ahead of the scored minute.
        future_minutes: Context after it, which is most of a stream's delay.
        sensors: Each gives two channels; see `features.sensors`.
        sensor_form: `causal` needs no look-ahead and little memory.
    """

    past_minutes: int = Field(default=13, ge=0)
    future_minutes: int = Field(default=5, ge=0)
    sensors: tuple[Sensor, ...] = ()
    sensor_form: SensorForm = "causal"

    @property
    def step_s(self) -> int:
        return 60

    @property
    def points_per_minute(self) -> int:
        return POINTS_PER_MINUTE

    @property
    def beat_columns(self) -> int:
        """How many channels come before the sensors'."""
        return 0

    @property
    def no_signal(self) -> tuple[float, ...]:
        """The point that stands for no signal at all."""
        return SENSOR_OFF * len(self.sensors)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.sensors

    @property
    def form_by_second(self) -> SensorForm:
        return self.sensor_form if self.sensors else "causal"

    @property
    def channel_names(self) -> tuple[str, ...]:
        numbers = range(1, SENSOR_CHANNELS + 1)
        return tuple(f"{sensor} {number}" for sensor in self.sensors for number in numbers)

    @property
    def window_shape(self) -> tuple[int, int]:
        minutes = self.past_minutes + 1 + self.future_minutes
        return minutes * POINTS_PER_MINUTE, len(self.channel_names)

    def frames(self, recording: Recording, steps: int, beat_times_s: NDArray[np.float64]) -> Frames:
        first = -self.past_minutes * POINTS_PER_MINUTE
        last = (steps + self.future_minutes) * POINTS_PER_MINUTE
        grid_s = (np.arange(first, last) + 0.5) * (60 / POINTS_PER_MINUTE)
        values = np.concatenate(self._channels(recording, beat_times_s, grid_s), axis=1)
        values = values.reshape(-1, POINTS_PER_MINUTE, values.shape[1])
        return Frames(values, self.past_minutes, self.future_minutes)

    def _channels(
        self, recording: Recording, beat_times_s: NDArray[np.float64], grid_s: NDArray[np.float64]
    ) -> list[NDArray[np.float32]]:
        return [
            sensor_series(recording.channels.get(sensor), sensor, grid_s, self.sensor_form)
            for sensor in self.sensors
        ]


class SensorSeries(GridSeries):
    """Settings of a series of sensors, without heartbeats."""

    kind: Literal["sensor_series"] = "sensor_series"
    sensors: tuple[Sensor, ...] = Field(min_length=1)

    @property
    def reach(self) -> tuple[int, int]:
        margin = _CENTRED_MINUTES if self.sensor_form == "centred" else 0
        return self.past_minutes + SENSOR_PAST_MINUTES + margin, self.future_minutes + margin
