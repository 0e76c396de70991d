"""The first stage of scoring: which signal is usable in each minute, and why not."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from apnea_tf.features import FeatureSettings
from apnea_tf.features.sensors import SensorForm, working_minutes
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring import selection
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.night import Faults
from apnea_tf.scoring.selection import BEATS
from apnea_tf.signals.beats import beat_times
from apnea_tf.signals.dead_sensors import check_sensor, masked_channel, why_lost
from apnea_tf.signals.quality import minute_faults

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Signals:
    """A recording as the networks may see it.

    Attributes:
        recording: With NaN where a sensor is masked.
        beats_s: The beats that the networks see; none if the recording has none.
        faults: For "beats" and each sensor that is there, why it did not work in each minute.
        misleading: For each sensor, the minutes in which its fault would pass for apnea.
    """

    recording: Recording
    beats_s: Floats
    faults: Mapping[str, Faults]
    misleading: Mapping[str, Mask]

    def worked(self, name: str) -> Mask:
        """For each minute, whether the beats or a sensor worked."""
        if name not in self.faults:
            return np.zeros(self.recording.whole_minutes, bool)
        return np.array([fault is None for fault in self.faults[name]], bool)

    def usable(self, settings: FeatureSettings) -> Mask:
        """For each minute, whether a network on these features has all that it needs."""
        usable = np.ones(self.recording.whole_minutes, bool)
        if settings.reads_heart:
            usable &= self.worked(BEATS)
        if sensors := settings.sensor_inputs:
            enough = np.all if settings.needs_every_sensor else np.any
            usable &= enough([self.worked(name) for name in sensors], axis=0)
        for name in self.misleading.keys() & sensors:
            usable &= ~self.misleading[name]
        return usable


def read_signals(recording: Recording, bundle: Bundle | None = None) -> Signals:
    """Find the beats, and judge them and each sensor in each whole minute."""
    return checked_signals(recording, bundle, *found_beats(recording))


def found_beats(recording: Recording) -> tuple[Floats, Faults | None]:
    """The beats, and their fault in each minute; None if there is no ECG and no list of beats."""
    if BEATS not in selection.signals_of(recording):
        return np.empty(0), None
    beats_s = beat_times(recording)
    return beats_s, minute_faults(recording, beats_s)


def checked_signals(
    recording: Recording, bundle: Bundle | None, beats_s: Floats, beat_faults: Faults | None
) -> Signals:
    """Judge each sensor, beside beats that have been judged already."""
    minutes, channels = recording.whole_minutes, dict(recording.channels)
    faults, misleading = {}, {}
    if beat_faults is not None:
        faults[BEATS] = beat_faults
        if recording.beat_times_s is None:
            # Peaks found in noise would colour the minutes around them.
            barred = [minute for minute, fault in enumerate(beat_faults) if fault]
            beats_s = beats_s[~np.isin(beats_s // 60, barred)]
    settings = bundle.manifest.features if bundle else None
    series = settings.form_by_second if settings else None
    form: SensorForm = series or "causal"
    for name in selection.SENSORS:
        if (channel := channels.get(name)) is None:
            continue
        check = check_sensor(channel, name)
        each_second = Channel(check.values.astype(np.float32), 1.0)
        on = working_minutes(each_second, name, minutes, form)  # type: ignore[arg-type]
        found = [*check.faults.tolist(), *[""] * minutes]
        faults[name] = [
            found[minute] or (None if on[minute] else why_lost(channel, name, minute))
            for minute in range(minutes)
        ]
        misleading[name] = np.pad(check.misleading, (0, minutes))[:minutes]
        channels[name] = each_second if series else masked_channel(channel, check.masked)
    return Signals(replace(recording, channels=channels), beats_s, faults, misleading)
