"""Which minutes are fit to score.

A minute is judged on its own samples and beats and the few beats before it, so that a stream and a
file give the same answer. Every test is a ratio: the ECG's unit and polarity do not matter.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.intervals import coverage, minute_share, steadiness
from apnea_tf.signals.qrs import WORKING_HZ, blocks, flat_samples

MOST_LOST = 0.5  # of a minute, to gaps, flat line or implausible intervals
MOST_CLIPPED = 0.25
ON_EACH_RAIL = 0.03  # more samples than the tips of the R waves account for
SHAPE = 25  # samples of the QRS band around a beat
ALIKE = 0.85  # correlation of two beats
ALIKE_BEATS = 3  # how far back a beat may find its like
JUMP = 0.1  # in log interval
LEAST_SHARE = 0.5  # of a minute's beats, that have their like; and that follow a pattern


def minute_faults(recording: Recording, beat_times_s: NDArray[np.float64]) -> list[str | None]:
    """For each whole minute, why it cannot be scored, or None if it can.

    The reasons are "no signal", "flat", "clipped", "noise" and "implausible beats".
    """
    minutes = recording.whole_minutes
    covered = coverage(beat_times_s, minutes)
    enough = covered >= 1 - MOST_LOST
    plausible = enough & (steadiness(beat_times_s, JUMP, minutes) >= LEAST_SHARE)
    ecg = recording.channels.get("ecg")
    if ecg is None:
        return [
            None if good else "implausible beats" if share else "no signal"
            for good, share in zip(plausible, covered, strict=True)
        ]
    alike = minute_share(beat_times_s, _likeness(ecg, beat_times_s) > ALIKE, minutes)
    faults: list[str | None] = []
    for minute in range(minutes):
        noisy = alike[minute] < LEAST_SHARE or not enough[minute]
        fault = "noise" if noisy else None if plausible[minute] else "implausible beats"
        faults.append(_waveform_fault(ecg, minute, has_beats=fault is None) or fault)
    return faults


def _waveform_fault(ecg: Channel, minute: int, *, has_beats: bool) -> str | None:
    samples = ecg.samples[round(60 * minute * ecg.fs) : round(60 * (minute + 1) * ecg.fs)]
    present = samples[np.isfinite(samples)]
    missing, flat = 1 - len(present) / (60 * ecg.fs), 0.0
    if len(present):
        flat = np.count_nonzero(flat_samples(present, ecg.fs)) / (60 * ecg.fs)
    if missing + flat > MOST_LOST or (not has_beats and missing + flat > MOST_LOST / 2):
        return "no signal" if missing > flat else "flat"
    rails = present.min(), present.max()
    low, high = (np.count_nonzero(present == rail) / len(present) for rail in rails)
    # A signal that rests on one rail can still show every beat.
    if low + high > MOST_CLIPPED and (min(low, high) > ON_EACH_RAIL or not has_beats):
        return "clipped"
    return None


def _likeness(ecg: Channel, beat_times_s: NDArray[np.float64]) -> NDArray[np.float32]:
    """Each beat's best correlation with one of the few before it, which allows for ectopy."""
    shapes = np.zeros((len(beat_times_s), SHAPE), np.float32)
    for block in blocks(ecg.samples, ecg.fs):
        own = slice(*np.searchsorted(beat_times_s, block.own_s))
        # Sampled in step with the beat, so that equal beats match wherever the samples fell.
        part, first = np.modf((beat_times_s[own] - block.first_s) * WORKING_HZ)
        band = sliding_window_view(np.pad(block.band, (SHAPE // 2, SHAPE)), SHAPE + 1)
        rows = band[first.astype(np.intp).clip(max=len(band) - 1)]
        shapes[own] = rows[:, :-1] + part.astype(np.float32)[:, None] * np.diff(rows)
    lengths = np.sqrt(np.einsum("ij,ij->i", shapes, shapes))
    shapes /= np.where(lengths > 0, lengths, 1)[:, None]
    best = np.zeros(len(shapes), np.float32)
    for lag in range(1, ALIKE_BEATS + 1):
        shared = np.einsum("ij,ij->i", shapes[lag:], shapes[:-lag])
        best[lag:] = np.maximum(best[lag:], np.abs(shared))
    return best
