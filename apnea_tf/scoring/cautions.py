"""What a reader must be told about a result, and when it is not to be read as high or low."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.night import Minute, Night
from apnea_tf.scoring.selection import BEATS
from apnea_tf.scoring.summary import FULL_NIGHT_MINUTES, READABLE_MINUTES
from apnea_tf.signals.plausibility import Doubt

LONGEST_NIGHT_MINUTES = 14 * 60
_FEW_NIGHTS = 20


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


def doubt_cautions(night: Night, doubts: Mapping[str, Doubt]) -> list[Caution]:
    """Each signal that is not believed. It bars the reading unless others took its place."""
    cautions = []
    for name, doubt in doubts.items():
        scored = [minute for minute in night.minutes if minute.label != "?"]
        if name == BEATS:
            left_out = all(minute.sources and name not in minute.sources for minute in scored)
        else:
            left_out = all(name not in minute.sources for minute in scored)
        if scored and left_out:
            subject = "The heartbeats were" if name == BEATS else "It was"
            cautions.append(Caution(f"{doubt.text} {subject} left out."))
        else:
            cautions.append(Caution(doubt.text, doubt.clause))
    return cautions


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
