"""The third stage of scoring: the evidence, combined into minutes as the bundle says."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from apnea_tf.scoring.bundle import Bundle, Manifest
from apnea_tf.scoring.evidence import Evidence
from apnea_tf.scoring.inference import sigmoid
from apnea_tf.scoring.night import Label, Minute
from apnea_tf.scoring.selection import signals_read
from apnea_tf.scoring.usable import Signals
from apnea_tf.signals.event_rules import LEAST_DIP_PROBABILITY, marked_minutes
from apnea_tf.signals.events import Event


def combine(
    bundle: Bundle, signals: Signals, evidence: Evidence, indices: Iterable[int]
) -> list[Minute]:
    """The minutes with these numbers."""
    manifest, minutes = bundle.manifest, []
    events = evidence.findings.events if manifest.events_mark_minutes else ()
    probabilities = marked(manifest, evidence.logits, events)
    faults = [signals.faults[name] for name in signals_read(bundle) if name in signals.faults]
    for index in indices:
        probability = float(probabilities[index])
        if np.isnan(probability):
            reason = next((own[index] for own in faults if own[index]), "no signal")
            minutes.append(Minute(60 * index, None, "?", reason))
            continue
        label: Label = "A" if probability >= manifest.threshold else "N"
        worked = (source for source, own in evidence.logits.items() if np.isfinite(own[index]))
        sources = tuple(worked) if manifest.blends else ()
        minutes.append(Minute(60 * index, round(probability, 4), label, sources=sources))
    return minutes


def marked(
    manifest: Manifest, logits: Mapping[str, NDArray[np.float64]], events: Sequence[Event]
) -> NDArray[np.float64]:
    """As `blended`, but a scored minute that holds an event is raised to the threshold."""
    probabilities = blended(manifest, logits)
    count = len(probabilities)
    apnea = marked_minutes((event for event in events if event.kind != "desaturation"), count)
    if "spo2" in logits:
        dips = marked_minutes((event for event in events if event.kind == "desaturation"), count)
        apnea |= dips & (blended(manifest, {"spo2": logits["spo2"]}) >= LEAST_DIP_PROBABILITY)
    return np.where(apnea, np.maximum(probabilities, manifest.threshold), probabilities)


def blended(manifest: Manifest, logits: Mapping[str, NDArray[np.float64]]) -> NDArray[np.float64]:
    """Each minute's probability of apnea, or NaN if no source worked in it.

    Args:
        logits: By source, its network's logit for each minute; NaN where it did not work.
    """
    count = len(next(iter(logits.values())))
    total = np.full(count, np.nan)
    for row in manifest.rows:
        if row.weights.keys() <= logits.keys():
            fits = [np.isfinite(own) == (source in row.weights) for source, own in logits.items()]
            here = np.all(fits, axis=0)
            evidence = sum(weight * logits[source][here] for source, weight in row.weights.items())
            total[here] = row.intercept + evidence
    return sigmoid(total)
