"""R peaks as Pham and Mouček and Patel and Patel find them, for reproducing their models.

The ECG goes through a 0.3 s FIR band-pass of 3 to 45 Hz, forwards and backwards. neurokit2's
Hamilton (2002) detector marks the beats, and each mark moves to the highest sample near it.
Scoring with this project's own models uses `signals.beats`, which copes with far more.
"""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Channel
from apnea_tf.signals.filters import bridge_gaps
from apnea_tf.signals.qrs import neurokit

Floats = NDArray[np.float64]

_METHOD = "hamilton2002"
_BAND_HZ = (3.0, 45.0)
_FIR_S = 0.3
_PEAK_SEARCH_S = 0.1
# One artefact can lift the detector's threshold for good, so it starts afresh for each minute, as
# the papers' does for each window. It needs some beats to settle.
_BLOCK_S, _SETTLING_S = 60, 15


def hamilton_peaks(ecg: Channel) -> tuple[Floats, Floats]:
    """The time of each R peak in seconds, and the filtered ECG's signed value there."""
    from scipy.signal import filtfilt, firwin

    nk, fs = neurokit(), ecg.fs
    if ecg.duration_s < 4 * _FIR_S:
        return np.empty(0), np.empty(0)
    band = _BAND_HZ[0], min(_BAND_HZ[1], 0.45 * fs)
    taps = firwin(int(_FIR_S * fs) | 1, band, pass_zero=False, fs=fs)
    filtered = filtfilt(taps, 1.0, bridge_gaps(ecg.samples)[0].astype(np.float64))
    reach = np.arange(-round(_PEAK_SEARCH_S * fs), round(_PEAK_SEARCH_S * fs) + 1)
    peaks = []
    for start_s in np.arange(0, ecg.duration_s, _BLOCK_S):
        start, end = round(start_s * fs), round((start_s + _BLOCK_S) * fs)
        first = max(0, start - round(_SETTLING_S * fs))
        # Its own 8 to 16 Hz filter is part of the algorithm: without it, P waves are marked.
        cleaned = nk.ecg_clean(filtered[first : end + round(fs)], fs, _METHOD)
        found = nk.ecg_findpeaks(cleaned, fs, _METHOD)
        near = (first + found["ECG_R_Peaks"][:, None] + reach).clip(0, len(filtered) - 1)
        highest = near[np.arange(len(near)), filtered[near].argmax(axis=1)]
        peaks.append(highest[(highest >= start) & (highest < end)])
    index = np.unique(np.concatenate(peaks))
    index = index[np.isfinite(ecg.samples[index])]
    return index / fs, filtered[index]
