"""The first stage of scoring: which signal is usable in each minute, and why not.

`checked_signals` judges each minute from those around it. `without_doubted` then leaves out a
signal that a long stretch shows to be wrong: the night for a file, the last hours for a stream.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from apnea_tf.features import FeatureSettings
from apnea_tf.features.sensors import working_minutes
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.night import Faults
from apnea_tf.scoring.selection import BEATS, SENSORS, signals_of, signals_read
from apnea_tf.signals.beats import beat_times
from apnea_tf.signals.dead_sensors import check_sensor, masked_channel, why_lost
from apnea_tf.signals.event_rules import LEAST_BREATHING_S
from apnea_tf.signals.plausibility import Doubt, doubt_beats, doubt_saturation
from apnea_tf.signals.quality import minute_faults
from apnea_tf.signals.seconds import each_second
from apnea_tf.signals.sensors import Sensors, measure_sensors
from apnea_tf.signals.windows import each_minute

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Signals:
    """A recording as the networks and the rules for events may see it.

    Attributes:
        recording: With NaN where a sensor is masked.
        beats_s: The beats that the networks see; none if the recording has none.
        faults: For "beats" and each sensor that is there, why it did not work in each minute.
        misleading: For each sensor, the minutes in which its fault would pass for apnea.
        sensors: SpO2 and the size of the breaths, by the second.
        doubts: What a long stretch shows to be wrong with "beats" or "spo2".
    """

    recording: Recording
    beats_s: Floats
    faults: Mapping[str, Faults]
    misleading: Mapping[str, Mask]
    sensors: Sensors
    doubts: Mapping[str, Doubt] = field(default_factory=dict)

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


def judge_night(
    recording: Recording, bundle: Bundle | None, logged: Mapping[str, Faults] | None = None
) -> Signals:
    """The whole stage. `logged` holds the faults that a stream saw in the raw signals."""
    beats_s, beat_faults = found_beats(recording)
    if logged and BEATS in logged:
        beat_faults = logged[BEATS]
    signals = checked_signals(recording, bundle, beats_s, beat_faults, logged)
    worked = None if beat_faults is None else signals.worked(BEATS)
    doubts = find_doubts(signals.recording.channels, bundle, beats_s, worked)
    return without_doubted(signals, bundle, doubts)


def read_signals(recording: Recording, bundle: Bundle | None = None) -> Signals:
    """Find the beats, and judge them and each sensor in each whole minute."""
    return checked_signals(recording, bundle, *found_beats(recording))


def found_beats(recording: Recording) -> tuple[Floats, Faults | None]:
    """The beats, and their fault in each minute; None if there is no ECG and no list of beats."""
    if BEATS not in signals_of(recording):
        return np.empty(0), None
    beats_s = beat_times(recording)
    return beats_s, minute_faults(recording, beats_s)


def checked_signals(
    recording: Recording,
    bundle: Bundle | None,
    beats_s: Floats,
    beat_faults: Faults | None,
    logged: Mapping[str, Faults] | None = None,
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
    by_second = {
        name: replace(own, samples=each_second(own, name).astype(np.float32), fs=1.0)
        for name in SENSORS
        if (own := channels.get(name))
    }
    # A log keeps only whole minutes, so only those are searched for events.
    sensors = measure_sensors(replace(recording, channels=by_second, duration_s=60.0 * minutes))
    form = bundle.manifest.features.form_by_second if bundle else "causal"
    for name, channel in by_second.items():
        check, raw = check_sensor(channel, name), channels[name]
        masked = Channel(check.values.astype(np.float32), 1.0)
        found = [fault or None for fault in [*check.faults.tolist(), *[""] * minutes][:minutes]]
        on = working_minutes(masked, name, minutes, form or "causal")  # type: ignore[arg-type]
        for minute in np.flatnonzero(~on).tolist():
            known = logged[name][minute] if logged and name in logged else None
            found[minute] = found[minute] or known or why_lost(raw, name, minute)
        if name != "spo2" and bundle and bundle.manifest.events_mark_minutes:
            silent = each_minute(sensors.usable[name]) < LEAST_BREATHING_S
            for minute in np.flatnonzero(silent).tolist():
                found[minute] = found[minute] or "no breathing"
        faults[name], misleading[name] = found, np.pad(check.misleading, (0, minutes))[:minutes]
        channels[name] = masked if form else masked_channel(raw, check.masked)
    return Signals(replace(recording, channels=channels), beats_s, faults, misleading, sensors)


def find_doubts(
    channels: Mapping[str, Channel],
    bundle: Bundle | None,
    beats_s: Floats,
    beats_worked: Mask | None,
) -> dict[str, Doubt]:
    """What a long stretch shows to be wrong. The SpO2 has been masked."""
    doubts = {}
    if beats_worked is not None and BEATS in signals_read(bundle):
        doubts[BEATS] = doubt_beats(beats_s, beats_worked)
    if spo2 := channels.get("spo2"):
        pulse = channels.get("pulse")
        heart_s = beats_s[:0] if beats_worked is None or beats_worked.mean() < 0.5 else beats_s
        bpm = each_second(pulse, "pulse") if pulse else None
        doubts["spo2"] = doubt_saturation(each_second(spo2, "spo2"), heart_s, bpm)
    return {name: doubt for name, doubt in doubts.items() if doubt}


def without_doubted(
    signals: Signals, bundle: Bundle | None, doubts: Mapping[str, Doubt]
) -> Signals:
    """Leave out the doubted signals. Beats that no other source can replace are kept."""
    faults = dict(signals.faults)
    others = set(bundle.sensors if bundle and bundle.branches else ()) - doubts.keys()
    for name, doubt in doubts.items():
        if name != BEATS or any(signals.worked(other).any() for other in others):
            faults[name] = [fault or doubt.reason for fault in faults[name]]
    sensors = replace(signals.sensors, saturation=None) if "spo2" in doubts else signals.sensors
    return replace(signals, faults=faults, sensors=sensors, doubts=doubts)
