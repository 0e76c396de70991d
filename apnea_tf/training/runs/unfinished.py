"""A run folder's life: claimed and filled under .unfinished/, then moved into place whole."""

import shutil
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from apnea_tf.atomic import write_json
from apnea_tf.evaluation.metrics import evaluate, minute_metrics
from apnea_tf.evaluation.predictions import concatenate
from apnea_tf.training.runs.finished import Run, load_run
from apnea_tf.training.runs.folds import Job
from apnea_tf.training.runs.plan import PlannedRun
from apnea_tf.training.spec.experiment import FORMAT_VERSION


def claim(run: PlannedRun) -> BaseFileLock | None:
    """Lock the run, unless another process has. The system frees the lock of one that is killed."""
    run.scratch_dir.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(f"{run.scratch_dir}.lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        return None
    return lock


def begin(run: PlannedRun, fresh: bool) -> list[Job]:
    """The folds still to do. Earlier work is kept if it had the same settings and data."""
    if fresh or not run.matches(run.scratch_dir / "run"):
        shutil.rmtree(run.scratch_dir, ignore_errors=True)
    write_json(run.scratch_dir / "run" / "run.json", run.describe())
    return [job for fold in run.folds if not (job := Job(run, fold)).result.is_dir()]


def finish(run: PlannedRun) -> Run:
    grown = load_run(run.scratch_dir / "run")
    write_json(grown.path / "metrics.json", _metrics(grown))
    if run.path.exists():
        shutil.rmtree(run.scratch_dir / "replaced", ignore_errors=True)
        run.path.rename(run.scratch_dir / "replaced")
    grown.path.rename(run.path)
    shutil.rmtree(run.scratch_dir)
    return load_run(run.path)


def refresh(run: PlannedRun) -> Run:
    """Update what may change without changing the result: words, and where the data is."""
    stored, current = load_run(run.path).info, run.describe()
    keys = ("description", "paper", "role", "published", "protocols", "cohorts")
    experiment = stored["experiment"] | {key: current["experiment"][key] for key in keys}
    updated = stored | {"experiment": experiment, "data": current["data"]}
    if updated != stored:
        write_json(run.path / "run.json", updated)
    return load_run(run.path)


def _metrics(run: Run) -> dict[str, Any]:
    facts = [fold.info for fold in run.folds]
    training = {
        "parameters": facts[0]["parameters"],
        **{key: sum(fold[key] for fold in facts) for key in ("steps", "epochs", "cpu_s", "wall_s")},
        "stopped_early": all(fold["stopped_early"] for fold in facts),
        "capped": any(fold["capped"] and not fold["stopped_early"] for fold in facts),
    }
    figures: dict[str, Any] = {"subjects": 0, "minute": None, "recording": None}
    figures |= {"cohorts": {}, "unseen": None, "folds": {}}
    if run.protocol != "final":
        parts = {fold.name: fold.predictions() for fold in run.folds}
        unseen = {subject for fold in facts for subject in fold["unseen_subjects"]}
        figures = evaluate(concatenate(list(parts.values())), () if run.leaks else unseen)
        figures["folds"] = {n: minute_metrics(p.labels, p.probabilities) for n, p in parts.items()}
    return {
        "format_version": FORMAT_VERSION,
        "labelled_test_steps": sum(fold["labelled_test_steps"] for fold in facts),
        **figures,
        "training": training,
    }
