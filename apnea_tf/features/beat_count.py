"""The number of beats in each minute: all that the QRS-count rule of Kolhar et al. sees."""

from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from apnea_tf.features.frames import Frames
from apnea_tf.features.kind import FeatureKind
from apnea_tf.recording import Recording


class BeatCount(FeatureKind):
    beats: ClassVar[bool] = True

    kind: Literal["beat_count"] = "beat_count"

    @property
    def step_s(self) -> int:
        return 60

    @property
    def window_shape(self) -> tuple[int, int]:
        return 1, 1

    @property
    def channel_names(self) -> tuple[str, ...]:
        return ("beats",)

    @property
    def reach(self) -> tuple[int, int]:
        return 2, 1

    def frames(self, recording: Recording, steps: int, beat_times_s: NDArray[np.float64]) -> Frames:
        counts = np.diff(np.searchsorted(beat_times_s, 60.0 * np.arange(steps + 1)))
        return Frames(counts.astype(np.float32).reshape(steps, 1, 1))
