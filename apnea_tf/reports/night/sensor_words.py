"""What a night was measured with, what those sensors can count, and what they tend to miss."""

from collections.abc import Collection
from dataclasses import dataclass

from apnea_tf.scoring.lost_signal import lost_beats_share
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.selection import BEATS, SIGNAL_WORDS

BREATHING = ("resp_n", "resp_c", "resp_a")

_SOURCE_OF = {BEATS: BEATS, "spo2": "spo2", "resp_n": "resp", "resp_c": "resp", "resp_a": "resp"}
_SOURCE_WORDS = {BEATS: "heartbeats", "spo2": "SpO2", "resp": "breathing"}

_HEART_ONLY = (
    "Heartbeats show only the body's reaction to a pause in breathing. They miss pauses that "
    "hardly stir the heart, which is common in old age, with diabetes or heart disease, and on "
    "beta blockers. Leg movements and restless waking can pass for apnea. An oximeter worn as "
    "well makes the result surer."
)
_OXYGEN_ONLY = (
    "An oximeter sees only the pauses that lower the blood's oxygen. It misses those that end in "
    "a brief waking first, which are common in young, slim people."
)
_OXYGEN_AND_HEART = (
    "Neither sensor measures breathing itself. Together they miss pauses that hardly lower the "
    "oxygen and hardly stir the heart."
)
_BREATH_WITHOUT_OXYGEN = (
    "Belts and airflow show breathing itself, but not whether the oxygen fell. They miss mild "
    "shallow breathing, and a change of posture or breathing through the mouth can pass for it."
)
_BREATH_AND_OXYGEN = (
    "Breathing and oxygen are what a home sleep test measures. They miss mild shallow breathing "
    "that wakes the brain without lowering the oxygen."
)
_OXIMETERS = "Oximeters can read too high on dark skin, and poorly on a cold finger."
_THERAPY = (
    "The airflow is a therapy machine's. It shows only the hours with the mask on, and a leak or "
    "an open mouth can hide events or pass for them. Machines count by their own rules, so their "
    "figure will differ a little."
)
_AWAKE = "Nothing here tells sleep from waking, so a night spent largely awake reads too low."
_NO_TYPE = (
    "It takes belts beside airflow to tell a blocked airway from a pause in the effort to breathe."
)

_COUNTED_WITH_BOTH = (
    "Counted: apneas, where breathing falls by 90% for 10 s, and hypopneas, where it falls by 30% "
    "and SpO2 then drops 3 points."
)
_COUNTED_WITHOUT_OXYGEN = (
    "Counted: apneas, where breathing falls by 90% for 10 s. With no oximeter, shallow breathing "
    "counts as a hypopnea only if it falls by half, so milder ones are missed."
)
_COUNTED_WITHOUT_BREATH = (
    "Counted: desaturations, which are dips of 3 points or more in SpO2. Each stands for an apnea "
    "or a hypopnea, as breathing itself was not measured."
)
_DIPS_STOOD_IN = (
    "A drop in SpO2 alone counts as a desaturation if the breathing signal was lost then, or if "
    "such drops kept coming."
)
_FROM_MINUTES = "No events were counted. The estimate comes from the minutes that look like apnea."


@dataclass(frozen=True)
class SignalRow:
    """One signal: the minutes in which it worked, and in words what was lost."""

    name: str
    working_minutes: int
    lost: str


def title(name: str, night: Night | None = None) -> str:
    """A signal's name at the start of a line."""
    if name == "resp_n" and night and night.recording.therapy:
        return "Therapy machine's airflow"
    return SIGNAL_WORDS[name][0].upper() + SIGNAL_WORDS[name][1:]


def signal_rows(night: Night) -> list[SignalRow]:
    """A row for each signal that the model reads and the recording has."""
    rows = []
    for name, use in night.signals.items():
        lost = [f"{reason}: {minutes} min" for reason, minutes in use.left_out.items()]
        if name == BEATS and use.working_minutes and (share := lost_beats_share(night)) >= 0.01:
            lost.append(f"no beats for {share:.0%} of the time in all")
        rows.append(SignalRow(title(name, night), use.working_minutes, "; ".join(lost)))
    return rows


def main_sources(night: Night) -> set[str]:
    """Those of "beats", "spo2" and "resp" that the result mostly rests on."""
    if night.blend:
        return set(night.blend.weights)
    return {_SOURCE_OF[name] for name, use in night.signals.items() if use.working_minutes}


def sources_in_words(night: Night) -> str:
    """Such as "heartbeats, SpO2 and breathing"."""
    return list_sources(main_sources(night))


def list_sources(sources: Collection[str]) -> str:
    named = [word for source, word in _SOURCE_WORDS.items() if source in sources]
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))


def shows_events(night: Night) -> bool:
    """Whether events were looked for, so that none found means a quiet night."""
    return bool(night.events) or night.summary.events_per_hour is not None


def what_is_counted(night: Night) -> str:
    """What an event is with this night's sensors, or that the AHI rests on none."""
    if not shows_events(night):
        return _FROM_MINUTES if night.summary.estimated_ahi else ""
    sources, kinds = main_sources(night), {event.kind for event in night.events}
    if "resp" not in sources and kinds <= {"desaturation"}:
        return _COUNTED_WITHOUT_BREATH
    rule = (
        _COUNTED_WITH_BOTH
        if night.summary.oximetry or "spo2" in sources
        else _COUNTED_WITHOUT_OXYGEN
    )
    return f"{rule} {_DIPS_STOOD_IN}" if "desaturation" in kinds else rule


def limits(night: Night) -> list[str]:
    """The model's own, and those of each branch that the result rests on."""
    if night.bundle is None:
        return []
    general = night.bundle.manifest.limits
    return [
        *general,
        *(
            f"For {_SOURCE_WORDS[source]}: {limit[0].lower()}{limit[1:]}"
            for source, branch in night.bundle.branches.items()
            if source in main_sources(night)
            for limit in branch.manifest.limits
            if limit not in general
        ),
    ]


def blind_spots(night: Night) -> list[str]:
    """What this night's set of sensors tends to miss. Nothing if there is no result."""
    sources = main_sources(night)
    if not sources or not night.summary.scored_minutes:
        return []
    therapy = night.recording.therapy and "resp" in sources
    if "spo2" in sources:
        without_breath = _OXYGEN_AND_HEART if BEATS in sources else _OXYGEN_ONLY
        with_breath = _THERAPY if therapy else _BREATH_AND_OXYGEN
        missed = f"{with_breath if 'resp' in sources else without_breath} {_OXIMETERS}"
    elif "resp" in sources:
        missed = _THERAPY if therapy else _BREATH_WITHOUT_OXYGEN
    else:
        missed = _HEART_ONLY
    working = {name for name, use in night.signals.items() if use.working_minutes}
    typed = "resp_n" in working and working & {"resp_c", "resp_a"}
    return [missed, _AWAKE if typed else f"{_AWAKE} {_NO_TYPE}"]
