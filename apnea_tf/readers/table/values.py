"""What a column of numbers looks like, where no heading says: intervals, a pulse or an ECG."""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.readers.table.columns import Column
from apnea_tf.recording import PLAUSIBLE_S

# A bare list is taken for intervals only at a sleeper's pulse, 35 to 109 a minute. That leaves out
# 512 and 2048, where the ECG of a 10-bit or 12-bit converter rests.
_RESTING_BEAT_S = (0.55, 1.7)
# Sharpness and persistence of slopes beyond which a list is not taken for intervals unasked. Set on
# MIT-BIH and Apnea-ECG, and leaning towards asking for a flag.
_QRS_SHAPES = ((2.8, 0.45), (4, 0.25), (6, 0.04))
_STRETCH_ROWS = 3000
_STRETCHES = 24
_MATCHED_ROWS = 300


def is_resting(beat_s: float | None) -> bool:
    return beat_s is not None and _RESTING_BEAT_S[0] <= beat_s <= _RESTING_BEAT_S[1]


def _readings(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Without the marks that oximeters write for none."""
    return values[~np.isin(values, (-1, 0, 127, 255, 500, 511, 65_535))]


def could_be_pulse(values: NDArray[np.float64]) -> bool:
    read = _readings(values)
    return bool(len(read) and np.mean((read > 20) & (read < 240)) > 0.98)


def spo2_share(column: Column) -> float:
    """How many of its readings could be a saturation, leaving out an oximeter's marks for none."""
    read = _readings(column.values)
    percent = np.where(read <= 1, 100 * read, read)
    return float(np.mean((percent > 70) & (percent <= 100))) if len(read) else 1.0


def behaves_as_spo2(values: NDArray[np.float64]) -> bool:
    """Whether values stay just under 100, and move both ways by a point or two at a time."""
    read = _readings(values)
    if len(read) < 10 or read.max() > 100 or np.median(read) < 85 or np.mean(read < 50) > 0.01:
        return False
    steps = np.diff(read)
    both_ways = 4 * min(np.sum(steps > 0), np.sum(steps < 0)) > np.count_nonzero(steps)
    return bool(both_ways and np.mean(np.abs(steps) <= 4) > 0.9)


def could_be_breaths(column: Column) -> bool:
    """Whether a column headed `RR` counts breaths a minute."""
    read = column.values[column.values > 0]
    return column.meaning == "rr" and bool(not len(read) or 3 < np.median(read) < 60)


def keeps_pace_with(column: Column, heart_rate: Column) -> bool:
    """Whether a column holds the intervals that a heart rate was worked out from."""
    beat_s, rates = typical_interval(column.values), heart_rate.values[heart_rate.values > 0]
    return bool(beat_s and len(rates) and abs(beat_s * np.median(rates) / 60 - 1) < 0.05)


def are_steps_of(values: NDArray[np.float64], times: NDArray[np.float64]) -> bool:
    """Whether each value rises and falls with the step in time that ends, or starts, in its row."""
    count = min(len(values), len(times), _STRETCH_ROWS)
    changes, bends = np.sign(np.diff(values[:count])), np.sign(np.diff(times[:count], 2).round(6))
    # Each missing value shifts the later ones against their times, so stretches are matched apart.
    matches = (
        np.correlate(np.pad(changes[at : at + _MATCHED_ROWS], 10), bends[at : at + _MATCHED_ROWS])
        for at in range(0, len(bends), _MATCHED_ROWS)
    )
    return count > 10 and bool(sum(match.max() for match in matches) > count / 3)


def typical_interval(values: NDArray[np.float64]) -> float | None:
    """The median in seconds, if the values could be intervals in seconds or milliseconds."""
    read = values[values != 0]
    if len(read) == 0 or np.mean(read < 0) > 0.01:
        return None
    for unit in (1.0, 1e-3) if (read % 1).any() else (1e-3,):  # A flag's 1 is no second.
        if np.mean((read * unit > PLAUSIBLE_S[0]) & (read * unit < PLAUSIBLE_S[1])) > 0.7:
            return float(np.median(read)) * unit
    return None


def has_qrs(values: NDArray[np.float64]) -> bool:
    """Whether values that could be intervals look like an ECG resting on an offset instead.

    An ECG is quiet but for steep QRS complexes that last several samples. Intervals change from
    every beat to the next, and their outliers stand alone.
    """
    if len(values) < 200:
        return False
    slopes = np.diff(values)
    usual, upper, steep = np.quantile(np.abs(slopes), [0.6, 0.75, 0.98])
    bounded = np.clip(slopes, *np.quantile(slopes, [0.002, 0.998]))
    persistence = (bounded[1:] @ bounded[:-1]) / (bounded @ bounded or 1)
    sharpness = steep / max(usual, 1e-9) if steep else 0
    noise = upper / (abs(np.median(values)) or 1)
    shaped = any(sharpness > least and persistence > kept for least, kept in _QRS_SHAPES)
    quiet = noise < 0.01 and sharpness > (2.4 if persistence > 0.1 and noise < 0.005 else 6)
    if shaped or quiet:
        return True
    # At 100 Hz a narrow R wave is a lone outlier too, but one that keeps time.
    spacings = np.diff(np.flatnonzero(np.abs(slopes) > steep * 0.7))
    spacings = spacings[spacings > 25]
    if sharpness < 6 or len(spacings) < 10:
        return False
    return bool(np.mean(np.abs(spacings / np.median(spacings) - 1) < 0.25) > 0.65)


def qrs_votes(values: NDArray[np.floating]) -> list[bool]:
    """`has_qrs` for stretches from all over a column, leaving out the flat ones.

    One stretch can mislead: an ECG often opens with the leads off, and apnea draws steep swings.
    """
    count = int(np.clip(len(values) // _STRETCH_ROWS, 1, _STRETCHES))
    firsts = np.linspace(0, max(0, len(values) - _STRETCH_ROWS), count).astype(int)
    stretches = (values[first : first + _STRETCH_ROWS].astype(np.float64) for first in firsts)
    known = (stretch[np.isfinite(stretch)] for stretch in stretches)
    return [has_qrs(stretch) for stretch in known if len(stretch) and np.ptp(stretch)]


def mostly_has_qrs(values: NDArray[np.floating]) -> bool:
    votes = qrs_votes(values)
    return sum(votes) >= max(1, len(votes) / 2)


def has_qrs_complexes(values: NDArray[np.float64]) -> bool:
    """Whether a column swings as an ECG does, and not as a count of movements or a flag."""
    return len(np.unique(values[:_STRETCH_ROWS])) > 30 and mostly_has_qrs(values)


def is_ecg_throughout(values: NDArray[np.floating]) -> bool:
    """The apnea of Apnea-ECG and UCDDB passes for QRS in at most a third of a night's stretches."""
    votes = qrs_votes(values)
    return len(votes) >= 5 and bool(np.mean(votes) > 0.75)


def looks_like_intervals(values: NDArray[np.floating]) -> bool:
    """Whether many values lie where a sleeper's intervals do, with no QRS among them."""
    spread = values[:: max(1, len(values) // _STRETCH_ROWS)].astype(np.float64)
    spread = spread[np.isfinite(spread)]
    resting = len(spread) >= 200 and np.ptp(spread) > 0 and is_resting(typical_interval(spread))
    return bool(resting) and not mostly_has_qrs(values)


has_strokes = has_qrs_complexes  # its released name
