"""Running means over a series that has holes."""

import numpy as np
from numpy.typing import NDArray


def running_mean(
    values: NDArray[np.float64], present: NDArray[np.bool_], before: int, after: int
) -> NDArray[np.float64]:
    """The mean over the points that have beats; `values` is 0 at the others."""
    totals = np.cumsum(np.pad([values, present], ((0, 0), (before + 1, after))), axis=1)
    total, count = totals[:, before + 1 + after :] - totals[:, : len(values)]
    return total / np.maximum(count, 1)
