"""A fold's training, validation and test examples, for fitting it and for whatever comes after."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.features.cache import PreparedNight, prepare
from apnea_tf.training.batches import Batch, epoch_batches, make_pool, steps_per_epoch
from apnea_tf.training.cohorts import open_records, usable_records
from apnea_tf.training.examples import Examples, select
from apnea_tf.training.experiment import Experiment
from apnea_tf.training.protocols import TEST, TRAIN, VALIDATION, Roles, record_key
from apnea_tf.training.runs import Fold, Run


@dataclass(frozen=True, eq=False)
class FoldData:
    experiment: Experiment
    train: Examples
    validation: Examples
    test: Examples

    def training_batches(self, seed: int = 0) -> Iterator[Batch]:
        """(inputs, labels, weights) for ever, as the experiment's recipe makes them."""
        recipe = self.experiment.recipe
        pool = make_pool(self.train, recipe, seed)
        for epoch in itertools.count():
            yield from epoch_batches(pool, recipe, seed, epoch, steps_per_epoch(len(pool), recipe))

    def calibration_windows(self, count: int, seed: int = 0) -> NDArray[np.float32]:
        """Up to `count` training windows, unaltered, as (windows, points, channels)."""
        sample = self.train.sample(count, seed)
        return sample.windows(np.arange(len(sample)))


def divide(experiment: Experiment, nights: Sequence[PreparedNight], roles: Roles) -> FoldData:
    by_night = [roles[record_key(night.record)] for night in nights]
    parts = (
        select(experiment.features, nights, [steps == role for steps in by_night])
        for role in (TRAIN, VALIDATION, TEST)
    )
    return FoldData(experiment, *parts)


def fold_data(run: Run, fold: Fold, data_root: Path | None = None) -> FoldData:
    """The very steps that a finished fold used. The data is by default where the run found it."""
    if data_root is None and run.info.get("data"):
        data_root = Path(run.info["data"])
    experiment, roles = run.experiment, fold.roles()
    cohorts = [open_records(cohort, data_root) for cohort in experiment.cohorts]
    usable = usable_records(experiment, cohorts, rendered=run.origin == "rendered")
    records = {record_key(record): record for record in usable}
    for key in roles:
        if key not in records:
            raise MissingInputError(f"{run.path}: its record {key} is not in the data given")
        if records[key].fingerprint() != run.info["records"][key]:
            raise InputError(f"{run.path}: {key} has changed since this run; train it again")
    nights = prepare([records[key] for key in roles], experiment.features)
    return divide(experiment, nights, roles)
