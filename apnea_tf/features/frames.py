"""A night's model input, stored once however much its windows overlap."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Frames:
    """One frame per step (a minute, or a second), padded so that every step has a whole window.

    Attributes:
        values: Shape (before + steps + after, points per step, channels).
        before: Steps of context that a window has ahead of the step it is about.
        after: Steps of context that follow it.
    """

    values: NDArray[np.float32]
    before: int = 0
    after: int = 0

    @property
    def steps(self) -> int:
        return len(self.values) - self.before - self.after

    def window(self, step: int, count: int = 1) -> NDArray[np.float32]:
        """`count` steps from `step` on, with their context, as (points, channels)."""
        if not 0 <= step <= self.steps - count:
            raise IndexError(f"steps {step} to {step + count - 1} of {self.steps}")
        frames = self.values[step : step + self.before + count + self.after]
        return frames.reshape(-1, frames.shape[-1])

    def windows(self, steps: ArrayLike) -> NDArray[np.float32]:
        """One window for each of `steps`, as (windows, points, channels)."""
        span = self.before + 1 + self.after
        _, points, channels = self.values.shape
        rows = np.asarray(steps, dtype=np.intp)[:, None] + np.arange(span)
        return np.asarray(self.values[rows]).reshape(len(rows), span * points, channels)
