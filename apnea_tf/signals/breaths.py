"""The size of the breaths in one belt or airflow sensor, against the breaths around them.

Size is the spread of the steps from second to second, which no offset, polarity or steady drift
changes. As in the AASM's rules, the baseline is the usual breath where breathing is stable, and
the largest few where it is not. It is the lower of that before and that after, so that a belt
whose gain changes with posture shows no fall.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.signals.breath_rhythm import judge_minutes
from apnea_tf.signals.windows import around, count_near, spread

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

WINDOW_S = 10  # the shortest event
FEWEST_STEPS = 6  # of a window's nine
BLOCK_S = 5  # about one breath
BASELINE_BLOCKS = 30  # on each side: more than the longest event
FEWEST_BLOCKS = 6
LARGE_PART = 10  # A tenth of the blocks reach the large baseline,
USUAL_PART = 3  # and a third the usual one.
PAUSE_MINUTES = 2  # So many without a rhythm, amid breathing, may be one long apnea.


@dataclass(frozen=True, eq=False)
class Breaths:
    """One sensor, with a value for each second. Each is NaN where the sensor is not `usable`.

    Attributes:
        size: Of the 10 s that end with this second.
        of_usual: That size as a share of the usual breath.
        of_large: That size as a share of the largest breaths.
        effort: The size of the last 5 s alone, as a share of the usual breath.
    """

    size: Floats
    of_usual: Floats
    of_large: Floats
    effort: Floats
    usable: Mask


def measure_breaths(values: Floats) -> Breaths:
    """From a value for each second of whole minutes, with NaN where it is lost."""
    steps = np.diff(values, prepend=np.nan)
    there = np.isfinite(steps)
    size = spread(steps, WINDOW_S - 2, 0)
    size[count_near(there, WINDOW_S - 2, 0) < FEWEST_STEPS] = np.nan
    brief = spread(steps, BLOCK_S - 1, 0)
    rhythm = judge_minutes(steps, size)

    blocks = brief[BLOCK_S - 1 :: BLOCK_S].copy()
    moving, level = (each.repeat(60 // BLOCK_S) for each in (rhythm.moving, rhythm.level))
    blocks[(moving & (blocks > level)) | (there.reshape(-1, BLOCK_S).sum(axis=1) < 3)] = np.nan
    usual, large = (each.repeat(BLOCK_S) for each in _baselines(blocks))

    usable = _closed(rhythm.breathing | rhythm.moving).repeat(60) & np.isfinite(size) & (large > 0)
    size[~usable] = brief[~usable] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        return Breaths(size, size / usual, size / large, brief / large, usable)


def _baselines(blocks: Floats) -> list[Floats]:
    """The usual and the large one, for each block."""
    count = len(blocks)
    padded = np.r_[blocks, np.full(BASELINE_BLOCKS - 1, np.nan)]
    ordered = np.sort(around(padded, BASELINE_BLOCKS - 1, 0))
    there = np.isfinite(ordered).sum(axis=1)
    baselines = []
    for part in (USUAL_PART, LARGE_PART):
        ranked = ordered[np.arange(len(ordered)), there - np.maximum(2, -(-there // part))]
        ranked[there < FEWEST_BLOCKS] = np.nan
        baselines.append(np.fmin(ranked[:count], ranked[-count:]))
    return baselines


def _closed(shown: Mask) -> Mask:
    """Also the first minutes after those, and the first of a recording, which nothing precedes."""
    return around(shown, PAUSE_MINUTES, 0, True).any(axis=1)
