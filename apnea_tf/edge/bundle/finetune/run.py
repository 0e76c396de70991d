"""Fine-tuning from end to end: measure by cross-validation, train on everyone, write the bundle."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from apnea_tf import atomic, outputs
from apnea_tf.datasets.records import Record
from apnea_tf.edge.bundle.blend.assessment import cross_fit, figures_of
from apnea_tf.edge.bundle.blend.export import evidence
from apnea_tf.edge.bundle.blend.weights import Evidence, fit_blends
from apnea_tf.edge.bundle.finetune import comparison, networks, words
from apnea_tf.edge.bundle.finishing import write_detector
from apnea_tf.edge.bundle.float_weights import (
    TRAINING_FILE,
    read_training,
    write_float_weights,
)
from apnea_tf.edge.bundle.model_card import RESULT_FILE
from apnea_tf.errors import InputError
from apnea_tf.evaluation.learned_from import LearnedFrom, known_subjects, read_learned_from
from apnea_tf.progress import counted
from apnea_tf.scoring.bundle import (
    Blend,
    Bundle,
    Calibration,
    Manifest,
    Source,
    TrainingData,
    model_digest,
    write_bundle,
)
from apnea_tf.scoring.selection import check_scores_minutes
from apnea_tf.training.pipeline.cohorts import least_real_origin
from apnea_tf.training.spec.experiment import NETWORK_FILE
from apnea_tf.version import __version__

FOLDS = 3
_ORIGINS = ("real", "rendered", "simulated")


def finetune(
    bundle: Bundle, records: Sequence[Record], out: Path, credit: str = "", steps: int | None = None
) -> dict[str, Any]:
    """Write the fine-tuned bundle to `out`, and return what was measured.

    Args:
        records: The cohort. Its withheld nights are not used.
        steps: Training steps for each network. By default they grow with the number of nights.
    """
    check_scores_minutes(bundle)
    if out.resolve() == bundle.folder.resolve():
        raise InputError(f"{out}: is the bundle to start from; give a new folder")
    outputs.check_own_folder(out / RESULT_FILE, outputs.Output.EXPORT_JSON, "a bundle")
    for network in bundle.networks.values():
        read_training(network)
    before = _nights([record for record in records if not record.withheld], bundle)
    teaching = {
        cast(Source, source): [
            n.record for n in before if n.has([source]) and networks.can_learn_from(own, n.record)
        ]
        for source, own in bundle.networks.items()
    }
    after, tuned, verdicts = before, {}, {}
    for source, own in teaching.items():
        verdicts[source] = {"losses": [], "new_weights": False}
        if len({record.subject for record in own}) < FOLDS:
            continue
        tried = _cross_validated(bundle, source, own, after, steps)
        verdicts[source] = comparison.judge(bundle.manifest, source, after, tried)
        if verdicts[source]["new_weights"]:
            after, tuned[source] = tried, _tune(bundle, source, own, steps, "everyone")

    manifest, used = bundle.manifest, [night.record for night in before]
    versions = {
        "before": comparison.as_it_is(manifest, before),
        "calibrated": comparison.recalibrated(manifest, before),
        "after": comparison.recalibrated(manifest, after),
    }
    result = {
        "started_from": bundle.name,
        "learned_from": len(known_subjects(bundle, used)),
        "networks": verdicts,
        **comparison.compare(versions, manifest.threshold),
    }
    cohort = TrainingData(cohort=used[0].cohort, credit=credit, nights=len(used))
    changes = {
        "name": out.resolve().name,
        "description": f"{bundle.name}, fine-tuned on {cohort.nights} nights of {cohort.cohort}.",
        "origin": max(manifest.origin, least_real_origin(used), key=_ORIGINS.index),
        "training_data": (*manifest.training_data, cohort),
        "rebuild": "",
        **_combination(manifest, after, bool(tuned)),
    }
    _write(out, bundle, manifest.model_copy(update=changes), tuned, used, result)
    return result


def _nights(records: Sequence[Record], bundle: Bundle) -> list[Evidence]:
    """Those that have labels and a signal that the bundle reads, as the bundle scores them."""
    nights = []
    with counted("Scoring the nights", len(records)) as step:
        for record in records:
            if any(networks.can_learn_from(own, record) for own in bundle.networks.values()):
                nights.append(evidence(record, bundle))
            step()
    nights = [night for night in nights if night.logits and (night.labels >= 0).any()]
    if (people := len({night.record.subject for night in nights})) < FOLDS:
        raise InputError(
            f"fine-tuning needs at least {FOLDS} people with labels and with signals that "
            f"{bundle.name} reads, but the cohort has {people}"
        )
    if len(np.setdiff1d(np.concatenate([night.labels for night in nights]), [-1])) < 2:
        raise InputError("the labels are all of one class, so there is nothing to learn")
    return nights


def _tune(
    bundle: Bundle, source: Source, records: Sequence[Record], steps: int | None, part: str
) -> networks.Tuned:
    steps = steps or networks.default_steps(len(records))
    print(f"{source}: training on {len(records)} nights for {steps} steps ({part})", flush=True)
    with counted(source, steps) as step:
        return networks.tune(bundle.networks[source], records, steps, step)


def _cross_validated(
    bundle: Bundle,
    source: Source,
    records: Sequence[Record],
    nights: Sequence[Evidence],
    steps: int | None,
) -> list[Evidence]:
    """The nights, with this source's logits from a network that was tuned on other people."""
    share = {n.record.subject: np.mean(n.labels == 1) for n in nights if n.record in records}
    ranked = sorted(share, key=lambda subject: (share[subject], subject))
    tried = list(nights)
    for fold in range(FOLDS):
        tested = set(ranked[fold::FOLDS])
        rest = [record for record in records if record.subject not in tested]
        tflite = _tune(bundle, source, rest, steps, f"fold {fold + 1} of {FOLDS}").tflite
        # With the whole bundle's rule for which minutes of breathing are usable.
        marking = bundle.manifest.model_dump(include={"events_mark_minutes"})
        own = bundle.networks[source]
        blind = replace(
            own, manifest=own.manifest.model_copy(update=marking), tflite=tflite, branches={}
        )
        for index, night in enumerate(nights):
            if night.record.subject in tested and night.has([source]):
                logits = {**night.logits, **evidence(night.record, blind).logits}
                tried[index] = replace(night, logits=logits)
    return tried


