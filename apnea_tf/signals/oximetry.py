"""The figures that a sleep clinic reads from an oximeter."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

FEWEST_S = 600
_SPIKE_POINTS = 4  # from the median of five seconds
_LONGEST_GAP_S = 15  # within one desaturation
_SHORTEST_S = 10
_REACH_S = 120  # from the lowest point to the level before the fall, and to that after the rise


@dataclass(frozen=True)
class Oximetry:
    """A night's oxygen saturation, over the time in which the oximeter worked.

    Attributes:
        odi3: Dips an hour that fall 3 points or more, rise as much again, and last 10 s.
        odi4: The same for 4 points.
        t90_percent: The share of the time spent below 90%.
    """

    odi3: float
    odi4: float
    t90_percent: float
    lowest_percent: int


def oximetry(percent: NDArray[np.float64]) -> Oximetry | None:
    """From one value a second, with NaN where it is lost. None for under ten minutes of values."""
    seconds = np.flatnonzero(np.isfinite(percent))
    if len(seconds) < FEWEST_S:
        return None
    breaks = np.flatnonzero(np.diff(seconds) > _LONGEST_GAP_S + 1) + 1
    runs = [_without_spikes(run) for run in np.split(np.rint(percent[seconds]), breaks)]
    values = np.concatenate(runs)
    odi3, odi4 = (3600 * sum(_dips(run, depth) for run in runs) / len(values) for depth in (3, 4))
    t90 = 100 * float(np.mean(values < 90))
    return Oximetry(round(odi3, 1), round(odi4, 1), round(t90, 1), int(values.min()))


def _without_spikes(values: NDArray[np.float64]) -> NDArray[np.float64]:
    medians = np.median(sliding_window_view(np.pad(values, 2, "reflect"), 5), axis=1)
    return np.where(np.abs(values - medians) >= _SPIKE_POINTS, medians, values)


def _dips(values: NDArray[np.float64], depth: int) -> int:
    from scipy.signal import find_peaks

    # Without the slight tilt, a dip that touches its lowest value twice would count twice.
    upturned = 1e-7 * np.arange(len(values)) - values
    dips, _ = find_peaks(
        upturned, prominence=depth - 0.5, wlen=2 * _REACH_S + 1, width=_SHORTEST_S, rel_height=0.9
    )
    return len(dips)
