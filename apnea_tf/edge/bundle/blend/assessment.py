"""What each set of sources scores on unseen people, and the intervals that follow from it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from apnea_tf.edge.bundle.blend.weights import Evidence, Floats, fit_blends, subsets
from apnea_tf.evaluation.ahi import ENOUGH_NIGHTS, RatedNight, covered, fit_ahi
from apnea_tf.evaluation.calibration import INTERVAL_LEVEL, conformal_half_width
from apnea_tf.evaluation.metrics import evaluate
from apnea_tf.evaluation.predictions import Predictions, concatenate
from apnea_tf.evaluation.scored_nights import labelled_minutes
from apnea_tf.features.cache import input_of
from apnea_tf.scoring.blending import marked
from apnea_tf.scoring.bundle import AhiFit, Blend, Figures, Manifest, RateInterval, Source

Sources = tuple[Source, ...]
Answers = dict[Evidence, Predictions]
"""For each night, its labelled minutes. The probability of a `?` is NaN."""
Fit = TypeVar("Fit", RateInterval, AhiFit)

_FOLDS = 5


def assessed_blends(
    manifest: Manifest, nights: Sequence[Evidence], sources: Sequence[Source]
) -> tuple[tuple[Blend, ...], dict[str, Any]]:
    """The rows for a manifest, and every figure for export.json. `?` counts as no apnea."""
    answers = cross_fit(manifest, nights, sources)
    rated = {chosen: _rated(own, manifest.threshold) for chosen, own in answers.items()}
    listed = [night for night in rated["beats",] if night.ahi is not None]
    rows, coverage = {}, {}
    for row in fit_blends(nights, sources):
        chosen = tuple(row.weights)
        ahi, inside = fit_ahi(rated[chosen], listed), covered(rated[chosen], listed)
        if ahi and inside:
            ahi = ahi.model_copy(
                update={"coverage": float(np.concatenate([*inside.values()]).mean())}
            )
        coverage[_name(chosen)] = {
            c: {"nights": len(x), "inside": sum(x)} for c, x in inside.items()
        }
        figures = figures_of(answers[chosen], chosen, manifest.threshold)
        measured = {"rate_interval": _rate_interval(rated[chosen]), "ahi": ahi, "figures": figures}
        rows[chosen] = row.model_copy(update=measured)
    result = {"groups": _groups(answers, manifest.threshold), "ahi_coverage": coverage}
    complete = (_with_borrowed_intervals(row, rows.values()) for row in rows.values())
    return tuple(complete), result


def _name(sources: Sequence[str]) -> str:
    return "+".join(sources)


def cross_fit(
    manifest: Manifest,
    nights: Sequence[Evidence],
    sources: Sequence[Source],
    known: Sequence[Blend] = (),
) -> dict[Sources, Answers]:
    """Each night under each set of its sources, with weights fitted on other people."""
    subjects = sorted({night.record.subject for night in nights})
    answers: dict[Sources, Answers] = {chosen: {} for chosen in subsets(sources)}
    for fold in range(_FOLDS):
        tested = set(subjects[fold::_FOLDS])
        rest = [night for night in nights if night.record.subject not in tested]
        fitted = manifest.model_copy(update={"blends": fit_blends(rest, sources, known)})
        for night in (night for night in nights if night.record.subject in tested):
            for chosen in filter(night.has, answers):
                probabilities = night_probabilities(fitted, night, chosen)
                answers[chosen][night] = labelled_minutes(night.record, night.labels, probabilities)
    return answers


def night_probabilities(manifest: Manifest, night: Evidence, sources: Sequence[str]) -> Floats:
    """As `score` would give them if only these sources were worn."""
    events = night.events.get(frozenset(sources) - {"beats"}, ())
    return marked(manifest, {source: night.logits[source] for source in sources}, events)


def _evaluate(parts: Sequence[Predictions], threshold: float) -> dict[str, Any]:
    pooled = concatenate(parts)
    scored = float(np.isfinite(pooled.probabilities).mean())
    np.nan_to_num(pooled.probabilities, copy=False)
    return {**evaluate(pooled, threshold=threshold), "scored": scored}


def _rated(answers: Answers, threshold: float) -> list[RatedNight]:
    """As in a report, a rate is of the minutes that were scored."""
    return [
        RatedNight(
            night.record.cohort,
            night.record.subject,
            true_rate=60 * float(own.labels.mean()),
            rate=60 * float(np.mean(own.probabilities[scored] >= threshold)),
            ahi=night.ahi,
        )
        for night, own in answers.items()
        if (scored := np.isfinite(own.probabilities)).any()
    ]


def _rate_interval(nights: Sequence[RatedNight]) -> RateInterval | None:
    errors = np.abs(np.sqrt([n.rate for n in nights]) - np.sqrt([n.true_rate for n in nights]))
    width = conformal_half_width(errors) if len(nights) >= ENOUGH_NIGHTS else None
    return None if width is None else RateInterval(level=INTERVAL_LEVEL, half_width_sqrt=width)


def _with_borrowed_intervals(row: Blend, rows: Collection[Blend]) -> Blend:
    """For a set seen on too few nights."""
    interval = row.rate_interval or _borrowed(row, [(o, o.rate_interval) for o in rows])
    ahi = row.ahi
    if not ahi and (lent := _borrowed(row, [(o, o.ahi) for o in rows])):
        ahi = lent.model_copy(update={"nights": 0, "coverage": None})
    return row.model_copy(update={"rate_interval": interval, "ahi": ahi})


def _borrowed(row: Blend, fits: Sequence[tuple[Blend, Fit | None]]) -> Fit | None:
    """The narrowest among the row's parts, or else the widest of all."""
    known = [(other.weights.keys(), fit) for other, fit in fits if fit]
    known.sort(key=lambda pair: pair[1].half_width_sqrt)
    of_parts = (fit for sources, fit in known if sources <= row.weights.keys())
    return next(of_parts, known[-1][1] if known else None)


