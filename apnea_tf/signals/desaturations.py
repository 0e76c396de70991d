"""Dips in the blood's oxygen. ODI, the list of events and the night's page all count these."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.signals.windows import around, count_near

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

DROP_POINTS = 3  # the AASM's
FALL_S = 40  # A slower fall of those points is a drift, as at the onset of sleep.
RISE_S = 50  # to regain them. Without that, a restless level would count each time that it sinks.
LONGEST_FALL_S = 120
SHORTEST_DIP_S = 10
MEDIAN_S = 5

BRIDGED_S = 5  # A loss up to this long repeats the last value.
GUARD_S = 15  # An oximeter is wrong for a while before and after it loses the pulse.

# Blood cannot lose oxygen in a step, but a probe that moves can. Some oximeters update so seldom
# that deep dips come in steps too, so a step must also be larger than the swings before it.
CLIFF_S = 2
CLIFF_POINTS = 7
CALM_S = 60
SURE_CLIFF_POINTS = 20
UNSETTLED_S = 120  # After such a step, every step of `CLIFF_POINTS` is an artefact.
LONGEST_CLIFF_S = 60


@dataclass(frozen=True)
class Desaturation:
    """A dip, in seconds from the start of the recording and in whole percentage points.

    Attributes:
        start_s: The last second before the fall.
        lowest_s: The first second at the `lowest` value.
        end_s: The first second by which half of the `drop`, and at least 3 points, is regained.
    """

    start_s: int
    lowest_s: int
    end_s: int
    drop: int
    lowest: int


@dataclass(frozen=True, eq=False)
class Saturation:
    """An oximeter's values, second by second.

    Attributes:
        percent: As measured, with NaN where it is not `usable`.
        points: Smoothed and rounded, with NaN where it is lost or an artefact.
        usable: Where a dip would be counted. Rates are per hour of this.
    """

    percent: Floats
    points: Floats
    usable: Mask


def clean_saturation(percent: Floats, frozen: Mask | None = None) -> Saturation:
    """Take the artefacts out of a value for each second, in which NaN marks a loss."""
    second = np.arange(len(percent))
    latest = np.maximum.accumulate(np.where(np.isfinite(percent), second, 0))
    held = np.where(second - latest <= BRIDGED_S, percent[latest], np.nan)
    whole = np.floor(held + 0.5)
    near = around(whole, MEDIAN_S // 2, MEDIAN_S // 2)
    points = np.sort(np.where(np.isnan(near), whole[:, None], near))[:, MEDIAN_S // 2]
    lost = np.isnan(whole)
    artefact = _after_cliffs(whole, points)
    points[lost | artefact] = np.nan
    usable = (count_near(lost, GUARD_S, GUARD_S) == 0) & ~artefact
    if frozen is not None:
        usable &= ~frozen
    spike = np.abs(whole - points) >= DROP_POINTS
    return Saturation(np.where(usable, np.where(spike, points, held), np.nan), points, usable)


def find_desaturations(
    saturation: Saturation, least_drop: int = DROP_POINTS
) -> tuple[Desaturation, ...]:
    """Each trough that lies so many points under the 40 s before it and the 50 s after it."""
    points = saturation.points
    fell = np.flatnonzero((np.diff(points, prepend=np.nan) < 0) & saturation.usable)
    highest = np.fmax.reduce(around(points, FALL_S, 0)[fell], axis=1)
    values = points.tolist()
    troughs = fell[highest - points[fell] >= least_drop].tolist()
    dips = (_dip(values, at, least_drop) for at in troughs)
    return tuple(dip for dip in dips if dip)


def _after_cliffs(whole: Floats, points: Floats) -> Mask:
    """The seconds from each step down until SpO2 is back near the level before it."""
    level = np.fmax.reduce(around(whole, CLIFF_S, 0).T)
    steps = level - whole >= CLIFF_POINTS
    sure, artefact = np.zeros((2, len(whole)), bool)
    for at in np.flatnonzero(steps).tolist():
        before = points[max(0, at - CALM_S) : max(1, at - CLIFF_S)]
        swing = np.fmax.reduce(before) - np.fmin.reduce(before)
        sure[at] = level[at] - whole[at] >= np.fmin(swing + 1, SURE_CLIFF_POINTS)
    for at in np.flatnonzero(steps & (count_near(sure, UNSETTLED_S, 0) > 0)).tolist():
        back = points[at + 1 : at + LONGEST_CLIFF_S] >= level[at] - DROP_POINTS
        length = 1 + np.argmax(back) if back.any() else LONGEST_CLIFF_S
        artefact[max(0, at - CLIFF_S) : at + length] = True
    return artefact


def _dip(points: list[float], at: int, least_drop: int) -> Desaturation | None:
    """The dip whose lowest value is first reached `at` this second, if there is one."""
    lowest = points[at]
    rise = at
    while points[rise] < lowest + least_drop:
        rise += 1
        if rise == len(points) or rise > at + RISE_S or not points[rise] >= lowest:
            return None
    peak = at
    for second in range(at - 1, max(-1, at - LONGEST_FALL_S - 1), -1):
        value, deep = points[second], points[peak] - lowest >= least_drop
        earlier_dip = deep and value <= points[peak] - least_drop
        if not value > lowest or earlier_dip or (peak if deep else at) - second > FALL_S:
            break
        if value > points[peak]:
            peak = second
    drop = points[peak] - lowest
    end, last = rise, min(len(points) - 1, at + RISE_S)
    while end < last and points[end] < lowest + drop / 2 and points[end + 1] >= points[end]:
        end += 1
    if drop < least_drop or end - peak < SHORTEST_DIP_S:
        return None
    return Desaturation(peak, at, end, int(drop), int(lowest))