def _combination(manifest: Manifest, nights: Sequence[Evidence], changed: bool) -> dict[str, Any]:
    """The manifest's calibration, blends and figures. The intervals stay those of the old model."""
    sources = [manifest.features.source, *manifest.branches]
    answers = cross_fit(manifest, nights, sources, manifest.rows)
    rows: list[Blend] = []
    for row in fit_blends(nights, sources, manifest.rows):
        old, own = manifest.blend(row.weights), answers[tuple(row.weights)]
        stale = changed or bool(own)
        figures = figures_of(own, tuple(row.weights), manifest.threshold) if stale else old.figures
        rows.append(
            old.model_copy(
                update={**row.model_dump(include={"weights", "intercept"}), "figures": figures}
            )
        )
    return {
        "calibration": Calibration(slope=rows[0].weights[sources[0]], intercept=rows[0].intercept),
        "figures": rows[0].figures,
        "blends": tuple(rows) if manifest.blends else (),
    }


def _write(
    out: Path,
    bundle: Bundle,
    manifest: Manifest,
    tuned: Mapping[Source, networks.Tuned],
    records: Sequence[Record],
    result: Mapping[str, Any],
) -> None:
    def write_network(source: Source, own: Manifest, folder: Path) -> Bundle:
        network = bundle.networks[source]
        tflite = tuned[source].tflite if source in tuned else network.tflite
        written = write_bundle(
            folder, own.model_copy(update={"sha256": model_digest(tflite)}), tflite
        )
        if source in tuned:
            write_float_weights(folder, tuned[source].model, read_training(network).recipe, tflite)
        else:
            for name in (NETWORK_FILE, TRAINING_FILE):
                shutil.copyfile(network.folder / name, folder / name)
        (read_learned_from(network) or LearnedFrom()).including(records).write(folder)
        return written

    with outputs.bundle_folder(out) as scratch:
        digests = {}
        for source in manifest.branches:
            stale = {"figures": ()} if source in tuned else {}
            own = bundle.branches[source].manifest.model_copy(update=stale)
            digests[source] = write_network(source, own, scratch / source).manifest.sha256
        whole = manifest.model_copy(update={"branches": digests})
        written = write_network(manifest.features.source, whole, scratch)
        head = {"format_version": 1, "apnea_tf": __version__, "fingerprint": ""}
        atomic.write_json(
            scratch / RESULT_FILE, head | write_detector(written) | {"finetune": result}
        )
        credits = "\n".join(
            f"- {d.cohort}, {d.nights} nights: {d.credit}" for d in whole.training_data
        )
        card = (
            f"# {whole.name}\n\n{whole.description} It is a screening aid, not a diagnosis.\n\n"
            f"{words.report(result)}\n\n## Training data\n\n{credits}\n"
        )
        atomic.write_text(scratch / "README.md", card)
