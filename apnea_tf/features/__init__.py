"""From a `Recording` to a model's input: the one implementation for training and scoring."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from apnea_tf.features.beat_count import BeatCount
from apnea_tf.features.beat_series import BeatSeries
from apnea_tf.features.frames import Frames
from apnea_tf.features.raw import RawWindows
from apnea_tf.features.rr_amplitude import RRAmplitude
from apnea_tf.features.sensor_series import SensorSeries
from apnea_tf.features.wave_series import WaveSeries
from apnea_tf.recording import Recording

__all__ = [
    "BeatCount",
    "BeatSeries",
    "FeatureSettings",
    "Frames",
    "RRAmplitude",
    "RawWindows",
    "SensorSeries",
    "WaveSeries",
    "compute",
    "uses_beats",
]

FeatureSettings = Annotated[
    BeatSeries | SensorSeries | RawWindows | RRAmplitude | BeatCount | WaveSeries,
    Field(discriminator="kind"),
]


def uses_beats(settings: FeatureSettings) -> bool:
    """Whether the features are made from beat times, of an ECG or of annotations."""
    return settings.beats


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
    if beat_times_s is None:
        beat_times_s = recording.beat_times_s if settings.beats else np.empty(0)
    if beat_times_s is None:
        from apnea_tf.signals.beats import beat_times

        beat_times_s = beat_times(recording)
    return settings.frames(recording, steps, beat_times_s)
