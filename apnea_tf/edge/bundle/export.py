"""One recipe from end to end: compress, measure, check, and write the bundle."""

import gc
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from apnea_tf import outputs
from apnea_tf.datasets import cohort_credit
from apnea_tf.edge.bundle import checks, verdict
from apnea_tf.edge.bundle.assessment import Assessment, assess_folds, assess_test, compare
from apnea_tf.edge.bundle.finishing import finish_bundle
from apnea_tf.edge.bundle.float_weights import write_float_weights
from apnea_tf.edge.bundle.held_out import HeldOut, write_held_out
from apnea_tf.edge.bundle.micro import micro_is_installed, write_micro_sources
from apnea_tf.edge.bundle.model_card import limits, rebuild_command
from apnea_tf.edge.bundle.source_runs import ExportOptions, SourceRuns, data_root
from apnea_tf.edge.compress.flatbuffer import operators
from apnea_tf.edge.compress.quantize import to_tflite
from apnea_tf.edge.compress.stages import Compressed, Scored, compress
from apnea_tf.edge.recipe import ExportRecipe
from apnea_tf.errors import InputError
from apnea_tf.evaluation.calibration import INTERVAL_LEVEL, fit_calibration
from apnea_tf.evaluation.learned_from import LearnedFrom
from apnea_tf.features import FeatureSettings
from apnea_tf.progress import counted
from apnea_tf.scoring.bundle import (
    Calibration,
    Manifest,
    RateInterval,
    TrainingData,
    model_digest,
    write_bundle,
)
from apnea_tf.training.pipeline.fold_data import FoldData
from apnea_tf.training.runs.finished import Fold, Run
from apnea_tf.training.runs.replay import fold_data
from apnea_tf.version import __version__


@dataclass(frozen=True, eq=False)
class _DoneFold:
    data: FoldData
    compressed: Compressed
    scored: Scored
    whole_nights: bool


def export(recipe: ExportRecipe, sources: SourceRuns, options: ExportOptions) -> None:
    """Write the bundle, or raise CheckFailedError and write nothing."""
    run = sources.model
    print(f"{recipe.name}: exporting {run.path.name}", flush=True)
    data = fold_data(run, run.folds[0], options.data)
    verdict.require_learning(recipe, run, data)
    shipped = _do_fold(recipe, run, run.folds[0], data)
    files = _measure_files(shipped)
    micro = _check_file(recipe, shipped)
    validation = verdict.validation_minutes(recipe, run, data)
    own = validation if len(validation) else verdict.training_minutes(recipe, data)
    on = "validation" if len(validation) else "training"
    passed = verdict.judge(recipe, run, shipped.compressed.score(own), on)

    assessments, kept = [], None
    for assessed in sources.assessed:
        assessment, folds = _assess(recipe, assessed, options)
        assessments.append(assessment)
        kept = kept or folds
        if passed.on == "training":
            on = f"{assessed.protocol} cross-validation"
            passed = verdict.judge(recipe, run, assessments[0].scored, on)
    held_out = assessments[0] if assessments else None
    calibration, calibrated_on = _calibration(recipe, run, shipped, held_out)
    if len(data.test):
        unseen = () if run.leaks else run.folds[0].info["unseen_subjects"]
        tested = assess_test(
            run.protocol,
            shipped.scored,
            calibration,
            unseen,
            shipped.whole_nights,
            recipe.threshold,
        )
        assessments.insert(0, tested)

    result = {
        "format_version": 1,
        "apnea_tf": __version__,
        "fingerprint": sources.fingerprint(recipe),
        "recipe": recipe.model_dump(mode="json"),
        "runs": [source.path.name for source in (run, *sources.assessed)],
        **{key: getattr(run, key) for key in ("profile", "input", "origin")},
        "stages": _with_accuracy(files, assessments[0].scored),
        "operators": operators(shipped.compressed.tflite),
        "micro": micro,
        "checked": asdict(passed),
        "people": _people(data),
        "left_out": list(run.left_out),
        "calibrated_on": calibrated_on,
        "tests": [assessment.result() for assessment in assessments],
        "baseline": _against_baseline(held_out, sources.baseline),
    }
    inputs = _inputs_by_cohort(shipped.data)
    manifest = Manifest(
        name=recipe.name,
        description=recipe.description or run.experiment.description,
        features=_features(run),
        output="logit" if shipped.compressed.gives_logit else "probability",
        threshold=recipe.threshold,
        calibration=calibration,
        rate_interval=_rate_interval(held_out),
        origin=run.origin,
        training_data=_training_data(shipped.data, data_root(run, options)),
        figures=tuple(row for assessment in assessments for row in assessment.figures(inputs)),
        helps_unseen=bool(result["baseline"] and result["baseline"]["helps"]),
        rebuild=options.rebuild or rebuild_command(recipe, run),
        limits=limits(recipe, sources, result),
        sha256=model_digest(shipped.compressed.tflite),
    )
    _write(options.out / recipe.name, manifest, shipped, result, kept)


def _do_fold(recipe: ExportRecipe, run: Run, fold: Fold, data: FoldData) -> _DoneFold:
    """Compress a fold, and score its test minutes; or its training minutes if it has no test."""
    label = f"{recipe.name}: {run.protocol} {fold.name}"
    with counted(f"{label}, fine-tuning", recipe.pruning.steps if recipe.pruning else 0) as step:
        compressed = compress(recipe, fold, data, run.seed, step)
    tested = verdict.capped(recipe, data.test)
    examples = tested if len(tested) else verdict.training_minutes(recipe, data)
    print(f"{label}, scoring {len(examples):,} minutes", flush=True)
    whole_nights = len(examples) == fold.info["labelled_test_steps"]
    return _DoneFold(data, compressed, compressed.score(examples), whole_nights)


