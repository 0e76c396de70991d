"""Whether any one source, or the count of desaturations, contradicts a night's result.

A sensor that fails quietly shows no apnea, and can outvote one that works. And events may be too
shallow for the rules, so a low count alone does not make a night normal.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.scoring.blending import blended
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.summary import MANY_ABOVE, SOME_ABOVE
from apnea_tf.scoring.usable import Floats, Mask
from apnea_tf.signals.desaturations import Saturation
from apnea_tf.signals.event_rules import Findings, shallow_dips_s
from apnea_tf.signals.windows import each_minute

CONTRADICTS = 3
"""A source contradicts the result if it finds many, and this many times what the result holds."""

SHALLOW_DIPS_AN_HOUR = 10
"""Healthy nights with few events reach 7; `python -m benchmarks.events` measures that."""

_SUBJECTS = {"beats": "The heartbeats", "spo2": "The SpO2", "resp": "The breathing"}
_TO_CHECK = {
    "beats": "the heartbeats, which miss apnea in some people",
    "spo2": "the SpO2: the oximeter may have been stuck, or the events too shallow for it",
    "resp": "the breathing: a sensor may have been misplaced, or a machine's air may hide pauses",
}


@dataclass(frozen=True, eq=False)
class _Count:
    """What one source finds in each minute in which it `worked`."""

    source: str
    unit: str
    found: NDArray[np.intp] | Mask
    worked: Mask


def disagreement(night: Night, logits: Mapping[str, Floats]) -> str | None:
    """A warning that says which sources disagree and what to look at, or None if they agree."""
    result = _result(night)
    claims, sources, loud = [], set(), set()
    for own in _counts(night, logits):
        found, hours = own.found[own.worked].sum(), own.worked.sum() / 60
        sources |= {own.source} if hours else set()
        against = result - _unexplained_dips(night) if own.unit == "dips" else result
        if found / max(hours, 1) > MANY_ABOVE and against[own.worked].sum() < found / CONTRADICTS:
            subject = _SUBJECTS.get(own.source, "The model")
            claim = f"{subject}: {found / hours:.0f} {own.unit} an hour."
            claims += [] if own.source in loud else [claim]
            loud.add(own.source)
    if not claims:
        return None
    quiet = [_TO_CHECK[source] for source in _TO_CHECK if source in sources - loud]
    if not quiet:
        return (
            f"The signs of apnea disagree. {' '.join(claims)} Far fewer meet the rules for an "
            "event. Look at the signals: the events may be shallow, or the night restless."
        )
    return (
        f"The sensors disagree. {' '.join(claims)} The rest show far less. "
        f"Look at {'; and at '.join(quiet)}."
    )


def shallow_events(
    night: Night, logits: Mapping[str, Floats], saturation: Saturation | None
) -> str | None:
    """A warning if few events were counted, but there are signs of more that are too shallow."""
    if not (night.summary.from_events and night.summary.reading == "few"):
        return None
    sign = next(_shallow_signs(night, logits, saturation), None)
    return sign and (
        f"Few events meet the rules, but {sign}. Shallow events look like this, and so can a "
        "restless night. Record again, and ask a doctor if you snore or are sleepy by day."
    )


def _shallow_signs(
    night: Night, logits: Mapping[str, Floats], saturation: Saturation | None
) -> Iterator[str]:
    if night.bundle:
        manifest = night.bundle.manifest
        views = {"to the model": night.probabilities}
        if "spo2" in logits:  # Calm breathing outweighs it, and may come from a poor sensor.
            views["in the SpO2"] = blended(manifest, {"spo2": logits["spo2"]})
        for view, probabilities in views.items():
            # A minute that only an event marks has exactly the threshold, and is not counted.
            minutes = int(np.sum(probabilities > manifest.threshold))
            rate = 60 * minutes / night.summary.scored_minutes
            if rate > SOME_ABOVE:
                yield f"{rate:.1f} minutes an hour look like apnea {view}"
    if night.findings and saturation:
        rate = shallow_dips_per_hour(night.findings, saturation)
        if rate > SHALLOW_DIPS_AN_HOUR:
            yield f"the SpO2 keeps dipping by 2 points, {rate:.0f} times an hour"


def shallow_dips_per_hour(findings: Findings, saturation: Saturation) -> float:
    """The shallow dips that come in runs while no breathing signal works, per usable hour."""
    unwatched = ~findings.breathing_usable[shallow_dips_s(saturation)]
    return float(3600 * unwatched.sum() / findings.usable.sum())


def _result(night: Night) -> NDArray[np.intp]:
    """What the reading rests on, in each minute."""
    if night.summary.from_events:
        return _per_minute(night, (event.start_s for event in night.events))
    return np.array([minute.label == "A" for minute in night.minutes], np.intp)


def _counts(night: Night, logits: Mapping[str, Floats]) -> Iterator[_Count]:
    if findings := night.findings:
        dips = _per_minute(night, (dip.start_s for dip in findings.desaturations))
        yield _Count("spo2", "dips", dips, _minutes_with(night, findings.spo2_usable))
        falls_s = [event.start_s for event in night.events if event.kind != "desaturation"]
        falls = _per_minute(night, [*falls_s, *findings.shallow_s])
        breathing = _minutes_with(night, findings.breathing_usable)
        yield _Count("resp", "falls", falls, breathing)
    if night.bundle and logits:
        manifest = night.bundle.manifest
        for source, own in logits.items():
            apnea = blended(manifest, {source: own}) >= manifest.threshold
            yield _Count(source, "apnea minutes", apnea, np.isfinite(own))
    else:
        labels = np.array([minute.label for minute in night.minutes])
        yield _Count("model", "apnea minutes", labels == "A", labels != "?")


def _unexplained_dips(night: Night) -> NDArray[np.intp] | int:
    """Those that were counted as events while the breathing showed nothing."""
    if not (night.findings and night.summary.from_events):
        return 0
    watched = night.findings.breathing_usable
    dips_s = (event.start_s for event in night.events if event.kind == "desaturation")
    return _per_minute(night, (start_s for start_s in dips_s if watched[int(start_s)]))


def _per_minute(night: Night, times_s: Iterable[float]) -> NDArray[np.intp]:
    count = len(night.minutes)
    return np.bincount(np.fromiter(times_s, np.intp) // 60, minlength=count)[:count]


def _minutes_with(night: Night, seconds: Mask) -> Mask:
    return each_minute(seconds)[: len(night.minutes)] > 0
