"""A cohort's figures by minute, by event and by night, with intervals over subjects."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.event_types import what_was_counted
from apnea_tf.datasets.records import Record
from apnea_tf.evaluation.bootstrap import subject_weights, with_intervals
from apnea_tf.evaluation.calibration import calibration_error
from apnea_tf.evaluation.events import EventCounts
from apnea_tf.evaluation.learned_from import known_subjects
from apnea_tf.evaluation.metrics import correlation, evaluate, ratio
from apnea_tf.evaluation.predictions import concatenate
from apnea_tf.evaluation.scored_nights import ComparedNight
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.summary import SEVERITY_BOUNDS
from apnea_tf.version import __version__

FORMAT_VERSION = 1


def evaluation(
    bundle: Bundle,
    cohort: Sequence[Record],
    nights: Sequence[ComparedNight],
    left_out: Mapping[str, str],
    credit: str,
) -> dict[str, Any]:
    """The contents of metrics.json, for those `nights` of the `cohort` that were tested."""
    manifest, records = bundle.manifest, [night.record for night in nights]
    known = known_subjects(bundle, cohort) & {record.subject for record in records}
    return {
        "format_version": FORMAT_VERSION,
        "apnea_tf": __version__,
        "cohort": records[0].cohort,
        "credit": credit,
        "origin": records[0].origin,
        # The marks that were not counted stay out: their free text can name a patient.
        "counted": next(iter(what_was_counted(records)), None),
        "model": manifest.model_dump(include={"name", "sha256", "threshold"}),
        "learned_from": len(known),
        "left_out": dict(left_out),
        **cohort_figures(nights, manifest.threshold, known),
    }


def cohort_figures(
    nights: Sequence[ComparedNight], threshold: float, known: Collection[str] = ()
) -> dict[str, Any]:
    """`minute`, `recording`, `cohorts` and `unseen` as in a run folder, and what only a bundle has.

    Args:
        known: The subjects whom the model learned from. `unseen` is of the others.
    """
    minutes = concatenate([night.minutes for night in nights])
    usable = np.concatenate([night.usable for night in nights])
    scored = minutes.where(usable)
    unseen = {night.record.subject for night in nights}.difference(known)
    return {
        **evaluate(minutes, unseen, threshold),
        "scored": float(usable.mean()),
        "calibration_error": (
            calibration_error(scored.probabilities, scored.labels) if len(scored) else None
        ),
        "event": event_figures(nights),
        "ahi": ahi_figures(nights),
        "nights": [_row(night, threshold, night.record.subject in known) for night in nights],
    }


def event_figures(nights: Sequence[ComparedNight]) -> dict[str, Any] | None:
    """Events paired one to one. None if no night has both scored events and a sensor for them."""
    counts = [night.events for night in nights if night.events]
    if not counts:
        return None
    weights = _night_weights([night for night in nights if night.events])
    scored, found, matched = (weights @ [(c.scored, c.found, c.matched) for c in counts]).T
    figures = {
        "sensitivity": ratio(matched, scored),
        "precision": ratio(matched, found),
        "f1": ratio(2 * matched, scored + found),
    }
    return {"nights": len(counts), **asdict(sum(counts, EventCounts())), **with_intervals(figures)}


def ahi_figures(nights: Sequence[ComparedNight]) -> dict[str, Any] | None:
    """The estimated AHI against the scorer's. None if no night has both.

    A night without an estimate is in no class, so it counts against `right_class`.
    """
    nights = [night for night in nights if night.ahi is not None]
    estimates = [night.estimated_ahi for night in nights if night.estimated_ahi]
    if not estimates:
        return None
    has = np.array([night.estimated_ahi is not None for night in nights])
    true = np.array([night.ahi for night in nights], np.float64)
    value, low, high = np.array([(own.value, own.low, own.high) for own in estimates]).T
    true_class = np.digitize(true, SEVERITY_BOUNDS)
    own_class = np.full(len(nights), len(SEVERITY_BOUNDS) + 1)
    own_class[has] = np.digitize(value, SEVERITY_BOUNDS)
    classes = np.zeros((len(SEVERITY_BOUNDS) + 1, len(SEVERITY_BOUNDS) + 2), int)
    np.add.at(classes, (true_class, own_class), 1)

    weights, error = _night_weights(nights), value - true[has]
    totals = weights[:, has].sum(axis=1)
    share = weights[:, has] / np.where(totals > 0, totals, np.nan)[:, None]
    figures = {
        "mean_error": share @ np.abs(error),
        "bias": share @ error,
        "r": correlation(true[has], value, share),
        "right_class": weights @ (own_class == true_class) / weights.sum(axis=1),
    }
    spread = 1.96 * error.std(ddof=1) * np.array([-1, 1]) if len(error) > 1 else None
    return {
        "nights": len(nights),
        "estimated": len(estimates),
        "listed": sum(night.ahi_is_listed for night in nights),
        **with_intervals(figures),
        "limits_of_agreement": None if spread is None else (error.mean() + spread).tolist(),
        "commonest_class": float(np.bincount(true_class).max() / len(nights)),
        "inside": int(np.sum((low <= true[has]) & (true[has] <= high))),
        # Rows are the scorer's none, mild, moderate and severe. The last column is no estimate.
        "classes": classes.tolist(),
        "moderate_or_severe_called_none": int(classes[2:, 0].sum()),
    }


def _night_weights(nights: Sequence[ComparedNight]) -> NDArray[np.float64]:
    """Shape (1 + resamples, nights). A night is drawn as often as its subject."""
    names, subject = np.unique([night.record.subject for night in nights], return_inverse=True)
    return subject_weights(len(names))[:, subject]


def _row(night: ComparedNight, threshold: float, known: bool) -> dict[str, Any]:
    apnea, called = night.minutes.labels == 1, night.minutes.probabilities >= threshold
    return {
        "name": night.record.name,
        "subject": night.record.subject,
        "learned_from": known,
        "minutes": len(apnea),
        "scored": float(night.usable.mean()),
        "accuracy": float(np.mean(apnea == called)),
        "true_rate": 60 * float(apnea.mean()),
        "predicted_rate": 60 * float(called.mean()),
        "ahi": night.ahi,
        "estimated_ahi": night.estimated_ahi and night.estimated_ahi.value,
        "event": night.events and night.events.to_dict(),
    }
