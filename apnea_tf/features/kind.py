"""What every kind of features says about itself, so that no caller has to ask which kind it is."""

from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from apnea_tf.features.frames import Frames
from apnea_tf.features.sensors import SensorForm
from apnea_tf.recording import Recording

Source = Literal["beats", "spo2", "resp"]
"""What a network listens to: the heart, the oximeter, or belts and airflow."""


class FeatureKind(BaseModel):
    """The settings of one kind of features: its inputs, its context and its computation.

    A kind also has a `kind` field, which names it in files, and `step_s`, the seconds to a label.

    Attributes:
        beats: Whether it is made from beat times, of an ECG or of annotations.
        needs_every_sensor: Whether one failed sensor spoils a minute. If not, any one will do.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    beats: ClassVar[bool] = False
    needs_every_sensor: ClassVar[bool] = False

    @property
    @abstractmethod
    def window_shape(self) -> tuple[int, int]:
        """The points and channels of one step's window."""

    @property
    @abstractmethod
    def channel_names(self) -> tuple[str, ...]:
        """A name for each channel of a window."""

    @property
    @abstractmethod
    def reach(self) -> tuple[int, int]:
        """The minutes of signal before and after a minute that bear on its window."""

    @abstractmethod
    def frames(self, recording: Recording, steps: int, beat_times_s: NDArray[np.float64]) -> Frames:
        """The features of a recording's first `steps` steps."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The channels of a recording that it reads. Beat times are not a channel."""
        return ()

    @property
    def form_by_second(self) -> SensorForm | None:
        """How its sensors are prepared if it takes one value a second; None for waveforms."""
        return None

    def without_waveform(self) -> Self:
        """The settings for a model that learned from beat annotations and never saw an ECG."""
        return self

    @property
    def needs(self) -> frozenset[str]:
        return frozenset(self.inputs)

    @property
    def sensor_inputs(self) -> tuple[str, ...]:
        """The inputs other than the ECG."""
        return tuple(name for name in self.inputs if name != "ecg")

    @property
    def reads_heart(self) -> bool:
        """Whether it reads beat times or an ECG."""
        return self.beats or "ecg" in self.inputs

    @property
    def source(self) -> Source:
        """The name under which a network on these features gives its evidence."""
        return "beats" if self.reads_heart else "spo2" if self.inputs == ("spo2",) else "resp"
