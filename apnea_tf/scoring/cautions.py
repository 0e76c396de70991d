"""What a reader must be told about a result, and when it is not to be read as high or low."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.selection import CHANNEL_WORDS, sensors_of

READABLE_MINUTES = 60
FULL_NIGHT_MINUTES = 4 * 60
LONGEST_NIGHT_MINUTES = 14 * 60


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
            f"Short night: only {scored} min could be scored. Apnea comes and goes with sleep "
            f"stage and posture, so under {FULL_NIGHT_MINUTES // 60} hours can be far from "
            "the whole night's rate."
        )
        too_short = "less than an hour could be scored" if scored < READABLE_MINUTES else None
        cautions.append(Caution(text, too_short))
    if scored > LONGEST_NIGHT_MINUTES:
        text = (
            "The recording is longer than a night. Its waking hours count in the rate, "
            "and the model learned from nights only."
        )
        cautions.append(Caution(text, "the recording is not a single night"))
    return cautions


def rhythm_cautions(warnings: Sequence[str]) -> list[Caution]:
    return [Caution(text, "the method does not apply to this heart rhythm") for text in warnings]


def origin_cautions(recording: Recording, bundle: Bundle) -> list[Caution]:
    """Made signal, in the recording or behind the model."""
    cautions = []
    if recording.origin != "real":
        cautions.append(Caution(f"This recording is {recording.origin}, not a real signal."))
    origin = bundle.manifest.origin
    if origin != "real":
        text = (
            f"Model {bundle.name} was trained on {origin} signal. "
            "Its results say nothing about a real person."
        )
        unfit = f"the model was trained on {origin} signal" if recording.origin == "real" else None
        cautions.append(Caution(text, unfit))
    return cautions


def fallback_caution(bundle: Bundle, fallback: Bundle, minutes: int) -> Caution:
    sensors = " or ".join(CHANNEL_WORDS[sensor] for sensor in sensors_of(bundle))
    return Caution(
        f"The sensor was off (no {sensors}) for {minutes} min. "
        f"{fallback.name} scored those from heartbeats alone."
    )
