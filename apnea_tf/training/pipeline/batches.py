"""Training batches: balanced, shuffled, weighted and augmented as the recipe says.

Batch number n depends on the seed and on n alone, so a resumed run sees what an unbroken one would.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.training.pipeline.augmentation import augment
from apnea_tf.training.pipeline.crops import crop_batches
from apnea_tf.training.pipeline.labelled_steps import Examples
from apnea_tf.training.pipeline.wave_crops import wave_crop_batches
from apnea_tf.training.spec.experiment import TrainingRecipe

Floats = NDArray[np.float32]
Batch = tuple[Floats, Floats, Floats]
"""Inputs, labels and sample weights."""

MAX_BYTES_AT_ONCE = 1_500_000_000  # SMOTE and estimators copy this, and a run has 6 GB.
_SMOTE_NEIGHBOURS = 5


@dataclass(frozen=True, eq=False)
class Pool:
    """What an epoch goes through: `rows` of the examples, which may repeat, then made windows."""

    examples: Examples
    rows: NDArray[np.intp]
    made: Floats
    labels: NDArray[np.int8]
    class_weights: Floats

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, items: NDArray[np.intp]) -> Batch:
        real = items < len(self.rows)
        windows = self.examples.windows(self.rows[np.where(real, items, 0)])
        windows[~real] = self.made[items[~real] - len(self.rows)]
        labels = self.labels[items]
        return windows, labels.astype(np.float32), self.class_weights[labels]


def make_pool(examples: Examples, recipe: TrainingRecipe, seed: int) -> Pool:
    labels, rows = examples.labels, np.arange(len(examples))
    made = np.empty((0, *examples.features.window_shape), np.float32)
    counts = np.bincount(labels, minlength=2)
    minority, lacking = np.int8(counts.argmin()), int(np.ptp(counts))
    if recipe.resampling != "none" and lacking and counts.min():
        if recipe.resampling == "smote" and counts.min() > 1:
            made = _smote(examples, int(counts.min()), seed)
        else:
            rare = np.random.default_rng(seed).permutation(rows[labels == minority])
            rows = np.concatenate([rows, np.resize(rare, lacking)])
        labels = np.concatenate([labels, np.full(lacking, minority)])
    # Weights follow the counts after resampling, or the imbalance would be corrected twice.
    balanced = len(labels) / (2 * np.bincount(labels, minlength=2).clip(1))
    weights = balanced if recipe.class_weights else np.ones(2)
    return Pool(examples, rows, made, labels, weights.astype(np.float32))


def steps_per_epoch(pool_size: int, recipe: TrainingRecipe) -> int:
    per_step = recipe.batch_size * (recipe.crops.minutes if recipe.crops else 1)
    return recipe.steps_per_epoch or -(-pool_size // per_step)


def full_epoch_steps(class_counts: NDArray[np.intp], recipe: TrainingRecipe) -> int:
    """The steps of an uncapped epoch over so many examples of each class, after resampling."""
    size = class_counts.sum() if recipe.resampling == "none" else 2 * class_counts.max(initial=0)
    return steps_per_epoch(int(size), recipe)


def epoch_batches(
    pool: Pool, recipe: TrainingRecipe, seed: int, epoch: int, steps: int
) -> Iterator[Batch]:
    """The `steps` batches of one epoch, all full."""
    epoch_seed = int(np.random.SeedSequence([seed, epoch]).generate_state(1)[0])
    train = pool.examples
    if recipe.crops:
        how = recipe.crops, recipe.batch_size, epoch_seed
        if train.features.kind == "beat_series" or train.features.kind == "sensor_series":
            crops = crop_batches(train.nights, train.masks, train.features, *how)
        else:
            crops = wave_crop_batches(train, *how)
        normal, apnea = pool.class_weights
        for series, labels, weights in itertools.islice(crops, steps):
            yield series, labels, weights * (normal + (apnea - normal) * labels[..., 0])
        return

    rng = np.random.default_rng(epoch_seed)
    size = steps * recipe.batch_size
    for items in _order(len(pool), seed, epoch * size, size).reshape(steps, -1):
        batch = pool.take(items)
        if recipe.augmentation:
            augment(batch[0], recipe.augmentation, rng)
        yield batch


def check_fits_in_memory(examples: Examples, count: int, purpose: str) -> None:
    size = 4 * count * int(np.prod(examples.features.window_shape))
    if size > MAX_BYTES_AT_ONCE:
        raise InputError(
            f"{purpose} needs all {count:,} training windows at once, {size / 1e9:.1f} GB;"
            " use the quick profile, which takes a sample"
        )


def _order(items: int, seed: int, start: int, count: int) -> NDArray[Any]:
    """A stretch of one shuffle after another, so that short epochs still reach every item."""
    passes = range(start // items, (start + count - 1) // items + 1)
    shuffles = [np.random.default_rng([seed, number, 1]).permutation(items) for number in passes]
    return np.concatenate(shuffles)[start % items :][:count]


def _smote(examples: Examples, rare: int, seed: int) -> Floats:
    from imblearn.over_sampling import SMOTE

    check_fits_in_memory(examples, len(examples), "SMOTE")
    windows = examples.windows(np.arange(len(examples)))
    smote = SMOTE(k_neighbors=min(_SMOTE_NEIGHBOURS, rare - 1), random_state=seed)
    resampled, _ = smote.fit_resample(windows.reshape(len(windows), -1), examples.labels)
    return resampled[len(windows) :].reshape(-1, *windows.shape[1:]).astype(np.float32)
