"""What a reader must be told about a result, and when it is not to be read as high or low."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.readers.refusals import quoted
from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.night import MANY_ABOVE, Minute, Night
from apnea_tf.signals.intervals import log_intervals
from apnea_tf.signals.rhythm import rhythm_warnings

READABLE_MINUTES = 60
FULL_NIGHT_MINUTES = 4 * 60
LONGEST_NIGHT_MINUTES = 14 * 60
SLEEPING_BPM = (33, 120)
# The nights of Apnea-ECG's released set and of UCDDB all reach 0.25; chance gives about 0.04.
_LEAST_CORRELATION = 0.1
_INTERVALS_TO_JUDGE = 3000
_FEW_NIGHTS = 20
_LOWEST_TYPICAL_SPO2 = 70  # Oximeters are not calibrated below it.


@dataclass(frozen=True)
class Caution:
    """A warning. With `bars_reading`, the clause that says why the night gets no reading."""

    text: str
    bars_reading: str | None = None


def signal_cautions(minutes: Sequence[Minute]) -> list[Caution]:
    """Too little, or too much, usable signal for one night."""
    faults = Counter(minute.reason for minute in minutes if minute.label == "?")
    scored = len(minutes) - faults.total()
    causes = ", ".join(f"{reason}: {count} min" for reason, count in faults.most_common())
    if not scored:
        text = f"The whole recording is unusable ({causes}), so there is no rate."
        return [Caution(text, "no minute could be scored")]
    cautions = []
    if faults.total() > scored:
        text = (
            f"Most of the recording is unusable ({causes}). "
            "What is left may not be typical of the night."
        )
        cautions.append(Caution(text, "most of the recording is unusable"))
    if scored < FULL_NIGHT_MINUTES:
        text = (
            f"Short night: the result rests on only {scored} min. Apnea comes and goes with sleep "
            f"stage and posture, so under {FULL_NIGHT_MINUTES // 60} hours can be far from "
            "the whole night's rate."
        )
        too_short = "less than an hour could be scored" if scored < READABLE_MINUTES else None
        cautions.append(Caution(text, too_short))
    if scored > LONGEST_NIGHT_MINUTES:
        text = (
            "The recording is longer than a night. Its waking hours count in the rate, "
            "and the model learned from nights only. "
            "Pass --from HH:MM --to HH:MM to score the night alone."
        )
        cautions.append(Caution(text, "the recording is not a single night"))
    return cautions


def rhythm_cautions(beats_s: NDArray[np.float64], usable: NDArray[np.bool_]) -> list[Caution]:
    """A rhythm that the method cannot read, or beats that can hardly be a sleeping heart's."""
    if warnings := rhythm_warnings(beats_s, usable):
        because = "the method does not apply to this heart rhythm"
        return [Caution(text, because) for text in warnings]
    logs = log_intervals(beats_s)[np.isin(beats_s // 60, np.flatnonzero(usable))]
    logs = logs[np.isfinite(logs)]
    if len(logs) == 0:
        return []
    bpm = 60 / np.exp(np.median(logs))
    if not SLEEPING_BPM[0] <= bpm <= SLEEPING_BPM[1]:
        text = (
            f"The typical heart rate is {bpm:.0f} a minute, which is not a sleeping adult's. "
            "Check the sampling rate, or the unit of the intervals."
        )
        return [Caution(text, "the heart rate is not a sleeping adult's")]
    if len(logs) >= _INTERVALS_TO_JUDGE and _is_white(logs):
        text = (
            "The intervals do not follow one another as a heart's do, but scatter like noise. "
            "Check that the file holds heartbeats."
        )
        return [Caution(text, "the intervals look like noise")]
    return []


def _is_white(logs: NDArray[np.float64]) -> bool:
    centred = np.clip(logs, *np.quantile(logs, [0.02, 0.98]))
    centred -= centred.mean()
    strongest = max(abs(centred[lag:] @ centred[:-lag]) for lag in range(1, 11))
    return bool(strongest < _LEAST_CORRELATION * (centred @ centred))


def saturation_cautions(percent: NDArray[np.float64]) -> list[Caution]:
    """SpO2, at one value a second, that is possible for a moment but not for a night."""
    values = percent[np.isfinite(percent)]
    if not len(values) or (typical := np.median(values)) >= _LOWEST_TYPICAL_SPO2:
        return []
    text = (
        f"The typical SpO2 is {typical:.0f}%, which is too low to be believed. Check the oximeter, "
        "and that this channel is not the pulse: --channel spo2=NAME picks another."
    )
    return [Caution(text, "the SpO2 is too low to be believed")]


def lead_cautions(recording: Recording, usable: NDArray[np.bool_]) -> list[Caution]:
    """Which lead was read, where it was of little use: the file may have a better one."""
    ecg = recording.channels.get("ecg")
    if ecg is None or not ecg.label or recording.beat_times_s is not None or usable.mean() >= 0.5:
        return []
    text = (
        f"The ECG was read from {quoted(ecg.label)}. If the file has another lead, try --channel."
    )
    return [Caution(text)]


def origin_cautions(recording: Recording, bundle: Bundle | None) -> list[Caution]:
    """Made signal, in the recording or behind the model."""
    cautions = []
    if recording.origin != "real":
        cautions.append(Caution(f"This recording is {recording.origin}, not a real signal."))
    if bundle and (origin := bundle.manifest.origin) != "real":
        text = (
            f"Model {bundle.name} was trained on {origin} signal. "
            "Its results say nothing about a real person."
        )
        unfit = f"the model was trained on {origin} signal" if recording.origin == "real" else None
        cautions.append(Caution(text, unfit))
    return cautions


def disagreement_cautions(
    minutes: Sequence[Minute], from_beats: NDArray[np.float64], threshold: float
) -> list[Caution]:
    """A faulty sensor shows no apnea, so its low rate stands only if the heartbeats allow it.

    Args:
        from_beats: Each minute's probability from heartbeats alone, or NaN.
    """
    shared = [
        index for index, m in enumerate(minutes) if len(m.sources) > 1 and "beats" in m.sources
    ]
    # Two other sensors that agree with each other outvote the heart.
    if 2 * sum(len(minutes[index].sources) == 2 for index in shared) <= len(minutes):
        return []
    beats_rate = 60 * np.mean(from_beats[shared] >= threshold)
    rate = 60 * np.mean([minutes[index].label == "A" for index in shared])
    if beats_rate <= MANY_ABOVE or rate >= beats_rate / 3:
        return []
    text = (
        f"Heartbeats alone give {beats_rate:.0f} apnea minutes per hour, far more than with the "
        "other sensor. Check that it was on the body and working."
    )
    return [Caution(text, "the sensor and the heartbeats disagree")]


def testing_cautions(night: Night) -> list[Caution]:
    """A model, or a set of its sensors, that few nights have tested."""
    nights = sum(figures.nights for figures in night.figures if figures.unseen_subjects)
    if night.bundle is None or not 0 < nights < _FEW_NIGHTS:
        return []
    subject = "With these sensors, model" if night.blend else "Model"
    text = (
        f"{subject} {night.bundle.name} was tested on only {nights} nights, "
        "so its error is poorly known."
    )
    return [Caution(text)]
