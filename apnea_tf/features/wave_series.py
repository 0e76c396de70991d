"""The input of `wave_tcn`: the size of each waveform in a band, 20 points a second.

No beat is detected. The ECG gives three channels: the QRS complex's band, the T wave's, and the
breathing in the outline of the first. Each belt or airflow gives one more. A channel depends on the
last few minutes and on nothing later, so a stream, a microcontroller and a batch compute the same
series, whatever the unit and the polarity:

1. The ECG is brought to 100 Hz, and breathing to 20 Hz.
2. The changes from sample to sample, of which a lost sample has none, are filtered and squared.
   The ECG's squares are then averaged, under a triangle, down to 20 Hz.
3. That power is divided by its usual value: the geometric mean of the last 48 blocks of 5 s.
4. Its fourth root is spread over [-0.5, 1]. A signal that is lost, flat or absent is `OFF`.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from apnea_tf.features.frames import Frames
from apnea_tf.features.kind import FeatureKind
from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.filters import bridge_gaps, resample

FS, ECG_FS = 20, 100
POINTS_PER_MINUTE = 60 * FS
ECG_BANDS_HZ = ((8.0, 20.0), (1.0, 8.0))
ECG_CHANNELS = len(ECG_BANDS_HZ) + 1
BEAT_POINTS, OUTLINE_POINTS = 5, 28  # The outline holds a beat for 1.4 s: down to 43 a minute.
BREATH_BAND_HZ = (0.1, 0.7)
TRIANGLE = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1]) / 25
BLOCK_POINTS, USUAL_BLOCKS = 5 * FS, 48
FLAT_BLOCKS = 6  # Even in a central apnea the heart keeps a working belt from standing still.
LARGEST_POWER = 64.0  # times the usual one
OFF, SILENT = -1.0, -0.5
MEMORY_MINUTES = BLOCK_POINTS * USUAL_BLOCKS // POINTS_PER_MINUTE + 1  # one for the filters

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class WaveSeries(FeatureKind):
    """Settings of the wave series.

    Attributes:
        past_minutes: Context ahead of the scored minute.
        future_minutes: Context after it, which is a stream's delay.
        sensors: The breathing signals whose channels follow the ECG's.
    """

    kind: Literal["wave_series"] = "wave_series"
    past_minutes: int = Field(default=6, ge=0)
    future_minutes: int = Field(default=2, ge=0)
    sensors: tuple[Literal["resp_a", "resp_c", "resp_n"], ...] = ()

    @property
    def step_s(self) -> int:
        return 60

    @property
    def window_shape(self) -> tuple[int, int]:
        minutes = self.past_minutes + 1 + self.future_minutes
        return minutes * POINTS_PER_MINUTE, ECG_CHANNELS + len(self.sensors)

    @property
    def points_per_minute(self) -> int:
        return POINTS_PER_MINUTE

    @property
    def no_signal(self) -> tuple[float, ...]:
        """The point that stands for no signal at all."""
        return (OFF,) * self.window_shape[1]

    @property
    def inputs(self) -> tuple[str, ...]:
        return "ecg", *self.sensors

    @property
    def channel_names(self) -> tuple[str, ...]:
        return "QRS band", "T-wave band", "ECG breathing", *self.sensors

    @property
    def reach(self) -> tuple[int, int]:
        return self.past_minutes + MEMORY_MINUTES, self.future_minutes

    def frames(self, recording: Recording, steps: int, beat_times_s: NDArray[np.float64]) -> Frames:
        return wave_series_frames(recording, self, steps)


def wave_series_frames(recording: Recording, settings: WaveSeries, steps: int) -> Frames:
    """The series for `steps` minutes of a recording, with its context."""
    before, after = settings.past_minutes, settings.future_minutes
    shape = (before + steps + after, POINTS_PER_MINUTE, settings.window_shape[1])
    values = np.full(shape, OFF, np.float32)
    inside = values[before:].reshape(-1, shape[2])
    column = 0
    for name in ("ecg", *settings.sensors):
        channel = recording.channels.get(name)
        if channel is not None and channel.duration_s >= 1:
            series = (_ecg_series if name == "ecg" else _breath_series)(channel)[: len(inside)]
            inside[: len(series), column : column + series.shape[1]] = series
        column += ECG_CHANNELS if name == "ecg" else 1
    return Frames(values, before, after)


def band_sections(band_hz: tuple[float, float], fs: float) -> Floats:
    """Two biquads, in SciPy's layout, that turn a signal's changes into its band.

    Changes are filtered, and not samples, because single precision would lose a small signal on a
    large offset. Taking them supplies one of the high-pass's two zeros.
    """
    from scipy.signal import butter

    high_pass = butter(2, band_hz[0], "highpass", fs=fs, output="sos")
    high_pass[0, :3] = high_pass[0, 0] * np.array([1, -1, 0])
    return np.vstack([high_pass, butter(2, band_hz[1], fs=fs, output="sos")])


def _ecg_series(channel: Channel) -> Floats:
    from scipy.signal import upfirdn

    samples = channel.samples.astype(np.float64)
    if channel.fs != ECG_FS:
        bridged, lost = bridge_gaps(samples)
        samples = resample(bridged, channel.fs, ECG_FS)
        nearest = (np.arange(len(samples)) * (channel.fs / ECG_FS)).astype(np.intp)
        # A spline would turn a flat stretch into rounding noise, which looks like a signal.
        flat = np.diff(bridged, prepend=np.nan, append=np.nan) == 0
        samples = np.where((flat[1:] & flat[:-1])[nearest], bridged[nearest], samples)
        samples[lost[nearest]] = np.nan
    each = ECG_FS // FS
    points = len(samples) // each
    changes = _changes(samples[: points * each])
    moved = (changes != 0).reshape(points, each).any(axis=1)
    present = np.isfinite(samples[each - 1 :: each])
    # One sample of delay puts each triangle's end on its point's last sample.
    powers = [
        upfirdn(np.r_[0, TRIANGLE], _power(changes, band_hz, ECG_FS), down=each)[1 : points + 1]
        for band_hz in ECG_BANDS_HZ
    ]
    powers.append(_power(_changes(_outline(powers[0])), BREATH_BAND_HZ, FS))
    return np.stack([_scaled(power, moved, present) for power in powers], axis=1)


def _outline(qrs_power: Floats) -> Floats:
    """The size of the largest recent beat. A sum, unlike a peak, ignores where the points fall."""
    from scipy.ndimage import maximum_filter1d

    beat = np.convolve(qrs_power, np.ones(BEAT_POINTS))[: len(qrs_power)]
    trailing = (OUTLINE_POINTS - 1) // 2
    return np.sqrt(maximum_filter1d(beat, OUTLINE_POINTS, mode="constant", origin=trailing))


def _breath_series(channel: Channel) -> Floats:
    """A point is the mean of the samples that begin in it, or else the latest before it."""
    points = int(channel.duration_s * FS + 1e-6)
    edges = np.ceil(np.arange(points + 1) * (channel.fs / FS) - 1e-6).astype(np.intp)
    firsts = np.minimum(edges[:-1], edges[1:] - 1)
    samples = channel.samples[: edges[-1]].astype(np.float64)
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(samples, edges[:-1].clip(max=len(samples) - 1))
    counts = np.diff(edges)
    means = np.where(counts > 0, sums / counts.clip(1), samples[firsts.clip(max=len(samples) - 1)])
    changes = _changes(means)
    power = _power(changes, BREATH_BAND_HZ, FS)
    return _scaled(power, changes != 0, np.isfinite(means))[:, None]


def _changes(samples: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        changes = np.diff(samples, prepend=np.nan)
    changes[~np.isfinite(changes)] = 0
    return changes


def _power(changes: Floats, band_hz: tuple[float, float], fs: float) -> Floats:
    from scipy.signal import sosfilt

    return np.square(sosfilt(band_sections(band_hz, fs), changes))


def _scaled(power: Floats, moved: Flags, present: Flags) -> Floats:
    """Each point against the whole blocks before its own, of which only those that moved count."""
    blocks = len(power) // BLOCK_POINTS
    whole = slice(blocks * BLOCK_POINTS)
    means = power[whole].reshape(blocks, BLOCK_POINTS).mean(axis=1)
    live = moved[whole].reshape(blocks, BLOCK_POINTS).any(axis=1) & (means > 0)

    def recent(values: NDArray, count: int) -> Floats:
        return np.convolve(np.r_[0, values], np.ones(count))[: blocks + 1]

    logs = np.log(np.where(live, means, 1))
    usual = np.exp(recent(logs, USUAL_BLOCKS) / recent(live, USUAL_BLOCKS).clip(1))
    block = np.arange(len(power)) // BLOCK_POINTS
    size = np.sqrt(np.sqrt(np.minimum(power / (LARGEST_POWER * usual[block]), 1)))
    on = present & (recent(live, FLAT_BLOCKS) > 0)[block]
    return np.where(on, SILENT + (1 - SILENT) * size, OFF)
