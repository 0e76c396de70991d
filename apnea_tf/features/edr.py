"""ECG-derived respiration (EDR): breathing read from each beat's size and shape.

A breath turns the heart and changes the chest's impedance, and so the QRS complex. Each beat gets
two measures, neither of which depends on the lead's polarity, unit or rate: the log of its size,
and the log of its steepness, which is the size of its slope over its size. Each measure gives a
pair of channels on the beat series' grid, which like a sensor's is (0, -1) without beats:

0. the measure less its running mean, divided by its recent size and squashed
1. the depth of the breaths in it, as the log of a ratio to their recent depth
"""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.features.running import running_mean
from apnea_tf.features.sensors import SENSOR_CHANNELS, SENSOR_OFF
from apnea_tf.recording import Channel
from apnea_tf.signals.filters import band_pass, bridge_gaps, resample

EDR_CHANNELS = 2 * SENSOR_CHANNELS

_FS = 100
_BAND_HZ = (3.0, 25.0)  # the QRS complex, without the baseline, most of the T wave, and hum
_HALF_BEAT = 12  # samples; wide, so that a beat may be marked some way from its peak
_GAP_S = 3.0
_ODD_BEAT = 0.35  # A log measure this far from the median of five is an ectopic beat's, or noise.
_FLOOR = 0.002  # added to sizes, so that rounding noise is not blown up
# In points of the grid. They reach no further than the beats' own channels do.
_MEAN_HALF, _RECENT, _BREATH_HALF = 180, 384, 5

Floats = NDArray[np.float64]


def edr_channels(ecg: Channel | None, beat_times_s: Floats, grid_s: Floats) -> NDArray[np.float32]:
    """The four channels at the evenly spaced times `grid_s`, as (points, channels)."""
    channels = np.tile(np.array(SENSOR_OFF, np.float32), (len(grid_s), 2))
    if ecg is None or ecg.duration_s < 1:
        return channels
    times_s, measures = _beat_measures(ecg, beat_times_s)
    if len(times_s) < 2:
        return channels
    gaps_s = np.r_[np.inf, np.diff(times_s), np.inf]
    present = gaps_s[np.searchsorted(times_s, grid_s)] <= _GAP_S
    columns = [_pair(np.interp(grid_s, times_s, measure), present) for measure in measures]
    channels[present] = np.concatenate(columns, axis=1)[present]
    return channels


def _beat_measures(ecg: Channel, beat_times_s: Floats) -> tuple[Floats, Floats]:
    """The times of the beats that are whole and like their neighbours, and (2, beats) measures."""
    from scipy.ndimage import median_filter

    samples, lost = bridge_gaps(ecg.samples)
    signal = band_pass(resample(samples, ecg.fs, _FS), _FS, *_BAND_HZ)
    peaks = np.rint(beat_times_s * _FS).astype(np.intp)
    inside = (peaks >= _HALF_BEAT) & (peaks < len(signal) - _HALF_BEAT)
    times_s, rows = beat_times_s[inside], peaks[inside, None] + np.r_[-_HALF_BEAT : _HALF_BEAT + 1]
    # Sums of squares, unlike a peak's height, do not depend on where the samples happen to fall.
    power = np.square(signal[rows]).sum(axis=1)
    slope_power = np.square(np.diff(signal[rows], axis=1)).sum(axis=1)
    whole = (slope_power > 0) & ~lost[(rows * (ecg.fs / _FS)).astype(np.intp)].any(axis=1)
    measures = np.log([power[whole], slope_power[whole] / power[whole]]) / 2
    usual = median_filter(measures, (1, 5), mode="mirror")
    ordinary = (np.abs(measures - usual) < _ODD_BEAT).all(axis=0)
    return times_s[whole][ordinary], measures[:, ordinary]


def _pair(measure: Floats, present: NDArray[np.bool_]) -> Floats:
    def mean(values: Floats, before: int, after: int) -> Floats:
        return running_mean(values * present, present, before, after)

    swing = measure - mean(measure, _MEAN_HALF, _MEAN_HALF)
    breaths = measure - mean(measure, _BREATH_HALF, _BREATH_HALF)
    depth = mean(np.abs(breaths), _BREATH_HALF, _BREATH_HALF) + _FLOOR
    shape = np.tanh(0.4 * swing / (mean(np.abs(swing), _RECENT - 1, 0) + _FLOOR))
    against_recent = np.log(depth / (mean(np.abs(breaths), _RECENT - 1, 0) + _FLOOR))
    return np.stack([shape, 0.9 * np.tanh(0.6 * against_recent)], axis=1)
