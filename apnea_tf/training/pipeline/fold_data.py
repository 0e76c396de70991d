"""A fold's training, validation and test examples, for fitting it and for whatever comes after."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.features.cache import PreparedNight
from apnea_tf.training.pipeline.batches import Batch, epoch_batches, make_pool, steps_per_epoch
from apnea_tf.training.pipeline.labelled_steps import Examples, select
from apnea_tf.training.spec.experiment import Experiment
from apnea_tf.training.spec.protocols import TEST, TRAIN, VALIDATION, Roles, record_key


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
