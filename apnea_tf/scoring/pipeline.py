"""From a recording to a scored night."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apnea_tf.errors import InputError
from apnea_tf.readers import read_recording
from apnea_tf.readers.limits import MAX_DAYS
from apnea_tf.recording import MIN_ECG_RATE_HZ, Recording
from apnea_tf.scoring import cautions, lost_signal, selection
from apnea_tf.scoring.blending import blended, combine
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, Bundle, load_bundle
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.evidence import Scorer
from apnea_tf.scoring.night import Minute, Night
from apnea_tf.scoring.selection import BEATS
from apnea_tf.scoring.usable import Signals, checked_signals, found_beats
from apnea_tf.signals.seconds import each_second

ASKED_FOR = "It was asked for by name."
BY_DEFAULT = "It is the default, and reads whichever sensors work."


def score(
    recording_or_path: Recording | str | os.PathLike[str],
    model: Bundle | str | Path | None = None,
    **reading: Any,
) -> Night:
    """Score each whole minute of a recording, from any of beats, ECG, SpO2, belts and airflow.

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
    """Score a file, loading only SpO2 and the channels that the model could use."""
    wanted = {"ecg", "spo2", *(bundle.sensors if bundle else selection.SENSORS)}
    recording = read_recording(path, kind, fs, channel, **{"wanted": wanted, **reading})
    # Refusals name the path as it was given. Reports, which get passed on, name only the file.
    return _score(replace(recording, name=str(path)), path.name, bundle)


def night_from_minutes(
    name: str,
    minutes: Sequence[Minute],
    recording: Recording,
    bundle: Bundle | None,
    cautions: Iterable[Caution] = (),
) -> Night:
    """A night from minutes that a stream scored, with the checks and the figures of `score`.

    Args:
        minutes: One for each whole minute of `recording`.
        recording: The start, and whatever beats and sensors were kept.
        bundle: The model that scored them, if that is known.
    """
    signals, notes = _judged(recording, bundle, may_drop=False)
    why = "It scored the stream."
    return _night(name, minutes, recording, bundle, why, signals, [*notes, *cautions])


def _score(recording: Recording, name: str, named: Bundle | None) -> Night:
    bundle = named or load_bundle(DEFAULT_BUNDLE)
    recording = _without_slow_ecg(recording, bundle)
    _check_length(recording)
    selection.check_signals(bundle, recording.name, selection.signals_of(recording))
    signals, notes = _judged(recording, bundle, may_drop=True)
    evidence = Scorer(bundle).evidence(signals)
    minutes = combine(bundle, signals, evidence, range(recording.whole_minutes))
    if bundle.branches:
        from_beats = blended(bundle.manifest, {BEATS: evidence.logits[BEATS]})
        notes += cautions.disagreement_cautions(minutes, from_beats, bundle.manifest.threshold)
    why = ASKED_FOR if named else BY_DEFAULT
    return _night(name, minutes, recording, bundle, why, signals, notes)


def _judged(
    recording: Recording, bundle: Bundle | None, *, may_drop: bool
) -> tuple[Signals, list[Caution]]:
    """The signals, and what only the whole night shows to be wrong with them.

    With `may_drop`, such a signal is left out. Beats that nothing else can replace are kept.
    """
    beats_s, faults = found_beats(recording)
    signals = checked_signals(recording, bundle, beats_s, faults)
    notes = []
    if spo2 := signals.recording.channels.get("spo2"):
        notes = cautions.saturation_cautions(each_second(spo2, "spo2"))
        if notes and may_drop:
            signals, notes = _dropped(signals, "spo2", "too low"), [Caution(notes[0].text)]
    if faults is None or BEATS not in selection.signals_read(bundle):
        return signals, notes
    usable = signals.worked(BEATS)
    rhythm = cautions.rhythm_cautions(beats_s, usable)
    others = bundle.sensors if bundle and bundle.branches else ()
    if rhythm and may_drop and any(signals.worked(name).any() for name in others):
        rhythm = [Caution(f"{note.text} The heartbeats were left out.") for note in rhythm]
        signals = _dropped(signals, BEATS, "unreadable rhythm")
    return signals, notes + rhythm + cautions.lead_cautions(recording, usable)


def _dropped(signals: Signals, name: str, reason: str) -> Signals:
    faults = [fault or reason for fault in signals.faults[name]]
    return replace(signals, faults={**signals.faults, name: faults})


def _night(
    name: str,
    minutes: Sequence[Minute],
    recording: Recording,
    bundle: Bundle | None,
    why: str,
    signals: Signals,
    notes: Sequence[Caution],
) -> Night:
    # A file name in another encoding reaches Python with surrogates, which cannot be written.
    name = name.encode(errors="replace").decode()
    night = Night(
        name,
        tuple(minutes),
        bundle,
        why,
        None,
        (),
        None,
        recording,
        signals.beats_s,
        signals.faults,
    )
    notes = [
        *cautions.signal_cautions(minutes),
        *lost_signal.beat_cautions(night),
        *lost_signal.sensor_cautions(night),
        *notes,
        *cautions.testing_cautions(night),
        *cautions.origin_cautions(recording, bundle),
    ]
    return replace(
        night,
        warnings=tuple(dict.fromkeys([*(note.text for note in notes), *recording.warnings])),
        no_reading_because=next((note.bars_reading for note in notes if note.bars_reading), None),
    )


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
