"""From a `Recording` to a model's input: the one implementation for training and scoring."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from apnea_tf.features.beat_count import BeatCount, beat_count_frames
from apnea_tf.features.beat_series import BeatSeries, beat_series_frames
from apnea_tf.features.frames import Frames
from apnea_tf.features.raw import RawWindows, raw_frames
from apnea_tf.features.rr_amplitude import RRAmplitude, rr_amplitude_frames
from apnea_tf.features.wave_series import WaveSeries, wave_series_frames
from apnea_tf.recording import Recording

__all__ = [
    "BeatCount",
    "BeatSeries",
    "FeatureSettings",
    "Frames",
    "RRAmplitude",
    "RawWindows",
    "WaveSeries",
    "compute",
    "uses_beats",
]

FeatureSettings = Annotated[
    BeatSeries | RawWindows | RRAmplitude | BeatCount | WaveSeries, Field(discriminator="kind")
]


def uses_beats(settings: FeatureSettings) -> bool:
    """Whether the features are made from beat times, of an ECG or of annotations."""
    if isinstance(settings, BeatSeries):
        return settings.beats
    return not isinstance(settings, RawWindows | WaveSeries)


def compute(
    recording: Recording,
    settings: FeatureSettings,
    steps: int | None = None,
    beat_times_s: NDArray[np.float64] | None = None,
) -> Frames:
    """The features of a recording's first `steps` minutes (or seconds, if `step_s` is 1).

    Args:
        steps: By default, the whole steps that the recording holds.
        beat_times_s: By default, the recording's own, or else those detected in its ECG.
    """
    if steps is None:
        steps = int((recording.duration_s + 1e-6) // settings.step_s)
    if isinstance(settings, RawWindows):
        return raw_frames(recording, settings, steps)
    if isinstance(settings, WaveSeries):
        return wave_series_frames(recording, settings, steps)
    if beat_times_s is None:
        beat_times_s = recording.beat_times_s if uses_beats(settings) else np.empty(0)
    if beat_times_s is None:
        from apnea_tf.signals.beats import beat_times

        beat_times_s = beat_times(recording)
    if isinstance(settings, BeatSeries):
        return beat_series_frames(recording, settings, steps, beat_times_s)
    if isinstance(settings, RRAmplitude):
        return rr_amplitude_frames(recording, settings, steps, beat_times_s)
    return beat_count_frames(steps, beat_times_s)