def figures_of(answers: Answers, sources: Sources, threshold: float) -> tuple[Figures, ...]:
    rows = []
    for cohort in sorted({night.record.cohort for night in answers}):
        own = {night: part for night, part in answers.items() if night.record.cohort == cohort}
        metrics = _evaluate([*own.values()], threshold)
        minute, recording = metrics["minute"], metrics["recording"]
        inputs = sorted({input_of(night.record) for night in own}) if "beats" in sources else []
        rows.append(
            Figures(
                protocol="subject_cv",
                cohort=cohort,
                input=" + ".join([*inputs, *(source for source in sources if source != "beats")]),
                unseen_subjects=True,
                minutes=minute["count"],
                nights=recording["count"],
                **{key: minute[key] for key in ("accuracy", "sensitivity", "specificity", "auc")},
                **{key: recording[key] for key in ("rate_correlation", "rate_error")},
            )
        )
    return tuple(rows)


def _groups(answers: Mapping[Sources, Answers], threshold: float) -> dict[str, Any]:
    """Sets are compared on the same nights: those of a cohort that have all their sources."""
    groups = {}
    for worn, nights in answers.items():
        for cohort in sorted({n.record.cohort for n in nights if len(n.logits) == len(worn)}):
            members = [night for night in nights if night.record.cohort == cohort]
            sets = {
                _name(chosen): _evaluate([answers[chosen][night] for night in members], threshold)
                for chosen in subsets(worn)
            }
            first = sets[_name(worn)]["minute"]
            keys = ("accuracy", "sensitivity", "specificity")
            groups[f"{cohort}/{_name(worn)}"] = {
                "cohort": cohort,
                "nights": len(members),
                "minutes": first["count"],
                "majority_rate": first["majority_rate"],
                "sets": {
                    name: {"scored": own["scored"], **{key: own["minute"][key] for key in keys}}
                    for name, own in sets.items()
                },
            }
    return groups
