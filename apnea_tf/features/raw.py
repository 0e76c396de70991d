"""Windows of the waveforms themselves, with every channel brought to one rate."""

from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field, model_validator

from apnea_tf.errors import MissingInputError
from apnea_tf.features.frames import Frames
from apnea_tf.features.kind import FeatureKind
from apnea_tf.recording import Channel, ChannelName, Recording
from apnea_tf.signals.filters import band_pass, bridge_gaps, notch, resample

# A minute whose spread is this small a part of the signal's range holds only rounding error.
_FLAT_FRACTION = 1e-6


class RawWindows(FeatureKind):
    """Settings of raw windows. A filter or a clip set to 0 is off.

    Attributes:
        fs: The rate that the model sees, in Hz.
        step_s: One window, and one label, a minute or a second.
        lead_in_s: How long the window runs before the step that it is about.
        mains_hz: The hum to notch out of the ECG.
        zscore: Give each minute of each channel mean 0 and standard deviation 1.
        clip_sd: Limit outliers to this many standard deviations from their minute's mean.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    needs_every_sensor: ClassVar[bool] = True

    kind: Literal["raw"] = "raw"
    channels: tuple[ChannelName, ...] = Field(("ecg",), min_length=1)
    fs: int = Field(100, gt=0, le=1000)
    window_s: int = Field(60, gt=0, le=3600)
    step_s: Literal[1, 60] = 60
    lead_in_s: int = Field(0, ge=0)
    ecg_highpass_hz: float = Field(0, ge=0)
    ecg_lowpass_hz: float = Field(0, ge=0)
    mains_hz: float = Field(0, ge=0)
    resp_highpass_hz: float = Field(0, ge=0)
    resp_lowpass_hz: float = Field(0, ge=0)
    zscore: bool = True
    clip_sd: float = Field(0, ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.window_s % self.step_s or self.lead_in_s % self.step_s:
            raise ValueError("window_s and lead_in_s must be multiples of step_s")
        if self.lead_in_s >= self.window_s:
            raise ValueError("lead_in_s must be less than window_s")
        if (
            0 < self.ecg_lowpass_hz <= self.ecg_highpass_hz
            or 0 < self.resp_lowpass_hz <= self.resp_highpass_hz
        ):
            raise ValueError("a low-pass frequency must be above its high-pass frequency")
        return self

    @property
    def window_shape(self) -> tuple[int, int]:
        return self.window_s * self.fs, len(self.channels)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.channels

    @property
    def channel_names(self) -> tuple[str, ...]:
        return self.channels

    @property
    def reach(self) -> tuple[int, int]:
        before, after = self.context
        return before + 2, after + 1  # for the filters to settle

    @property
    def context(self) -> tuple[int, int]:
        """The steps that a window has before and after its own."""
        before = self.lead_in_s // self.step_s
        return before, self.window_s // self.step_s - before - 1

    def frames(self, recording: Recording, steps: int, beat_times_s: NDArray[np.float64]) -> Frames:
        return raw_frames(recording, self, steps)


def raw_frames(recording: Recording, settings: RawWindows, steps: int) -> Frames:
    """Filter, align and scale the channels. Gaps, and time outside the recording, are 0."""
    if absent := settings.needs - recording.channels.keys():
        raise MissingInputError(
            f"{recording.name}: the model needs {', '.join(sorted(absent))}, which is not there"
        )
    before, after = settings.context
    points = settings.step_s * settings.fs
    values = np.zeros(((before + steps + after) * points, len(settings.channels)), np.float32)
    inside = values[before * points :]
    for column, name in enumerate(settings.channels):
        samples = _conditioned(recording.channels[name], name, settings)[: len(inside)]
        inside[: len(samples), column] = samples
    return Frames(values.reshape(-1, points, values.shape[1]), before, after)


def _conditioned(channel: Channel, name: str, settings: RawWindows) -> NDArray[np.float64]:
    samples, bad = bridge_gaps(channel.samples)
    largest = float(np.abs(samples).max(initial=0))
    if name == "ecg":
        samples = band_pass(samples, channel.fs, settings.ecg_highpass_hz, settings.ecg_lowpass_hz)
        samples = notch(samples, channel.fs, settings.mains_hz)
    elif name != "spo2":
        band_hz = settings.resp_highpass_hz, settings.resp_lowpass_hz
        samples = band_pass(samples, channel.fs, *band_hz)
    samples = resample(samples, channel.fs, settings.fs)

    minute = 60 * settings.fs
    present: NDArray[np.bool_] = np.ones(len(samples), bool)
    if bad.any():
        present = ~bad[(np.arange(len(samples)) * (channel.fs / settings.fs)).astype(np.intp)]
    padding = (0, -len(samples) % minute)
    minutes = np.pad(samples, padding).reshape(-1, minute)
    present = np.pad(present, padding).reshape(-1, minute)
    if settings.zscore or settings.clip_sd:
        count = present.sum(axis=1, keepdims=True).clip(1)
        mean = minutes.sum(axis=1, keepdims=True, where=present) / count
        minutes -= mean
        sd = np.sqrt(np.square(minutes).sum(axis=1, keepdims=True, where=present) / count)
        if settings.clip_sd:
            minutes.clip(-settings.clip_sd * sd, settings.clip_sd * sd, out=minutes)
        if settings.zscore:
            minutes /= np.where(sd > _FLAT_FRACTION * largest, sd, np.inf)
        else:
            minutes += mean
    minutes *= present
    return minutes.ravel()
