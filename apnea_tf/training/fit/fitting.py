"""Fits a network or an estimator. It is handed training and validation examples, never the test."""

import functools
import gc
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from apnea_tf.backend import load_tensorflow
from apnea_tf.training.fit.building import build_model, is_network
from apnea_tf.training.fit.ensembles import beside_teacher, ensemble, imitation_loss
from apnea_tf.training.fit.epochs import Stage, run_stage
from apnea_tf.training.fit.losses import classification_loss
from apnea_tf.training.fit.prediction import predictor
from apnea_tf.training.pipeline.augmentation import augment
from apnea_tf.training.pipeline.batches import (
    Batch,
    Pool,
    check_fits_in_memory,
    epoch_batches,
    full_epoch_steps,
    make_pool,
)
from apnea_tf.training.pipeline.labelled_steps import Examples
from apnea_tf.training.spec.experiment import CosineSchedule, Experiment, TrainingRecipe
from apnea_tf.training.spec.profiles import Limits

if TYPE_CHECKING:
    from apnea_tf.training.pipeline.fold_data import FoldData

load_tensorflow()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402


@dataclass(frozen=True)
class Fit:
    """A trained model and how it got there.

    Attributes:
        capped: The profile allowed less than the recipe asks for.
        cpu_s: Summed over restarts, as is `wall_s`. Both include validation.
    """

    model: Any
    predict: Callable[[Examples], Any]
    cpu_s: float
    wall_s: float
    capped: bool
    history: list[dict[str, float]] = field(default_factory=list)
    pretraining: list[dict[str, float]] = field(default_factory=list)
    best_epoch: int | None = None
    stopped_early: bool = False
    devices: int = 1


