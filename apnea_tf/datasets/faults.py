"""What goes wrong with worn sensors, done to a good night: for training, and to measure the cost.

Beats are increasing times in seconds. A sensor is one value a second, with NaN where it is lost.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

Floats = NDArray[np.float64]
Random = np.random.Generator

_BREATH_S = 5
_USUAL_S = 180


def gaps_at_random(end_s: float, rng: Random, length_s: float, per_minute: float) -> Floats:
    """The start and end of each gap, as (gaps, 2)."""
    starts = np.sort(rng.uniform(0, end_s, rng.poisson(per_minute * end_s / 60)))
    return np.column_stack([starts, starts + length_s])


def gaps_in_rhythm(end_s: float, rng: Random, length_s: float, every_s: float) -> Floats:
    """As `gaps_at_random`, but as regular as those of a radio link that keeps reconnecting."""
    starts = np.arange(rng.uniform(0, every_s), end_s, every_s)
    starts += rng.uniform(-1, 1, len(starts))
    return np.column_stack([starts, starts + length_s])


def inside(times_s: Floats, gaps: Floats) -> NDArray[np.bool_]:
    """Whether each time is in a gap. Gaps of one length may overlap."""
    return np.searchsorted(gaps[:, 0], times_s) > np.searchsorted(gaps[:, 1], times_s)


def missed_beats(beats: Floats, rng: Random, share: float) -> Floats:
    return beats[rng.random(len(beats)) >= share]


def doubled_beats(beats: Floats, rng: Random, share: float) -> Floats:
    """A T wave or a twitch is taken for a beat, after that share of the real ones."""
    after = np.flatnonzero(rng.random(max(len(beats) - 1, 0)) < share)
    false = beats[after] + np.diff(beats)[after] * rng.uniform(0.25, 0.6, len(after))
    return np.insert(beats, after + 1, false)


def ectopic_beats(beats: Floats, rng: Random, share: float) -> Floats:
    """That share of the beats comes 15 to 45% early, and a full pause follows."""
    early = np.flatnonzero(rng.random(max(len(beats) - 1, 0)) < share)
    moved = beats.copy()
    moved[early + 1] -= np.diff(beats)[early].clip(max=2) * rng.uniform(0.15, 0.45, len(early))
    return moved


def scaled_breaths(values: Floats, gain: Floats) -> Floats:
    """The breaths times `gain`, about an unchanged baseline."""
    baseline = _baseline(values)
    return baseline + (values - baseline) * gain


def bent_breaths(values: Floats, power: float) -> Floats:
    """Raise each breath's size, as a share of the largest nearby, to `power`.

    Below 1 an apnea becomes a hypopnea: at 0.3 a fall of 90% is one of 50%. At 2 a thermistor's
    airflow becomes a cannula's pressure, which goes with the square of the flow.
    """
    size = _breath_size(values)
    largest = maximum_filter1d(uniform_filter1d(size, 2 * _BREATH_S), _USUAL_S)
    share = np.divide(size, largest, out=np.ones(len(size)), where=largest > 0)
    return scaled_breaths(values, share.clip(0.02, 1) ** (power - 1))


def noisy_breaths(values: Floats, rng: Random, share: float) -> Floats:
    """Add white noise that is `share` of the usual breath, both as root mean squares."""
    return values + rng.normal(0, share * np.median(_breath_size(values)), len(values))


def slipping_belt(values: Floats, rng: Random, gain: float, per_hour: float) -> Floats:
    """With a jolt, the belt goes slack to `gain` of its signal, or tight again."""
    moves = rng.random(len(values)) < per_hour / 3600
    slipped = scaled_breaths(values, np.where(np.cumsum(moves) % 2, gain, 1.0))
    jolts = maximum_filter1d(moves, 4) * rng.normal(0, 4, len(values))
    return slipped + jolts * np.median(_breath_size(values))


def as_a_ring(percent: Floats, every_s: int = 4) -> Floats:
    """SpO2 as a ring stores it: averaged, in whole percent, and new only every few seconds."""
    whole = np.pad(percent, (0, -len(percent) % every_s), "edge").reshape(-1, every_s)
    return np.rint(whole.mean(axis=1)).repeat(every_s)[: len(percent)]


def _baseline(values: Floats) -> Floats:
    there = np.isfinite(values)
    totals, counts = uniform_filter1d([np.where(there, values, 0), there], 3 * _BREATH_S)
    return totals / counts.clip(1e-6)


def _breath_size(values: Floats) -> Floats:
    swing = np.nan_to_num(values - _baseline(values))
    return np.sqrt(uniform_filter1d(swing**2, _BREATH_S).clip(0))
