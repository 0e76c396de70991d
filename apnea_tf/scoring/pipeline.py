"""From a recording to a scored night."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf import features
from apnea_tf.errors import InputError
from apnea_tf.readers import read_recording
from apnea_tf.readers.limits import MAX_DAYS
from apnea_tf.recording import MIN_ECG_RATE_HZ, Recording
from apnea_tf.scoring import cautions, selection
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, Bundle, load_bundle, shipped_bundles
from apnea_tf.scoring.inference import Model
from apnea_tf.scoring.night import Minute, Night
from apnea_tf.signals.beats import beat_times
from apnea_tf.signals.dead_sensors import without_dead_sensors
from apnea_tf.signals.quality import minute_faults


def score(
    recording_or_path: Recording | str | os.PathLike[str],
    model: Bundle | str | Path | None = None,
) -> Night:
    """Score each whole minute of a recording.

    Args:
        recording_or_path: A `Recording`, or a file that `read_recording` reads without options.
        model: A shipped model's name, or a bundle's folder. By default, the best shipped model
            for the recording's channels.

    Raises:
        InputError: The recording cannot be scored, or not with this model.
    """
    named = named_bundle(model)
    if isinstance(recording_or_path, Recording):
        return _score(_checked(recording_or_path), recording_or_path.name, named)
    return score_file(Path(recording_or_path), named)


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
    channel: str | None = None,
) -> Night:
    """Score a file, loading only the channels that a model could use."""
    wanted = {"ecg"}
    for candidate in [bundle] if bundle else shipped_bundles():
        wanted |= candidate.manifest.features.needs
    recording = read_recording(path, kind=kind, fs=fs, channel=channel, wanted=wanted)
    # Refusals name the path as it was given. Reports, which get passed on, name only the file.
    return _score(replace(recording, name=str(path)), path.name, bundle)


def _score(recording: Recording, name: str, named: Bundle | None) -> Night:
    _check_scorable(recording)
    recording = without_dead_sensors(recording)
    choice = selection.accept_named(named, recording) if named else None

    beats_s = beat_times(recording)
    faults = minute_faults(recording, beats_s)
    usable = np.array([fault is None for fault in faults])
    notes = cautions.rhythm_cautions(beats_s, usable) + cautions.lead_cautions(recording, usable)
    if recording.beat_times_s is None:
        beats_s = _beats_outside(beats_s, ~usable)

    if choice is None:
        choice = selection.choose(load_bundle(DEFAULT_BUNDLE), shipped_bundles(), recording, usable)
    minutes = [Minute(60 * index, None, "?", fault) for index, fault in enumerate(faults)]
    for minute in _predict(choice.bundle, recording, beats_s, usable & choice.sensors_on):
        minutes[minute.start_s // 60] = minute

    fallback = None
    if selection.sensors_of(choice.bundle):
        default = load_bundle(DEFAULT_BUNDLE)
        from_beats = _predict(default, recording, beats_s, usable)
        stand_ins = [minute for minute in from_beats if not choice.sensors_on[minute.start_s // 60]]
        for minute in stand_ins:
            minutes[minute.start_s // 60] = replace(minute, model=default.name)
        if stand_ins:
            fallback = default
            notes.append(cautions.fallback_caution(choice.bundle, default, len(stand_ins)))
        notes += cautions.sensor_cautions(choice.bundle, minutes, from_beats)

    notes = cautions.signal_cautions(minutes) + notes
    notes += cautions.origin_cautions(recording, choice.bundle)
    return Night(
        # A file name in another encoding reaches Python with surrogates, which cannot be written.
        name=name.encode(errors="replace").decode(),
        minutes=tuple(minutes),
        bundle=choice.bundle,
        why_model=choice.why,
        fallback=fallback,
        warnings=(*(note.text for note in notes), *recording.warnings),
        no_reading_because=next((note.bars_reading for note in notes if note.bars_reading), None),
        recording=recording,
        beat_times_s=beats_s,
    )


def _checked(recording: Recording) -> Recording:
    """A recording that the caller made, held to what the readers guarantee."""
    if not 0 <= recording.duration_s <= MAX_DAYS * 86_400:
        raise InputError(
            f"{recording.name}: duration_s is {recording.duration_s:g}; "
            f"it must be from 0 to {MAX_DAYS} days, in seconds"
        )
    if recording.beat_times_s is None:
        return recording
    beats_s = np.asarray(recording.beat_times_s, dtype=np.float64)
    if beats_s.ndim != 1 or not (np.isfinite(beats_s).all() and (np.diff(beats_s) >= 0).all()):
        raise InputError(f"{recording.name}: beat_times_s must be one row of increasing seconds")
    return replace(recording, beat_times_s=np.unique(beats_s))


def _check_scorable(recording: Recording) -> None:
    ecg = recording.channels.get("ecg")
    if recording.beat_times_s is None and ecg is not None and ecg.fs < MIN_ECG_RATE_HZ:
        raise InputError(
            f"{recording.name}: the sampling rate is too low to time heartbeats: "
            f"{ecg.fs:.3g} Hz, where at least {MIN_ECG_RATE_HZ} Hz is needed"
        )
    if recording.whole_minutes < 1:
        cause = f"too short to score: under a minute of signal ({int(recording.duration_s)} s)"
        # What the reader worked round is often the reason.
        warnings = " ".join(recording.warnings)
        raise InputError(f"{recording.name}: {cause}" + (warnings and f". {warnings}"))


def _beats_outside(beats_s: NDArray[np.float64], barred: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Drop the beats of the barred minutes: peaks found in noise would colour their neighbours."""
    minute = np.minimum(beats_s // 60, len(barred)).astype(np.intp)
    return beats_s[~np.append(barred, False)[minute]]


def _predict(
    bundle: Bundle, recording: Recording, beats_s: NDArray[np.float64], wanted: NDArray[np.bool_]
) -> list[Minute]:
    indices = np.flatnonzero(wanted)
    if not len(indices):
        return []
    manifest = bundle.manifest
    frames = features.compute(recording, manifest.features, beat_times_s=beats_s)
    probabilities = Model(bundle).probabilities(frames, indices)
    return [
        Minute(60 * index, round(probability, 4), "A" if probability >= manifest.threshold else "N")
        for index, probability in zip(indices.tolist(), probabilities.tolist(), strict=True)
    ]
