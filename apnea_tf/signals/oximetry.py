"""The figures that a sleep clinic reads from an oximeter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.signals.desaturations import (
    Desaturation,
    Saturation,
    clean_saturation,
    find_desaturations,
)

FEWEST_S = 600
MARGIN_POINTS = 0.05  # An EDF file's scaling can turn 90 into 89.999.


@dataclass(frozen=True)
class Oximetry:
    """A night's oxygen saturation, over the time in which the oximeter worked.

    Attributes:
        odi3: Dips an hour that fall 3 points or more, rise as much again, and last 10 s.
        odi4: Those of them that fall 4 points or more.
        t90_percent: The share of the time spent below 90%.
        lowest_percent: The lowest value that SpO2 was seen to fall to.
    """

    odi3: float
    odi4: float
    t90_percent: float
    lowest_percent: int
    mean_percent: float | None = None
    minutes_below_90: float | None = None
    minutes_below_88: float | None = None


def oximetry(percent: NDArray[np.float64]) -> Oximetry | None:
    """From one value a second, with NaN where it is lost. None for under ten minutes of values."""
    saturation = clean_saturation(percent)
    return summarize_oximetry(saturation, find_desaturations(saturation))


def summarize_oximetry(saturation: Saturation, dips: Sequence[Desaturation]) -> Oximetry | None:
    """The same, for a saturation whose dips have been found."""
    values = saturation.percent[saturation.usable]
    if len(values) < FEWEST_S:
        return None
    below_90, below_88 = (int(np.sum(values < level - MARGIN_POINTS)) for level in (90, 88))
    # A probe that is coming off can return from a loss at any value, and stay there.
    fell = (np.diff(saturation.points, prepend=np.nan) < 0)[saturation.usable]
    points = saturation.points[saturation.usable]
    return Oximetry(
        odi3=round(3600 * len(dips) / len(values), 1),
        odi4=round(3600 * sum(dip.drop >= 4 for dip in dips) / len(values), 1),
        t90_percent=round(100 * below_90 / len(values), 1),
        lowest_percent=int(points[fell].min(initial=points[0])),
        mean_percent=round(float(values.mean()), 2),
        minutes_below_90=round(below_90 / 60, 1),
        minutes_below_88=round(below_88 / 60, 1),
    )
