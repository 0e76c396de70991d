"""The time that runs will take, and which of them fit into the hours allowed."""

import functools
import heapq
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.records import Record
from apnea_tf.training.fit.speed import Speed
from apnea_tf.training.pipeline.batches import full_epoch_steps
from apnea_tf.training.runs.plan import PlannedRun
from apnea_tf.training.spec.experiment import ROLES
from apnea_tf.training.spec.profiles import limits_of
from apnea_tf.training.spec.protocols import TEST, TRAIN, VALIDATION, assign_roles, record_key

_FORWARD_SHARE = 0.25  # of a training step: what each teacher adds to a student's
_HEADROOM = 1.2  # The hours allowed are filled only so far that a low estimate still fits.


@dataclass(frozen=True)
class Cost:
    """A run's seconds over all its folds, if none stops early. Training includes validation.

    Attributes:
        features_s: To compute its nights' features, which later runs find in the cache.
    """

    train_s: float
    test_s: float
    features_s: float
    folds: int

    @property
    def total_s(self) -> float:
        return self.train_s + self.test_s

    @property
    def fold_s(self) -> float:
        return self.total_s / self.folds


def cost_of(run: PlannedRun, speed: Speed) -> Cost:
    """From the steps and windows of each fold, as the run's protocol and profile set them."""
    experiment, recipe = run.experiment, run.experiment.recipe
    limits = limits_of(experiment, run.profile, run.origin)
    labels = {record_key(record): _minute_labels(record) for record in run.records}
    severity = {key: float(np.mean(night == 1)) for key, night in labels.items()}
    pooled = np.concatenate([labels[key] for key in sorted(labels)])
    per_minute = 60 // experiment.features.step_s
    # Epochs, and a step's time as a multiple of a plain one's, for each network.
    networks = [(recipe.epochs, 1.0)] * recipe.members
    if recipe.student:
        networks.append((recipe.student.epochs, 1 + recipe.members * _FORWARD_SHARE))

    train_s = test_s = 0.0
    for fold in range(len(run.folds)):
        by_night = assign_roles(run.protocol, run.records, labels, severity, experiment.split, fold)
        roles = np.concatenate([by_night[key] for key in sorted(labels)])
        full_epoch = full_epoch_steps(per_minute * np.bincount(pooled[roles == TRAIN]), recipe)
        validation, test = (
            min(per_minute * int((roles == role).sum()), most or np.inf)
            for role, most in ((VALIDATION, limits.validation_windows), (TEST, limits.test_windows))
        )
        if not speed.start_s:  # An estimator has one pass.
            train_s += min(full_epoch, limits.steps or full_epoch) * speed.step_s
        for planned, weight in networks if speed.start_s else ():
            epochs, steps = limits.schedule(planned, full_epoch)
            epoch_s = steps * weight * speed.step_s + validation * speed.predict_s
            train_s += speed.start_s + epochs * epoch_s
            if recipe.pretraining:
                epochs, steps = limits.schedule(recipe.pretraining.epochs, full_epoch)
                train_s += epochs * steps * speed.pretraining_step_s
        test_s += test * speed.predict_s * (1 if recipe.student else recipe.members)
    return Cost(train_s, test_s, len(pooled) * speed.features_s, len(run.folds))


def in_order(runs: Iterable[PlannedRun], costs: Mapping[str, Cost]) -> list[PlannedRun]:
    """By role. Within one, long folds go first, so that the cores finish together.

    The merely compared runs go shortest first instead, so that a cut at the end loses few of them.
    """

    def place(run: PlannedRun) -> tuple[int, float]:
        role, cost = run.experiment.role, costs.get(run.name)
        length = 0.0 if not cost else cost.total_s if role == "compared" else -cost.fold_s
        return ROLES.index(role), length

    return sorted(runs, key=place)


def elapsed_s(runs: Sequence[PlannedRun], costs: Mapping[str, Cost], slots: int) -> float:
    """How long the runs take, with each fold going to the first slot that comes free."""
    free_at, prepared = [0.0] * slots, set()
    for run in in_order(runs, costs):
        if not (cost := costs.get(run.name)):
            continue
        features = run.experiment.features.model_dump_json(), run.experiment.cohorts
        if features not in prepared:
            prepared.add(features)
            heapq.heapreplace(free_at, free_at[0] + cost.features_s)
        for _ in run.folds:
            heapq.heapreplace(free_at, free_at[0] + cost.fold_s)
    return max(free_at)


def over_budget(
    runs: Sequence[PlannedRun], costs: Mapping[str, Cost], slots: int, hours: float
) -> list[PlannedRun]:
    """The runs to cut from the end, so that the rest fit. A wearable model's is never cut."""
    ordered = in_order((run for run in runs if run.name in costs), costs)
    for count, run in enumerate(ordered):
        fits = elapsed_s(ordered[: count + 1], costs, slots) * _HEADROOM <= 3600 * hours
        if not fits and run.experiment.role != "wearable":
            return ordered[count:]
    return []


@functools.lru_cache(maxsize=1024)
def _minute_labels(record: Record) -> NDArray[np.int8]:
    labels = record.load().labels
    return np.zeros(0, np.int8) if labels is None else labels
