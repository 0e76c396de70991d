"""From a recording to a scored night: judge the signals, gather evidence, combine, conclude."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apnea_tf.errors import InputError
from apnea_tf.readers import read_recording
from apnea_tf.readers.limits import MAX_DAYS
from apnea_tf.recording import MIN_ECG_RATE_HZ, Recording
from apnea_tf.scoring import selection
from apnea_tf.scoring.blending import combine
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, Bundle, load_bundle
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.conclusion import conclude
from apnea_tf.scoring.evidence import Evidence, Scorer
from apnea_tf.scoring.night import Faults, Minute, Night
from apnea_tf.scoring.usable import judge_night
from apnea_tf.signals.event_rules import events_in

ASKED_FOR = "It was asked for by name."
BY_DEFAULT = "It is the default, and reads whichever sensors work."


def score(
    recording_or_path: Recording | str | os.PathLike[str],
    model: Bundle | str | Path | None = None,
    **reading: Any,
) -> Night:
    """Find a night's events and apnea minutes, from any of beats, ECG, SpO2, belts and airflow.

    Args:
        recording_or_path: A `Recording`, or a file.
        model: A shipped model's name, or a bundle's folder. The default reads whichever sensors
            work in each minute.
        reading: For a file, options of `read_recording`.

    Raises:
        InputError: The recording cannot be scored, or not with this model.
    """
    named = named_bundle(model)
    if not isinstance(recording_or_path, Recording):
        return score_file(Path(recording_or_path), named, **reading)
    name = recording_or_path.name
    if reading:
        raise InputError(f"{name}: {', '.join(reading)} is for a file, not for a Recording")
    return _score(_checked(recording_or_path), name, named)


def named_bundle(model: Bundle | str | Path | None) -> Bundle | None:
    """The bundle that the user asked for, if any."""
    if model is None:
        return None
    bundle = model if isinstance(model, Bundle) else load_bundle(model)
    selection.check_scores_minutes(bundle)
    return bundle


def score_file(
    path: Path,
    bundle: Bundle | None = None,
    kind: str | None = None,
    fs: float | None = None,
    channel: Any = None,
    **reading: Any,
) -> Night:
    """Score a file, loading only the channels that can be of use."""
    wanted = {"ecg", "pulse", *selection.SENSORS}
    recording = read_recording(path, kind, fs, channel, **{"wanted": wanted, **reading})
    # Refusals name the path as it was given. Reports, which get passed on, name only the file.
    return _score(replace(recording, name=str(path)), path.name, bundle)


def night_from_minutes(
    name: str,
    minutes: Sequence[Minute],
    recording: Recording,
    bundle: Bundle | None,
    cautions: Iterable[Caution] = (),
    faults: Mapping[str, Faults] | None = None,
) -> Night:
    """A night from minutes that a stream scored, with the checks and the figures of `score`.

    Args:
        minutes: One for each whole minute of `recording`.
        recording: The start, and whatever beats and sensors were kept.
        bundle: The model that scored them, if that is known.
        faults: By signal, why the stream could not use it in each minute.
    """
    signals = judge_night(recording, bundle, faults)
    evidence = Evidence({}, events_in(signals.sensors))
    if bundle and selection.can_rescore(bundle, recording):
        # The whole night may show a signal to be wrong that the stream used, or the reverse.
        evidence = Scorer(bundle).evidence(signals)
        again = combine(bundle, signals, evidence, range(len(minutes)))
        minutes = list(map(_settled, minutes, again))
    why = "It scored the stream."
    return conclude(name, recording, bundle, why, signals, evidence, minutes, cautions)


def _settled(live: Minute, again: Minute) -> Minute:
    """The minute as it was logged, unless the whole night has other signals decide it."""
    same = (live.sources, live.label == "?") == (again.sources, again.label == "?")
    return live if same else again


def _score(recording: Recording, name: str, named: Bundle | None) -> Night:
    bundle = named or load_bundle(DEFAULT_BUNDLE)
    recording = _without_slow_ecg(recording, bundle)
    _check_length(recording)
    selection.check_signals(bundle, recording.name, selection.signals_of(recording))
    signals = judge_night(recording, bundle)
    evidence = Scorer(bundle).evidence(signals)
    minutes = combine(bundle, signals, evidence, range(recording.whole_minutes))
    why = ASKED_FOR if named else BY_DEFAULT
    return conclude(name, recording, bundle, why, signals, evidence, minutes)


def _checked(recording: Recording) -> Recording:
    """A recording that the caller made, held to what the readers guarantee."""
    if not 0 <= recording.duration_s <= MAX_DAYS * 86_400:
        raise InputError(
            f"{recording.name}: duration_s is {recording.duration_s:g}; "
            f"it must be from 0 to {MAX_DAYS} days, in seconds"
        )
    channels = {}
    for name, channel in recording.channels.items():
        samples = np.asarray(channel.samples, dtype=np.float32)
        if samples.ndim != 1 or not 0 < channel.fs < np.inf:
            raise InputError(
                f"{recording.name}: {name} must be one row of samples, with fs above 0"
            )
        channels[name] = replace(channel, samples=samples)
    recording = replace(recording, channels=channels)
    if recording.beat_times_s is None:
        return recording
    beats_s = np.asarray(recording.beat_times_s, dtype=np.float64)
    if beats_s.ndim != 1 or not (np.isfinite(beats_s).all() and (np.diff(beats_s) >= 0).all()):
        raise InputError(f"{recording.name}: beat_times_s must be one row of increasing seconds")
    return replace(recording, beat_times_s=np.unique(beats_s))


def _without_slow_ecg(recording: Recording, bundle: Bundle) -> Recording:
    """Leave out an ECG that is too slow for beats, or refuse it if nothing else can score."""
    ecg = recording.channels.get("ecg")
    if recording.beat_times_s is not None or ecg is None or ecg.fs >= MIN_ECG_RATE_HZ:
        return recording
    cause = (
        "the sampling rate is too low to time heartbeats: "
        f"{ecg.fs:.3g} Hz, where at least {MIN_ECG_RATE_HZ} Hz is needed"
    )
    others = {name: channel for name, channel in recording.channels.items() if name != "ecg"}
    if not selection.runnable(bundle, others):
        raise InputError(f"{recording.name}: {cause}")
    warning = f"The ECG was left out, as {cause}."
    return replace(recording, channels=others, warnings=(*recording.warnings, warning))


def _check_length(recording: Recording) -> None:
    if recording.whole_minutes < 1:
        cause = f"too short to score: under a minute of signal ({int(recording.duration_s)} s)"
        # What the reader worked round is often the reason.
        warnings = " ".join(recording.warnings)
        raise InputError(f"{recording.name}: {cause}" + (warnings and f". {warnings}"))
