"""How much of each signal was lost, what that means for the result, and what to do about it."""

import numpy as np

from apnea_tf.readers.refusals import quoted
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.selection import BEATS, SIGNAL_WORDS
from apnea_tf.signals.intervals import PLAUSIBLE_S, coverage
from apnea_tf.signals.plausibility import REASONS

NOTABLE_MINUTES = 5
_NOTABLE_SHARE = 0.05  # of the night's heartbeats

_BEAT_ADVICE = (
    "For a better night, wet the electrodes, tighten the strap, check its battery, and keep the "
    "phone or recorder beside the bed."
)
_MACHINE_ADVICE = "The machine was off then, or the mask was."
_SPO2_ADVICE = {
    "wrong unit": "Its values are not in percent.",
    "impossible values": "Oximeters write values such as 0 or 127 when they lose the finger.",
    "flat": "It stayed at one value, as a stuck oximeter does.",
}
_TO_CHECK = {
    "spo2": "it sits snugly on a warm finger",
    "resp_n": "it sits under the nose and is plugged in",
    "resp_c": "it is snug and plugged in",
    "resp_a": "it is snug and plugged in",
}


def lost_beats_share(night: Night) -> float:
    """The share of the whole minutes' time in which no heartbeats were recorded."""
    return 1 - float(coverage(night.beat_times_s, len(night.minutes)).mean())


def _lost_while_worn(night: Night) -> float:
    """Of joined files, the time before the first beat and after the last is another device's."""
    covered = coverage(night.beat_times_s, len(night.minutes))
    first, last = (night.beat_times_s[[0, -1]] // 60).astype(int)
    worn = covered[first : last + 1] if night.recording.joined_from else covered
    return 1 - float(worn.mean()) if len(worn) else 0.0


def beat_cautions(night: Night) -> list[Caution]:
    """Gaps between the beats, which a slipping strap or a weak radio link leaves."""
    if BEATS not in night.signals:
        return []
    use = night.signals[BEATS]
    if not use.working_minutes and len(night.signals) > 1:
        reason = next(iter(use.left_out))
        text = f"The heartbeats were left out for the whole recording ({reason})."
        return [] if reason in REASONS else [Caution(text)]
    if not len(night.beat_times_s) or (share := _lost_while_worn(night)) < _NOTABLE_SHARE:
        return []
    intervals_s = np.diff(np.r_[0, night.beat_times_s, 60 * len(night.minutes)])
    gaps_s = intervals_s[intervals_s > PLAUSIBLE_S[1]]
    text = f"Heartbeats are missing for {share:.0%} of the recording"
    if len(gaps_s) > 2:
        text += f", in gaps of typically {np.median(gaps_s):.0f} s"
    text += ". Such gaps nearly always come from the sensor, not from the heart."
    if use.working_minutes:
        text += (
            " They are not counted as apnea, but they can hide some, "
            "so the result may be a little low."
        )
    return [Caution(f"{text} {_BEAT_ADVICE}")]


def sensor_cautions(night: Night) -> list[Caution]:
    """Each sensor that was left out for more than a few minutes."""
    cautions, total = [], len(night.minutes)
    for name, use in night.signals.items():
        lost = total - use.working_minutes
        doubted = use.left_out.keys() & REASONS  # which has a warning of its own
        if name == BEATS or doubted or lost < min(NOTABLE_MINUTES, total / 2):
            continue
        span = f"{lost} of {total} min" if use.working_minutes else "the whole recording"
        causes = ", ".join(f"{reason}: {count} min" for reason, count in use.left_out.items())
        machine = name == "resp_n" and night.recording.therapy
        cautions.append(
            Caution(
                f"The {SIGNAL_WORDS[name]} was left out for {span} ({causes}). "
                + (_MACHINE_ADVICE if machine else _advice(name, next(iter(use.left_out))))
            )
        )
    return cautions


def lead_cautions(night: Night) -> list[Caution]:
    """Which lead was read, where it was of little use: the file may have a better one."""
    ecg, use = night.recording.channels.get("ecg"), night.signals.get(BEATS)
    if not (ecg and ecg.label and use) or night.recording.beat_times_s is not None:
        return []
    lost = sum(count for reason, count in use.left_out.items() if reason not in REASONS)
    text = (
        f"The ECG was read from {quoted(ecg.label)}. If the file has another lead, try --channel."
    )
    return [Caution(text)] if lost > len(night.minutes) / 2 else []


def left_out(name: str, fault: str) -> str:
    """For a stream: that a sensor is being left out, and what to do."""
    return f"The {SIGNAL_WORDS[name]} is left out ({fault}). {_advice(name, fault)}"


def _advice(name: str, fault: str) -> str:
    if name == "spo2" and fault in _SPO2_ADVICE:
        return _SPO2_ADVICE[fault]
    opening = "If it was being worn then, check" if fault == "no signal" else "Check"
    return f"{opening} that {_TO_CHECK[name]}."
