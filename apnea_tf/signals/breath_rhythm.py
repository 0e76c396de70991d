"""Tells the minutes in which a belt or an airflow sensor shows breathing from those of noise.

A cannula that is off gives noise, and noise of varying size looks like apnea. These sensors have no
unit, so size says nothing; what noise lacks is a rhythm. One minute is too little to show that, so
each is pooled with the recent minutes of about its own size.
"""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.signals.windows import around

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

LEVEL_RANK = 10  # A minute's level is this largest step: no jolt, and no pause.
POOLED_MINUTES = 15
ALIKE = 3.0  # Levels within this factor are pooled.
LONGEST_LAG_S = 8
LEAST_RHYTHM = 35.0  # The sum of six squared z-scores, which white noise seldom reaches.
SMOOTHED_NOISE = -0.25  # Averaging alone can give the steps of noise this correlation at 2 s.
LEAST_SWING = -0.1  # Breathing turns back, so some lag correlates below this. A drift does not.

# A few fast breaths between apneas have little rhythm, but they have a pause in most minutes.
PAUSE_SHARE = 0.4  # of the level
PAUSED_MINUTES = 6

HELD_MINUTES = 2  # So many without a rhythm, amid breathing, may be one long apnea.


def shows_breathing(steps: Floats, sizes: Floats) -> Mask:
    """For each minute, from the steps from second to second and their spread over the last 10 s."""
    rows = np.nan_to_num(steps).reshape(-1, 60)
    level = np.sort(np.abs(rows))[:, -LEVEL_RANK]
    scaled = (rows / np.where(level > 0, level, np.inf)[:, None]).clip(-1, 1)
    products = [scaled[:, lag:] * scaled[:, : 60 - lag] for lag in range(LONGEST_LAG_S + 1)]
    # The last column is the variance that a sum of products has by chance.
    sums = np.stack([each.sum(axis=1) for each in (*products, products[3] ** 2)], axis=1)
    sums = np.floor(2 * sums + 0.5) / 2  # The chip keeps each in a byte.

    past = POOLED_MINUTES - 1
    levels = around(level, past, 0)
    alike = (ALIKE * levels > level[:, None]) & (levels < ALIKE * level[:, None])
    rhythmic = _rhythmic(np.einsum("mkp,mp->mk", around(sums, past, 0, 0), alike))
    paused = np.fmin.reduce(sizes.reshape(-1, 60), axis=1) < PAUSE_SHARE * level
    enough = np.arange(1, len(rows) + 1).clip(max=PAUSED_MINUTES)
    cyclic = (around(paused, past, 0, False) & alike).sum(axis=1) >= enough
    # A recording's first minutes have nothing to be pooled with, and are taken on trust.
    return np.asarray(around(rhythmic | cyclic, HELD_MINUTES, 0, True).any(axis=1))


def _rhythmic(sums: Floats) -> Mask:
    power, chance = sums[:, 0], sums[:, -1]
    at_two = sums[:, 2] - sums[:, 2].clip(SMOOTHED_NOISE * power, 0)
    rhythm = at_two**2 + np.sum(sums[:, 3:-1] ** 2, axis=1)
    return (rhythm > LEAST_RHYTHM * chance) & (sums[:, 1:-1].min(axis=1) < LEAST_SWING * power)
