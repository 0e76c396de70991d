"""The number of beats in each minute: all that the QRS-count rule of Kolhar et al. sees."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from apnea_tf.features.frames import Frames


class BeatCount(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["beat_count"] = "beat_count"

    @property
    def step_s(self) -> int:
        return 60

    @property
    def window_shape(self) -> tuple[int, int]:
        return 1, 1

    @property
    def needs(self) -> frozenset[str]:
        return frozenset()


def beat_count_frames(steps: int, beat_times_s: NDArray[np.float64]) -> Frames:
    counts = np.diff(np.searchsorted(beat_times_s, 60.0 * np.arange(steps + 1)))
    return Frames(counts.astype(np.float32).reshape(steps, 1, 1))
