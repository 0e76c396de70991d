"""Heartbeat times from one ECG lead."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.errors import MissingInputError
from apnea_tf.recording import Recording


def beat_times(recording: Recording) -> NDArray[np.float64]:
    """The recording's own beat times if it lists them, else those detected in its ECG."""
    if recording.beat_times_s is not None:
        return recording.beat_times_s
    if "ecg" not in recording.channels:
        raise MissingInputError(f"{recording.name}: has neither an ECG nor beat times")
    ecg = recording.channels["ecg"]
    return detect_beats(ecg.samples, ecg.fs)


def detect_beats(ecg: ArrayLike, fs: float) -> NDArray[np.float64]:
    """Beat times in seconds, for any unit and either polarity."""
    import neurokit2 as nk
    from scipy import ndimage, signal

    samples = np.nan_to_num(np.asarray(ecg, dtype=np.float64))
    if len(samples) < 2 * fs:
        return np.empty(0)
    band = nk.signal_filter(nk.ecg_clean(samples, fs), fs, lowcut=6, highcut=22)
    envelope = ndimage.gaussian_filter1d(band**2, 0.03 * fs) ** 0.5
    peaks, _ = signal.find_peaks(envelope, distance=round(0.25 * fs))
    tallest = ndimage.maximum_filter1d(envelope, round(2 * fs))[peaks]
    level = ndimage.median_filter(tallest, 21)
    return peaks[envelope[peaks] > 0.35 * level] / fs