def fit(
    experiment: Experiment,
    train: Examples,
    validation: Examples,
    limits: Limits,
    seed: int,
    checkpoints: Path | None = None,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> Fit:
    """Train a new model, or go on from what the folder `checkpoints` holds."""
    recipe = experiment.recipe
    if recipe.members == 1:
        return _fit_one(experiment, train, validation, limits, seed, checkpoints, report)
    count = recipe.members + bool(recipe.student)
    # Drawn, not counted up from the seed, or the runs of two seeds would share members.
    seeds = np.random.SeedSequence(seed).generate_state(count).tolist()
    fits: list[Fit] = []

    def fit_next(design: Experiment, teacher: keras.Model | None = None) -> keras.Model:
        number = len(fits)

        def report_all(done: int, total: int) -> None:
            before = sum(int(earlier.history[-1]["step"]) for earlier in fits)
            report(before + done, before + (count - number) * total)

        folder = checkpoints and checkpoints / f"network{number + 1}"
        own = seeds[number]
        fits.append(_fit_one(design, train, validation, limits, own, folder, report_all, teacher))
        return fits[-1].model

    members = [fit_next(experiment) for _ in range(recipe.members)]
    with _strategy().scope():
        model = ensemble(members)
    if student := recipe.student:
        changes = {
            "epochs": student.epochs,
            "weight_decay": student.weight_decay,
            "crops": student.crops or recipe.crops,
        }
        design = experiment.model_copy(update={"recipe": recipe.model_copy(update=changes)})
        model = fit_next(design, teacher=model)
    return Fit(
        model,
        predictor(model),
        cpu_s=sum(one.cpu_s for one in fits),
        wall_s=sum(one.wall_s for one in fits),
        capped=any(one.capped for one in fits),
        history=_end_to_end([one.history for one in fits]),
        pretraining=_end_to_end([one.pretraining for one in fits]),
        stopped_early=all(one.stopped_early for one in fits),
        devices=fits[0].devices,
    )


def _end_to_end(histories: Sequence[list[dict[str, float]]]) -> list[dict[str, float]]:
    joined: list[dict[str, float]] = []
    for history in histories:
        before = {key: joined[-1][key] if joined else 0 for key in ("epoch", "step")}
        joined += [row | {key: row[key] + before[key] for key in before} for row in history]
    return joined


def _fit_one(
    experiment: Experiment,
    train: Examples,
    validation: Examples,
    limits: Limits,
    seed: int,
    checkpoints: Path | None,
    report: Callable[[int, int], None],
    teacher: keras.Model | None = None,
) -> Fit:
    keras.backend.clear_session(free_memory=False)
    with _strategy().scope():
        model = build_model(experiment, seed)
    recipe = experiment.recipe
    if not is_network(model):
        return _fit_estimator(model, recipe, train, limits, seed)

    gc.collect()  # An earlier model is a web of cycles, which reference counting leaves behind.
    pool = _pool(train, recipe, limits, seed)
    full_epoch = full_epoch_steps(np.bincount(train.labels), recipe)
    epochs, steps = limits.schedule(recipe.epochs, full_epoch)
    pretraining, before = [], 0
    if recipe.pretraining:
        schedule = limits.schedule(recipe.pretraining.epochs, full_epoch)
        before = schedule[0] * schedule[1]
        pretraining = _pretrain(
            model,
            recipe,
            pool,
            schedule,
            seed,
            checkpoints and checkpoints / "pretraining.npz",
            lambda done: report(done, before + epochs * steps),
        )

    predict = predictor(model)
    stage = _classification(
        model,
        recipe,
        pool,
        (epochs, steps),
        seed,
        validate=functools.partial(_validate, predict, validation) if len(validation) else None,
        checkpoint=checkpoints and checkpoints / "fit.npz",
        report=lambda done: report(before + done, before + epochs * steps),
        enough_accuracy=limits.enough_accuracy,
    )
    if teacher is not None and recipe.student:
        shell = beside_teacher(model, teacher, recipe.student.temperature)
        state = run_stage(shell, replace(stage, loss=imitation_loss))
    else:
        state = run_stage(_wrapped(model), stage)
    return Fit(
        model,
        predict,
        cpu_s=sum(row["cpu_s"] for row in pretraining + state.history),
        wall_s=sum(row["wall_s"] for row in pretraining + state.history),
        capped=(epochs, steps) != (recipe.epochs, full_epoch),
        history=state.history,
        pretraining=pretraining,
        best_epoch=state.best_epoch,
        stopped_early=len(state.history) < epochs,
        devices=model.distribute_strategy.num_replicas_in_sync,
    )


def fine_tune(
    model: keras.Model,
    data: "FoldData",
    steps: int,
    learning_rate: float,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    seed: int = 0,
) -> None:
    """Train on for `steps` batches of the fold's training data, with a cosine decay to zero.

    The callbacks see every step. There is no weight averaging, which would undo a pruning mask.
    """
    changes = {
        "learning_rate": learning_rate,
        "schedule": CosineSchedule(kind="cosine"),
        "ema_momentum": 0.0,
    }
    recipe = data.experiment.recipe.model_copy(update=changes)
    pool = _pool(data.train, recipe, Limits(steps), seed)
    run_stage(model, _classification(model, recipe, pool, (1, steps), seed), callbacks)


@functools.cache
def _strategy() -> tf.distribute.Strategy:
    """Mirror over the GPUs if there are several, or over CPU devices if the caller made several."""
    gpus = tf.config.list_physical_devices("GPU")
    if gpus:
        tf.config.experimental.enable_op_determinism()
    devices = tf.config.list_logical_devices("GPU" if gpus else "CPU")
    if len(devices) > 1:
        return tf.distribute.MirroredStrategy([device.name for device in devices])
    return tf.distribute.get_strategy()


def _wrapped(model: keras.Model) -> keras.Model:
    """A shell to compile, so that the model itself is saved without the optimizer's state."""
    with model.distribute_strategy.scope():
        inputs = keras.Input(model.inputs[0].shape[1:])
        return keras.Model(inputs, model(inputs))


def _pool(train: Examples, recipe: TrainingRecipe, limits: Limits, seed: int) -> Pool:
    if recipe.resampling == "smote" and limits.steps:
        # Its neighbour search is quadratic, and a capped run would never reach the other windows.
        train = train.sample(limits.steps * recipe.batch_size, seed)
    return make_pool(train, recipe, seed)


def _classification(
    model: keras.Model,
    recipe: TrainingRecipe,
    pool: Pool,
    schedule: tuple[int, int],
    seed: int,
    **hooks: Any,
) -> Stage:
    softmax, per_step = model.output_shape[-1] == 2, len(model.output_shape) == 3

    def batches(epoch: int) -> Iterator[Batch]:
        for x, y, weights in epoch_batches(pool, recipe, seed, epoch, schedule[1]):
            if per_step:
                y, weights = y.reshape(len(x), -1), weights.reshape(len(x), -1)
            yield x, np.stack([1 - y, y] if softmax else [y], axis=-1), weights

    return Stage(
        recipe,
        *schedule,
        batches,
        classification_loss(recipe, softmax),
        lambda: keras.metrics.MeanMetricWrapper(_agrees, name="accuracy"),
        **hooks,
    )


def _agrees(labels: Any, outputs: Any) -> Any:
    """Keras's own accuracies would count every soft label as missed."""
    # Not `==`, whose result has no rank if the size of the batch is unknown.
    return keras.ops.cast(
        keras.ops.equal(labels[..., -1] >= 0.5, outputs[..., -1] >= 0.5), "float32"
    )


def _pretrain(
    model: keras.Model,
    recipe: TrainingRecipe,
    pool: Pool,
    schedule: tuple[int, int],
    seed: int,
    checkpoint: Path | None,
    report: Callable[[int], None],
) -> list[dict[str, float]]:
    assert recipe.pretraining
    autoencoder = model.get_layer(recipe.pretraining.layer)
    plain = TrainingRecipe(
        batch_size=recipe.batch_size, learning_rate=recipe.pretraining.learning_rate
    )

    def batches(epoch: int) -> Iterator[Batch]:
        for x, _, _ in epoch_batches(pool, plain, seed, epoch, schedule[1]):
            yield x, x, np.ones((len(x), 1), np.float32)

    stage = Stage(plain, *schedule, batches, "mse", checkpoint=checkpoint, report=report)
    state = run_stage(_wrapped(autoencoder), stage)
    autoencoder.trainable = False
    return state.history


def _validate(predict: Callable[[Examples], Any], validation: Examples) -> dict[str, float]:
    probabilities, apnea = predict(validation).astype(np.float64), validation.labels == 1
    likelihood = np.where(apnea, probabilities, 1 - probabilities)
    return {
        "val_loss": float(-np.log(likelihood.clip(1e-7)).mean()),
        "val_accuracy": float(((probabilities >= 0.5) == apnea).mean()),
    }


def _fit_estimator(
    model: Any, recipe: TrainingRecipe, train: Examples, limits: Limits, seed: int
) -> Fit:
    started = time.process_time(), time.monotonic()
    seen = train.sample(limits.steps * recipe.batch_size, seed) if limits.steps else train
    pool = make_pool(seen, recipe, seed)
    check_fits_in_memory(seen, len(pool), "an estimator")
    windows, _, weights = pool.take(np.arange(len(pool)))
    if recipe.augmentation:
        augment(windows, recipe.augmentation, np.random.default_rng(seed))
    model.fit(windows, pool.labels, sample_weight=weights)
    cpu_s, wall_s = time.process_time() - started[0], time.monotonic() - started[1]
    return Fit(model, predictor(model), cpu_s, wall_s, capped=len(seen) < len(train))
