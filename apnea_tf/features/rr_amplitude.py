"""RR intervals and R-peak amplitudes over five minutes, as 900 x 2 (Patel and Patel; Pham, Mouček).

The papers find beats and fit a spline anew in each window. Here each beat is found once and one
curve is fitted, and only the scaling is per window. The cubic is monotone (PCHIP), so it cannot
overshoot next to a missed beat and set a window's scale. No window is dropped for a poor signal.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.features.frames import Frames
from apnea_tf.features.kind import FeatureKind
from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.filters import band_pass, bridge_gaps
from apnea_tf.signals.hamilton import hamilton_peaks

POINTS_PER_MINUTE = 180
CONTEXT_MINUTES = 2
_GAP_S = 3.0
_QRS_BAND_HZ = (3.0, 45.0)
_PEAK_SEARCH_S = 0.05
_FLAT_RANGE = 1e-6


class RRAmplitude(FeatureKind):
    """Settings of the RR and amplitude windows.

    Attributes:
        amplitude: Read R amplitudes from the ECG. Otherwise, or with no ECG, the channel is 0.
        scaling: `minmax` maps each channel of each window to 0..1; `none` leaves s and mV.
        detector: `hamilton` takes the peaks and their amplitudes from an ECG as the papers do.
            `own` takes the beats that scoring finds, and the largest deflection near each.
    """

    beats: ClassVar[bool] = True

    kind: Literal["rr_amplitude"] = "rr_amplitude"
    amplitude: bool = True
    scaling: Literal["minmax", "none"] = "minmax"
    detector: Literal["own", "hamilton"] = "own"

    def without_waveform(self) -> Self:
        return self.model_copy(update={"amplitude": False, "detector": "own"})

    @property
    def step_s(self) -> int:
        return 60

    @property
    def window_shape(self) -> tuple[int, int]:
        return (2 * CONTEXT_MINUTES + 1) * POINTS_PER_MINUTE, 2

    @property
    def channel_names(self) -> tuple[str, ...]:
        return "RR interval", "R amplitude"

    @property
    def reach(self) -> tuple[int, int]:
        return CONTEXT_MINUTES + 2, CONTEXT_MINUTES + 1  # for the spline to settle

    def frames(self, recording: Recording, steps: int, beat_times_s: NDArray[np.float64]) -> Frames:
        return rr_amplitude_frames(recording, self, steps, beat_times_s)


@dataclass(frozen=True, eq=False)
class MinMaxFrames(Frames):
    """Frames of positive values, scaled to 0..1 as each window is cut. 0 is a gap, and stays 0."""

    def window(self, step: int, count: int = 1) -> NDArray[np.float32]:
        return _min_max(super().window(step, count))

    def windows(self, steps: ArrayLike) -> NDArray[np.float32]:
        return _min_max(super().windows(steps))


def _min_max(windows: NDArray[np.float32]) -> NDArray[np.float32]:
    # Reducing along a contiguous axis is many times faster.
    series = np.ascontiguousarray(np.swapaxes(windows, -1, -2))
    high = series.max(axis=-1, keepdims=True)
    low = np.where(series > 0, series, high).min(axis=-1, keepdims=True)
    span = np.where(high - low > _FLAT_RANGE * high, high - low, np.float32(np.inf))
    return np.ascontiguousarray(np.swapaxes((series - low).clip(min=0) / span, -1, -2))


def rr_amplitude_frames(
    recording: Recording, settings: RRAmplitude, steps: int, beat_times_s: NDArray[np.float64]
) -> Frames:
    """Both series at 3 Hz, with two minutes of context to each side."""
    minutes = steps + 2 * CONTEXT_MINUTES
    grid_s = (np.arange(minutes * POINTS_PER_MINUTE) / POINTS_PER_MINUTE - CONTEXT_MINUTES) * 60
    values = np.zeros((len(grid_s), 2), np.float32)
    beats, amplitudes = _peaks(recording, settings, beat_times_s)
    rr_s = np.diff(beats)
    kept = rr_s <= _GAP_S
    if kept.sum() >= 2:
        from scipy.interpolate import PchipInterpolator
        from scipy.ndimage import median_filter

        ends_s = beats[1:][kept]
        series = [median_filter(rr_s[kept], 3, mode="nearest")]
        if amplitudes is not None:
            series.append(amplitudes[1:][kept])
        present = np.r_[False, kept, False][np.searchsorted(beats, grid_s)]
        curve = PchipInterpolator(ends_s, np.stack(series, axis=1))
        values[present, : len(series)] = curve(grid_s[present].clip(ends_s[0], ends_s[-1]))
    frames = MinMaxFrames if settings.scaling == "minmax" else Frames
    return frames(values.reshape(minutes, POINTS_PER_MINUTE, 2), CONTEXT_MINUTES, CONTEXT_MINUTES)


def _peaks(
    recording: Recording, settings: RRAmplitude, beat_times_s: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """The beats' times, and their amplitudes where there are any to read."""
    ecg = recording.channels.get("ecg")
    if ecg is not None and settings.detector == "hamilton":
        beats, amplitudes = hamilton_peaks(ecg)
        return beats, amplitudes if settings.amplitude else None
    beats = np.unique(beat_times_s)
    if ecg is None or not settings.amplitude or len(beats) < 3:
        return beats, None
    return beats, _r_amplitudes(ecg, beats)


def _r_amplitudes(ecg: Channel, beat_times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The largest deflection near each beat, whichever way up the lead is."""
    filtered = band_pass(bridge_gaps(ecg.samples)[0], ecg.fs, *_QRS_BAND_HZ, order=2)
    reach = round(_PEAK_SEARCH_S * ecg.fs)
    near = np.rint(beat_times_s * ecg.fs).astype(np.intp)[:, None] + np.arange(-reach, reach + 1)
    return np.abs(filtered.take(near, mode="clip")).max(axis=1)
