"""Train and test one fold of one run: the unit of work that goes to a process or to Ray."""

import os
import platform
import shutil
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from apnea_tf.atomic import write_json, write_text
from apnea_tf.backend import gpu_names
from apnea_tf.errors import InputError
from apnea_tf.evaluation.predictions import write_predictions
from apnea_tf.features.cache import PreparedNight, prepare
from apnea_tf.training.fit.building import save_model
from apnea_tf.training.pipeline.fold_data import divide
from apnea_tf.training.runs.plan import PlannedRun
from apnea_tf.training.spec.profiles import limits_of
from apnea_tf.training.spec.protocols import (
    TEST,
    TRAIN,
    VALIDATION,
    Roles,
    apnea_share,
    assign_roles,
    record_key,
    split_of,
    thin,
)

_LIBRARIES = ("tensorflow", "keras", "numpy", "scipy", "scikit-learn", "neurokit2")


@dataclass(frozen=True)
class Job:
    run: PlannedRun
    fold: str

    @property
    def scratch(self) -> Path:
        """Holds the checkpoints."""
        return self.run.scratch_dir / self.fold

    @property
    def result(self) -> Path:
        return self.run.scratch_dir / "run" / self.fold

    def progress(self) -> tuple[int, int] | None:
        """Steps done and planned, as last noted by whichever process or machine has the job."""
        try:
            done, total = map(int, (self.scratch / "progress").read_text().split())
        except (OSError, ValueError):
            return None
        return done, total


@dataclass(frozen=True)
class Failure:
    """Why a run ended without a result. `bad_input` is for the user to put right."""

    message: str
    bad_input: bool = False


def attempt(job: Job) -> Failure | None:
    """Do the job. An error comes back as a value, since the other jobs are to go on."""
    try:
        _train_and_test(job)
    except Exception as error:
        return failure_of(error, job.run)
    return None


def failure_of(error: Exception, run: PlannedRun) -> Failure:
    if isinstance(error, InputError | OSError):
        return Failure(str(error), bad_input=True)
    log = run.scratch_dir / "error.log"
    write_text(log, "".join(traceback.format_exception(error)))
    cause = next(iter(str(error).strip().splitlines()), "")
    return Failure(f"{type(error).__name__}: {cause} (traceback in {log})")


def _train_and_test(job: Job) -> None:
    if not job.result.parent.is_dir():
        raise InputError(f"{job.run.root}: every machine must see --out and --data at one path")
    from apnea_tf.training.fit.fitting import fit

    run, experiment = job.run, job.run.experiment
    nights = prepare(run.records, experiment.features, workers=1)
    limits = limits_of(experiment, run.profile, run.origin)
    whole = _roles(job, nights)
    roles = thin(thin(whole, VALIDATION, limits.validation_windows), TEST, limits.test_windows)
    data = divide(experiment, nights, roles)
    if not len(data.train) or not (len(data.test) or run.protocol == "final"):
        raise InputError(f"{job.fold} has no labelled minutes to train on, or none to test on")

    job.scratch.mkdir(exist_ok=True)
    fitted = fit(
        experiment, data.train, data.validation, limits, run.seed, job.scratch, _noter(job)
    )
    started = time.process_time()
    predictions = data.test.with_probabilities(fitted.predict(data.test))
    test_cpu_s = time.process_time() - started

    folder = job.scratch / "result"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    save_model(fitted.model, folder)
    write_predictions(folder / "predictions.csv", predictions)
    np.savez_compressed(folder / "roles.npz", allow_pickle=False, **roles)
    write_json(folder / "split.json", asdict(split_of(whole)))
    write_json(
        folder / "history.json", {"epochs": fitted.history, "pretraining": fitted.pretraining}
    )
    seen = {night.record.subject for night in nights if _fitted_on(whole, night)}
    facts: dict[str, Any] = {
        "parameters": fitted.model.count_params()
        if hasattr(fitted.model, "count_params")
        else None,
        "steps": fitted.history[-1]["step"] if fitted.history else 0,
        "epochs": len(fitted.history),
        "best_epoch": fitted.best_epoch,
        "stopped_early": fitted.stopped_early,
        "capped": fitted.capped,
        "devices": fitted.devices,
        "gpus": gpu_names(),
        "threads": os.environ.get("TF_NUM_INTRAOP_THREADS"),
        "cpu_s": fitted.cpu_s,
        "wall_s": fitted.wall_s,
        "test_cpu_s": test_cpu_s,
        "labelled_test_steps": sum(int((steps == TEST).sum()) for steps in whole.values()),
        "unseen_subjects": sorted(set(predictions.subject.tolist()) - seen),
        "versions": {"python": platform.python_version(), **{n: version(n) for n in _LIBRARIES}},
    }
    write_json(folder / "fold.json", facts)
    folder.rename(job.result)
    shutil.rmtree(job.scratch)


def _roles(job: Job, nights: Sequence[PreparedNight]) -> Roles:
    run = job.run
    labels, severity = {}, {}
    for night in nights:
        key = record_key(night.record)
        labels[key] = night.labels
        if not night.record.withheld:
            # Ranked by minutes whatever the step, so that all experiments get the same folds.
            minutes = night.record.load().labels if run.experiment.features.step_s != 60 else None
            scored = night.labels if minutes is None else minutes
            severity[key] = apnea_share(scored)
    fold = run.folds.index(job.fold)
    return assign_roles(run.protocol, run.records, labels, severity, run.experiment.split, fold)


def _fitted_on(roles: Roles, night: PreparedNight) -> bool:
    return bool(np.isin(roles[record_key(night.record)], (TRAIN, VALIDATION)).any())


def _noter(job: Job) -> Callable[[int, int], None]:
    noted = 0.0

    def note(done: int, total: int) -> None:
        nonlocal noted
        if done == total or time.monotonic() - noted > 0.5:
            (job.scratch / "progress").write_text(f"{done} {total}")
            noted = time.monotonic()

    return note