def _assess(recipe: ExportRecipe, run: Run, options: ExportOptions) -> tuple[Assessment, HeldOut]:
    scores, whole_nights, kept = [], True, {}
    for fold in run.folds:
        done = _do_fold(recipe, run, fold, fold_data(run, fold, options.data))
        scores.append(done.scored)
        whole_nights &= done.whole_nights
        if recipe.keep_folds:
            kept[fold.name] = fold.split.test, done.compressed.tflite
        del done
        gc.collect()  # Keras models are cycles, and each holds its traced graphs.
    return assess_folds(run.protocol, scores, whole_nights, recipe.threshold), kept


def _measure_files(shipped: _DoneFold) -> dict[str, dict[str, float]]:
    windows, compressed = shipped.data.calibration_windows(1), shipped.compressed
    files = {
        stage: {
            "parameters": model.count_params(),
            **checks.measure_file(to_tflite(model, windows, "float"), windows[0]),
        }
        for stage, model in compressed.models.items()
    }
    last = [*files.values()][-1]
    return {
        **files,
        compressed.precision: last | checks.measure_file(compressed.tflite, windows[0]),
    }


def _check_file(recipe: ExportRecipe, shipped: _DoneFold) -> dict[str, Any] | None:
    """Check the size, and return how it ran in TFLite Micro, which takes full int8 only."""
    compressed, data = shipped.compressed, shipped.data
    checks.check_size(compressed.tflite, recipe.checks.max_bytes)
    if compressed.precision != "int8" or not micro_is_installed():
        return None
    sample = data.train.sample(recipe.checks.micro_minutes)
    windows = sample.windows(np.arange(len(sample)))
    return checks.check_in_micro(compressed.tflite, windows, compressed.gives_logit)


def _with_accuracy(files: dict[str, dict[str, float]], scored: Scored) -> dict[str, Any]:
    accuracies, first = scored.accuracies(), scored.stages["float"] >= 0.5
    return {
        stage: {
            "accuracy": accuracies[stage],
            "agreement": float(np.mean((scored.stages[stage] >= 0.5) == first)),
            **measured,
        }
        for stage, measured in files.items()
    }


def _calibration(
    recipe: ExportRecipe, run: Run, shipped: _DoneFold, held_out: Assessment | None
) -> tuple[Calibration, str | None]:
    if held_out and held_out.calibration:
        return held_out.calibration, held_out.protocol
    validation = verdict.validation_minutes(recipe, run, shipped.data)
    if run.leaks or len(np.unique(validation.labels)) < 2:
        return Calibration(), None
    return fit_calibration(shipped.compressed.logits(validation), validation.labels), "validation"


def _rate_interval(held_out: Assessment | None) -> RateInterval | None:
    if held_out is None or held_out.half_width_sqrt is None:
        return None
    width, coverage = held_out.half_width_sqrt, held_out.coverage
    return RateInterval(level=INTERVAL_LEVEL, half_width_sqrt=width, coverage=coverage)


def _against_baseline(held_out: Assessment | None, baseline: Run | None) -> dict[str, Any] | None:
    if held_out is None or baseline is None:
        return None
    comparison = compare(held_out.predictions, baseline.predictions(), held_out.threshold)
    if comparison is None:
        raise InputError(f"{baseline.path}: this baseline tested none of the assessed minutes")
    return {"run": baseline.path.name, **comparison}


def _features(run: Run) -> FeatureSettings:
    features = run.experiment.features
    if run.input == "beat annotations (no amplitude)":
        return features.without_waveform()
    return features


def _inputs_by_cohort(data: FoldData) -> dict[str, str]:
    inputs: dict[str, set[str]] = {}
    for night in (*data.train.nights, *data.validation.nights, *data.test.nights):
        inputs.setdefault(night.record.cohort, set()).add(night.input)
    return {cohort: " + ".join(sorted(kinds)) for cohort, kinds in inputs.items()}


def _people(data: FoldData) -> dict[str, int]:
    records = [night.record for night in (*data.train.nights, *data.validation.nights)]
    return dict(Counter(cohort for cohort, _ in sorted({(r.cohort, r.subject) for r in records})))


def _training_data(data: FoldData, root: Path | None) -> tuple[TrainingData, ...]:
    records = {night.record for night in (*data.train.nights, *data.validation.nights)}
    nights = Counter(record.cohort for record in records)
    given = {Path(cohort).name: cohort for cohort in data.experiment.cohorts}  # a name or a path
    return tuple(
        TrainingData(
            cohort=cohort,
            credit=cohort_credit(given.get(cohort, cohort), root),
            nights=nights[cohort],
        )
        for cohort in sorted(nights)
    )


def _write(
    folder: Path,
    manifest: Manifest,
    shipped: _DoneFold,
    result: dict[str, Any],
    folds: HeldOut | None,
) -> None:
    compressed, data = shipped.compressed, shipped.data
    with outputs.bundle_folder(folder) as scratch:
        bundle = write_bundle(scratch, manifest, compressed.tflite)
        model = [*compressed.models.values()][-1]
        write_float_weights(scratch, model, data.experiment.recipe, compressed.tflite)
        learned = (night.record for night in (*data.train.nights, *data.validation.nights))
        LearnedFrom().including(learned).write(scratch)
        if result["micro"]:
            arena_bytes = result["micro"]["arena_bytes"]
            write_micro_sources(compressed.tflite, arena_bytes, scratch / "tflite_micro")
        if folds:
            write_held_out(scratch, folds)
        finish_bundle(bundle, result)
