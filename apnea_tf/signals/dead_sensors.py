"""Finds sensors that still give numbers but measure nothing: they would read as a healthy night."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Recording

_FROZEN_S = 15 * 60  # A working oximeter of Apnea-ECG holds one value for at most 12 minutes.
_AROUND_MINUTES = 11
_LEAST_PEAK = 2.2  # times the spectrum's median; white noise gives about 1.4
_LEAST_WAXING = 0.3  # the spread of log size over stretches of 10 s; white noise gives about 0.22


def without_dead_sensors(recording: Recording) -> Recording:
    """The recording with NaN where SpO2 is frozen, or a breathing signal is mere noise."""
    channels = dict(recording.channels)
    for name, channel in recording.channels.items():
        if name == "ecg" or channel.duration_s < 60:
            continue
        starts = (np.arange(int(channel.duration_s)) * channel.fs).astype(np.intp)
        values = channel.samples[starts].astype(np.float64)
        dead = _frozen(values) if name == "spo2" else _steady_noise(values)
        if dead.any():
            lost = dead.repeat(np.diff(starts, append=len(channel.samples)))
            samples = np.where(lost, np.float32(np.nan), channel.samples)
            channels[name] = replace(channel, samples=samples)
    return replace(recording, channels=channels)


def _frozen(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    run = np.cumsum(np.r_[True, values[1:] != values[:-1]])
    return np.bincount(run)[run] >= _FROZEN_S


def _steady_noise(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Breathing has a rhythm; or, where apnea breaks the rhythm, it waxes and wanes."""
    from scipy.ndimage import uniform_filter1d

    minutes = values[: len(values) // 60 * 60].reshape(-1, 60)
    minutes = np.nan_to_num(minutes - minutes.mean(axis=1, keepdims=True))
    power = np.abs(np.fft.rfft(minutes * np.hanning(60))[:, 6:]) ** 2  # 6 to 30 breaths a minute
    # Each minute weighs the same, or one jolt of the belt would flatten its neighbours' spectra.
    power /= power.sum(axis=1, keepdims=True) + 1e-300
    power = uniform_filter1d(uniform_filter1d(power, _AROUND_MINUTES, axis=0), 3, axis=1)
    rhythmless = power.max(axis=1) < _LEAST_PEAK * np.median(power, axis=1)
    sizes = np.log(minutes.reshape(-1, 6, 10).std(axis=2) + 1e-300)
    steady = uniform_filter1d(sizes.std(axis=1), _AROUND_MINUTES) < _LEAST_WAXING
    return np.r_[rhythmless & steady, False].repeat(60)[: len(values)]
