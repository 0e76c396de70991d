"""Draws the faults of one training crop, and the breathing events that are made for it."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from apnea_tf.datasets import faults
from apnea_tf.datasets.faults import Floats, Random


def damaged_beats(beats: Floats, end_s: float, rng: Random) -> Floats:
    """Beats between 0 and `end_s`, as a poor strap or an irregular heart would give them."""
    for fault, most in (
        (faults.ectopic_beats, 0.05),
        (faults.missed_beats, 0.04),
        (faults.doubled_beats, 0.03),
    ):
        if rng.random() < 0.25:
            beats = fault(beats, rng, rng.uniform(0, most))
    return beats[~faults.inside(beats, _gaps(end_s, rng, 14))] if rng.random() < 0.8 else beats


def damaged_sensor(values: Floats, sensor: str, rng: Random) -> Floats:
    """One value a second, as another make of sensor or a badly worn one would give it."""
    values = _other_oximeter(values, rng) if sensor == "spo2" else _other_belt(values, rng)
    if rng.random() < 0.3:
        lost = faults.inside(np.arange(float(len(values))), _gaps(len(values), rng, 30))
        values = np.where(lost, np.nan, values)
    return values


def made_events(seconds: int, rng: Random) -> tuple[Floats, Floats]:
    """Hypopneas and apneas to lay over quiet breathing: each second's gain, and (events, 2) in s.

    The nights with respiration are nearly all severe or healthy, so by themselves they would teach
    that events are deep and come only in long runs.
    """
    gain, events = np.ones(seconds), []
    start, usual_pause_s = int(rng.uniform(0, 300)), np.exp(rng.uniform(np.log(25), np.log(500)))
    usual_fall = rng.uniform(0.35, 0.95)
    while start < seconds:
        end = start + int(rng.uniform(12, 40))
        gain[start:end] = 1 - np.clip(usual_fall + rng.normal(0, 0.1), 0.3, 0.97)
        gain[end : end + int(rng.uniform(6, 14))] = rng.uniform(1, 1.7)  # the breaths of recovery
        events.append((start, end))
        start = end + 15 + int(rng.exponential(usual_pause_s))
    smooth: NDArray[np.float64] = uniform_filter1d(gain, int(rng.integers(1, 7)))
    return smooth, np.array(events, np.float64).reshape(-1, 2)


def _gaps(end_s: float, rng: Random, longest_s: float) -> Floats:
    if rng.random() < 0.5:
        length_s = rng.uniform(2, longest_s)
        return faults.gaps_at_random(end_s, rng, length_s, rng.uniform(0, min(2.5, 18 / length_s)))
    every_s = rng.uniform(18, 75)
    return faults.gaps_in_rhythm(end_s, rng, rng.uniform(2, min(longest_s, 0.4 * every_s)), every_s)


def _other_oximeter(percent: Floats, rng: Random) -> Floats:
    percent = 97 + (percent - 97) * np.exp(rng.normal(0, 0.12))
    if rng.random() < 0.3:
        percent = percent + rng.normal(0, rng.uniform(0, 0.4), len(percent))
    return faults.as_a_ring(percent, int(rng.integers(1, 5))) if rng.random() < 0.5 else percent


def _other_belt(values: Floats, rng: Random) -> Floats:
    values = faults.bent_breaths(values, np.exp(rng.uniform(np.log(0.3), np.log(2))))
    if rng.random() < 0.3:
        values = faults.slipping_belt(values, rng, rng.uniform(0.05, 0.6), rng.uniform(1, 10))
    if rng.random() < 0.5:
        values = faults.noisy_breaths(values, rng, rng.uniform(0, 0.35))
    return values
