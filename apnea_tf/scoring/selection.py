"""Which model scores a recording, and why."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.features.beat_series import BeatSeries
from apnea_tf.features.sensors import sensor_on
from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import Bundle

CHANNEL_WORDS = {
    "ecg": "ECG",
    "spo2": "SpO2",
    "resp_a": "abdominal belt",
    "resp_c": "chest belt",
    "resp_n": "airflow",
}
_LEAST_COVERAGE, _ENOUGH_COVERAGE = 0.25, 0.75  # of the usable minutes


@dataclass(frozen=True, eq=False)
class Choice:
    """A model, the reason for it, and for each minute whether its sensors worked."""

    bundle: Bundle
    why: str
    sensors_on: NDArray[np.bool_]


def sensors_of(bundle: Bundle) -> tuple[str, ...]:
    """The channels that a beat model reads beside the beats. Any one of them is enough."""
    settings = bundle.manifest.features
    return settings.sensors if isinstance(settings, BeatSeries) else ()


def check_scores_minutes(bundle: Bundle) -> None:
    step_s = bundle.manifest.features.step_s
    if step_s != 60:
        raise InputError(f"{bundle.folder}: this model scores steps of {step_s} s, not minutes")


def accept_named(bundle: Bundle, recording: Recording) -> Choice:
    """The model that the user named, unless the recording lacks its channels."""
    missing = sorted(bundle.manifest.features.needs - recording.channels.keys())
    sensors = sensors_of(bundle)
    if missing and (not sensors or len(missing) == len(sensors)):
        found = _words(sorted(recording.channels), ", ") or "only beat times"
        raise MissingInputError(
            f"{recording.name}: model {bundle.name} needs "
            f"{_words(missing, ' or ' if sensors else ' and ')}, but the file has {found}"
        )
    return Choice(bundle, "It was asked for by name.", _sensors_on(bundle, recording))


def choose(
    default: Bundle, others: Sequence[Bundle], recording: Recording, usable: NDArray[np.bool_]
) -> Choice:
    """The best-tested richer model whose sensor covers this recording, or else `default`."""
    candidates, passed_over = [], []
    for bundle in others:
        present = _words([s for s in sensors_of(bundle) if s in recording.channels], ", ")
        if not present:
            continue
        on = _sensors_on(bundle, recording)
        working = int((on & usable).sum())
        if not bundle.manifest.helps_unseen:
            passed_over.append(
                f"The file has {present}, but {bundle.name} has not been shown to do better "
                "on people it never saw."
            )
        elif not working or working < _LEAST_COVERAGE * usable.sum():
            only = f"only {working} usable min" if working else "no usable minute"
            passed_over.append(f"The file has {present}, but with {only}.")
        else:
            why = (
                f"The file has {present}. This model did better than heartbeats alone "
                "on people it never saw."
            )
            candidates.append(Choice(bundle, why, on))
    if candidates:
        best = max(candidates, key=lambda choice: _merit(choice, usable))
        return replace(best, why=" ".join([best.why, *passed_over]))
    why = " ".join(passed_over) or "The file has no other signal that a shipped model uses."
    return Choice(default, f"It needs only heartbeats. {why}", _sensors_on(default, recording))


def _merit(choice: Choice, usable: NDArray[np.bool_]) -> tuple[float, int]:
    """Evidence counts, not accuracy, because the models' figures are from different cohorts."""
    coverage = float(choice.sensors_on[usable].mean())
    return min(coverage, _ENOUGH_COVERAGE), choice.bundle.unseen_nights


def _sensors_on(bundle: Bundle, recording: Recording) -> NDArray[np.bool_]:
    settings = bundle.manifest.features
    if isinstance(settings, BeatSeries) and settings.sensors:
        return sensor_on(recording, settings, recording.whole_minutes)
    return np.ones(recording.whole_minutes, bool)


def _words(channels: Sequence[str], joint: str) -> str:
    return joint.join(CHANNEL_WORDS.get(channel, channel) for channel in channels)
