"""Which minutes are fit to score.

A minute is judged on its own samples and beats and the few beats before it, so that a stream and a
file give the same answer. Every test is a ratio: the ECG's unit and polarity do not matter.
"""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.intervals import coverage, minute_share, steadiness
from apnea_tf.signals.qrs import flat_samples

_MOST_LOST = 0.5  # of a minute, to gaps, flat line or implausible intervals
_MOST_CLIPPED = 0.25
_ON_EACH_RAIL = 0.03  # more samples than the tips of the R waves account for
_ALIKE = 0.85  # correlation of two beats
_SHAPE_S = 0.4
_SHAPE_HZ = np.arange(7.5, 31, 2.5)
_JUMP = 0.1  # in log interval
_BEATS_AT_ONCE = 4096


def minute_faults(recording: Recording, beat_times_s: NDArray[np.float64]) -> list[str | None]:
    """For each whole minute, why it cannot be scored, or None if it can.

    The reasons are "no signal", "flat", "clipped", "noise" and "implausible beats".
    """
    minutes = recording.whole_minutes
    covered = coverage(beat_times_s, minutes)
    plausible = (covered >= 1 - _MOST_LOST) & (steadiness(beat_times_s, _JUMP, minutes) >= 0.5)
    ecg = recording.channels.get("ecg")
    if ecg is None:
        return [
            None if good else "implausible beats" if share else "no signal"
            for good, share in zip(plausible, covered, strict=True)
        ]
    alike = minute_share(beat_times_s, _likeness(ecg, beat_times_s) > _ALIKE, minutes)
    faults: list[str | None] = []
    for minute in range(minutes):
        noisy = alike[minute] < 0.5 or covered[minute] < 0.5
        fault = "noise" if noisy else None if plausible[minute] else "implausible beats"
        faults.append(_waveform_fault(ecg, minute, has_beats=fault is None) or fault)
    return faults


def _waveform_fault(ecg: Channel, minute: int, *, has_beats: bool) -> str | None:
    samples = ecg.samples[round(60 * minute * ecg.fs) : round(60 * (minute + 1) * ecg.fs)]
    present = samples[np.isfinite(samples)]
    missing, flat = 1 - len(present) / (60 * ecg.fs), 0.0
    if len(present):
        flat = flat_samples(present, ecg.fs).sum() / (60 * ecg.fs)
    if missing + flat > _MOST_LOST or (not has_beats and missing + flat > _MOST_LOST / 2):
        return "no signal" if missing > flat else "flat"
    low, high = np.mean(present == present.min()), np.mean(present == present.max())
    # A signal that rests on one rail can still show every beat.
    if low + high > _MOST_CLIPPED and (min(low, high) > _ON_EACH_RAIL or not has_beats):
        return "clipped"
    return None


def _likeness(ecg: Channel, beat_times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each beat's best correlation with one of the three before it, which allows for ectopy."""
    shapes = np.zeros((len(beat_times_s), len(_SHAPE_HZ)), dtype=np.complex64)
    for first in range(0, len(beat_times_s), _BEATS_AT_ONCE):
        some = slice(first, first + _BEATS_AT_ONCE)
        shapes[some] = _shapes(ecg, beat_times_s[some])
    best = np.zeros(len(shapes))
    for lag in (1, 2, 3):
        best[lag:] = np.fmax(best[lag:], np.abs((shapes[lag:] * shapes[:-lag].conj()).sum(1).real))
    return best


def _shapes(ecg: Channel, beat_times_s: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Each beat's spectrum in the QRS band, scaled to length 1, with its phase at the beat time.

    This leaves out baseline wander and mains hum without filtering the whole night again.
    """
    offsets = np.arange(-round(_SHAPE_S / 2 * ecg.fs), round(_SHAPE_S / 2 * ecg.fs) + 1)
    centres = np.rint(beat_times_s * ecg.fs).astype(np.intp)
    pieces = ecg.samples[(centres[:, None] + offsets).clip(0, len(ecg.samples) - 1)]
    pieces = np.where(np.isfinite(pieces), pieces, np.nan).astype(np.float64)
    pieces = np.nan_to_num(pieces - pieces[:, [len(offsets) // 2]])
    waves = np.exp(-2j * np.pi * np.outer(offsets / ecg.fs, _SHAPE_HZ))
    taper = np.hanning(len(offsets))[:, None]
    waves = taper * (waves - (taper * waves).sum(axis=0) / taper.sum())
    late_s = beat_times_s - centres / ecg.fs
    spectra = (pieces @ waves) * np.exp(2j * np.pi * np.outer(late_s, _SHAPE_HZ))
    lengths = np.linalg.norm(spectra, axis=1, keepdims=True)
    return spectra / np.where(lengths > 0, lengths, 1)
