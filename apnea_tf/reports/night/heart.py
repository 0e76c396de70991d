"""The heart rate that the page shows: from the beats, or else from an oximeter's pulse."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import PLAUSIBLE_S
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.selection import BEATS
from apnea_tf.signals.seconds import each_second

Values = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class HeartRate:
    """Beats a minute at increasing times. `name` says whether an oximeter gave them."""

    name: str
    times_s: Values
    bpm: Values

    def broken_at_gaps(self) -> tuple[Values, Values]:
        """The times and rates, with a NaN rate wherever a line should not join two of them."""
        after = np.flatnonzero(np.diff(self.times_s) > PLAUSIBLE_S[1]) + 1
        times_s = np.insert(self.times_s, after, self.times_s[after])
        return times_s, np.insert(self.bpm, after, np.nan)

    def percentiles(self, edges_s: NDArray[np.intp]) -> Values:
        """The 10th, 50th and 90th percentile between each two edges, as rows; NaN where empty."""
        ends = np.searchsorted(self.times_s, edges_s)
        counts = np.diff(ends)
        # Lifting each stretch above the one before it lets one sort order them all.
        lift = 1000.0 * np.repeat(np.arange(len(counts)), counts)
        ordered = np.append(np.sort(self.bpm[ends[0] : ends[-1]] + lift) - lift, np.nan)
        picks = ends[:-1] - ends[0] + counts * np.array([[1], [5], [9]]) // 10
        return ordered[np.where(counts > 0, picks, -1)]


@dataclass(frozen=True)
class PulseFigures:
    """Beats a minute. Each minute counts by its median, so one false beat sets no record."""

    name: str
    mean: float
    lowest: float
    highest: float


def beats_worked(night: Night) -> NDArray[np.bool_]:
    """For each minute, whether its beats could be used."""
    if BEATS in night.faults:
        return np.array([fault is None for fault in night.faults[BEATS]])
    return np.isfinite(night.probabilities)


def from_beats(night: Night) -> HeartRate:
    """The rate at each beat of the minutes in which the beats worked."""
    times_s, rr_s = night.beat_times_s[1:], np.diff(night.beat_times_s)
    keep = (rr_s >= PLAUSIBLE_S[0]) & (rr_s <= PLAUSIBLE_S[1])
    keep &= np.isin((times_s // 60).astype(np.intp), np.flatnonzero(beats_worked(night)))
    return HeartRate("Heart rate", times_s[keep], 60 / rr_s[keep])


def from_oximeter(night: Night) -> HeartRate:
    """The pulse at each second in which the oximeter gave a possible one."""
    channel = night.recording.channels.get("pulse")
    bpm = each_second(channel, "pulse")[: 60 * len(night.minutes)] if channel else np.empty(0)
    seconds = np.flatnonzero((bpm >= 60 / PLAUSIBLE_S[1]) & (bpm <= 60 / PLAUSIBLE_S[0]))
    return HeartRate("Pulse", seconds.astype(np.float64), bpm[seconds])


def heart_rate(night: Night) -> HeartRate:
    """From the beats, unless the oximeter covers over twice as many minutes."""
    beats, pulse = from_beats(night), from_oximeter(night)
    minutes = beats_worked(night).sum() if len(beats.bpm) else 0
    return pulse if len(pulse.bpm) > 2 * 60 * minutes else beats


def pulse_figures(night: Night) -> PulseFigures | None:
    """The night's mean, and its slowest and fastest minute."""
    rate = heart_rate(night)
    medians = rate.percentiles(60 * np.arange(len(night.minutes) + 1))[1]
    medians = medians[np.isfinite(medians)]
    if not len(medians):
        return None
    return PulseFigures(rate.name, medians.mean(), medians.min(), medians.max())
