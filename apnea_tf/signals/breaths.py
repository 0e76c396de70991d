"""The size of the breaths in one belt or airflow sensor, as a share of their baseline.

Size is the spread of the steps from second to second, which no offset, polarity or steady drift
changes. As in the AASM's rules, the baseline is the stable breathing of the recent past, or the
largest few breaths where there was none. So movement and deep breaths do not make the breathing
between them a fall.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.signals.breath_rhythm import POOLED_MINUTES, shows_breathing
from apnea_tf.signals.windows import around, count_near, spread

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

WINDOW_S = 10  # the shortest event
FEWEST_STEPS = 6  # of a window's nine
BLOCK_S = 5  # about one breath
FEWEST_BLOCK_STEPS = 3
BASELINE_BLOCKS = 30  # on each side: more than the longest event
FEWEST_BLOCKS = 6
USUAL_PART = 3  # A third of the blocks reach the usual breath,
LARGE_PART = 10  # and a tenth the large one.
LEAST_RANK = 2  # The very largest may be a jolt.
INSIDE_SHARE = 0.35  # Below this of the large breath, the usual one lies inside the events.

STABLE_SHARE = 0.6  # A minute is stable if its smallest size is more than this of its largest.


@dataclass(frozen=True, eq=False)
class Breaths:
    """One sensor, with a value for each second. Each is NaN where the sensor is not `usable`.

    Attributes:
        size: Of the 10 s that end with this second.
        share: That size over the baseline.
        effort: The size of the last 5 s alone, over the baseline.
    """

    size: Floats
    share: Floats
    effort: Floats
    usable: Mask


def measure_breaths(values: Floats) -> Breaths:
    """From a value for each second of whole minutes, with NaN where it is lost."""
    steps = _to_8_bits(np.diff(values, prepend=np.nan))
    there = np.isfinite(steps)
    size = spread(steps, WINDOW_S - 2, 0)
    size[count_near(there, WINDOW_S - 2, 0) < FEWEST_STEPS] = np.nan
    brief = spread(steps, BLOCK_S - 1, 0)

    blocks = _to_8_bits(brief[BLOCK_S - 1 :: BLOCK_S])
    blocks[there.reshape(-1, BLOCK_S).sum(axis=1) < FEWEST_BLOCK_STEPS] = np.nan
    baseline = np.minimum(_local(blocks).repeat(BLOCK_S), _stable(size).repeat(60))

    usable = shows_breathing(steps, size).repeat(60) & np.isfinite(size) & (baseline > 0)
    size[~usable] = brief[~usable] = np.nan
    return Breaths(size, size / baseline, brief / baseline, usable)


def _local(blocks: Floats) -> Floats:
    """The baseline of the blocks before each block or of those after it, whichever is smaller.

    A belt whose gain changes with posture then shows no fall.
    """
    padded = np.r_[blocks, np.full(BASELINE_BLOCKS - 1, np.nan)]
    ordered = np.sort(around(padded, BASELINE_BLOCKS - 1, 0))
    count, rows = count_near(np.isfinite(padded), BASELINE_BLOCKS - 1, 0), np.arange(len(padded))
    usual, large = (
        ordered[rows, count - np.maximum(LEAST_RANK, -(-count // part))]
        for part in (USUAL_PART, LARGE_PART)
    )
    one_side = np.where(usual < INSIDE_SHARE * large, large, usual)
    one_side[count < FEWEST_BLOCKS] = np.nan
    return np.fmin(one_side[: len(blocks)], one_side[-len(blocks) :])


def _stable(size: Floats) -> Floats:
    """The median size of the stable minutes before each minute; infinite if there is none."""
    least, most = size.reshape(-1, 60).min(axis=1), size.reshape(-1, 60).max(axis=1)
    sizes = _to_8_bits(np.where(least > STABLE_SHARE * most, (least + most) / 2, np.nan))
    ordered = np.sort(around(sizes, POOLED_MINUTES, 0)[:, :-1])
    count = np.isfinite(ordered).sum(axis=1)
    median = ordered[np.arange(len(ordered)), count // 2]
    return np.where(count > 0, median, np.inf)


def _to_8_bits(values: Floats) -> Floats:
    """Rounded to a bfloat16, which is how the chip stores them."""
    bits = (values.astype(np.float32).view(np.uint32) + 0x8000) & 0xFFFF0000
    return bits.view(np.float32).astype(np.float64)
