"""The Keras side of a fit: tf.data in, and between epochs validation, stopping and checkpoints.

One callback does what Keras's EarlyStopping, ReduceLROnPlateau and BackupAndRestore would. Those
forget their counters and best weights on a restart, so a resumed run would end differently.
"""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from apnea_tf.backend import load_tensorflow
from apnea_tf.errors import InputError
from apnea_tf.training.fit.adam import FusedAdam
from apnea_tf.training.fit.batch_norm import batch_norm_measurer
from apnea_tf.training.fit.checkpoints import FitState, restore_checkpoint, save_checkpoint
from apnea_tf.training.fit.learning_rates import epoch_learning_rate
from apnea_tf.training.fit.muon import Muon
from apnea_tf.training.fit.recurrent import fast_recurrent_layers
from apnea_tf.training.pipeline.batches import Batch
from apnea_tf.training.spec.experiment import CosineSchedule, TrainingRecipe

load_tensorflow()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

_MAX_STEPS_PER_EXECUTION = 25
# Writing a checkpoint of over a gigabyte can outlast a capped epoch, so those are spaced out.
_CHECKPOINT_S_PER_PARAMETER = 1e-6
_LARGE_PARAMETERS = 10_000_000


@dataclass(frozen=True)
class Stage:
    """One stretch of training: the pre-training, the fit proper, or a fine-tuning.

    Attributes:
        batches: Gives the batches of an epoch, by its number.
        validate: Gives `val_loss` and `val_accuracy` for the weights of the moment.
        report: Told how many steps are done.
    """

    recipe: TrainingRecipe
    epochs: int
    steps_per_epoch: int
    batches: Callable[[int], Iterator[Batch]]
    loss: Any
    accuracy: Any = None
    validate: Callable[[], dict[str, float]] | None = None
    checkpoint: Path | None = None
    report: Callable[[int], None] = lambda steps: None
    enough_accuracy: float | None = None

    def batches_from(self, first_epoch: int) -> Iterator[Batch]:
        for epoch in range(first_epoch, self.epochs):
            yield from self.batches(epoch)


def run_stage(model: keras.Model, stage: Stage, callbacks: Sequence[Any] = ()) -> FitState:
    """Compile and fit `model`, from the checkpoint if there is one. It ends on its best weights."""
    # A user's callback may count on seeing every step.
    one_by_one = bool(callbacks) or model.distribute_strategy.num_replicas_in_sync > 1
    divisors = [n for n in range(1, _MAX_STEPS_PER_EXECUTION + 1) if stage.steps_per_epoch % n == 0]
    with model.distribute_strategy.scope():
        optimizer = _optimizer(stage.recipe, stage.epochs * stage.steps_per_epoch)
        optimizer.build(model.trainable_variables)
        model.compile(
            optimizer,
            stage.loss,
            weighted_metrics=[stage.accuracy()] if stage.accuracy else None,
            steps_per_execution=1 if one_by_one else max(divisors),
            jit_compile=False,  # XLA made these models 2 to 8 times slower on a CPU.
        )
    variables = [*_state_variables(model), *optimizer.variables]
    state = restore_checkpoint(stage.checkpoint, variables) if stage.checkpoint else FitState()
    done = len(state.history)
    measure_batch_norm = batch_norm_measurer(model, stage.batches_from(0))
    if done < stage.epochs and not _stops_early(stage, state):
        stage.report(done * stage.steps_per_epoch)
        between_epochs = _BetweenEpochs(stage, state, variables, measure_batch_norm)
        with fast_recurrent_layers(model):
            model.fit(
                _dataset(stage, done),
                epochs=stage.epochs,
                initial_epoch=done,
                steps_per_epoch=stage.steps_per_epoch,
                callbacks=[*callbacks, between_epochs],
                shuffle=False,
                verbose=0,
            )
    else:
        optimizer.finalize_variable_values(model.trainable_variables)
    if state.best:
        model.set_weights(state.best)
    else:
        measure_batch_norm()
    return state


class _BetweenEpochs(keras.callbacks.Callback):
    def __init__(
        self,
        stage: Stage,
        state: FitState,
        variables: Sequence[Any],
        measure_batch_norm: Callable[[], None],
    ) -> None:
        super().__init__()
        self._measure_batch_norm = measure_batch_norm
        self._stage, self._state, self._variables = stage, state, variables
        self._saved = time.monotonic()

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        recipe = self._stage.recipe
        if not isinstance(recipe.schedule, CosineSchedule):
            losses = [row.get("val_loss", row["loss"]) for row in self._state.history]
            rate = epoch_learning_rate(recipe, self._stage.epochs, losses)
            self.model.optimizer.learning_rate.assign(rate)
        self._started = time.process_time(), time.monotonic()

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        self._stage.report(len(self._state.history) * self._stage.steps_per_epoch + batch + 1)

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        stage, state = self._stage, self._state
        row = {"epoch": epoch + 1, "step": (epoch + 1) * stage.steps_per_epoch}
        figures = {name: float(value) for name, value in logs.items()}
        figures["learning_rate"] = float(self.model.optimizer.learning_rate.numpy())
        if stage.validate:
            with _averaged_weights(self.model):
                self._measure_batch_norm()
                figures |= stage.validate()
                if self._is_best(figures):
                    state.best_epoch, state.best = epoch + 1, self.model.get_weights()
        if not np.isfinite(list(figures.values())).all():
            raise InputError(f"training diverged in epoch {epoch + 1}: lower recipe.learning_rate")
        figures["cpu_s"] = time.process_time() - self._started[0]
        figures["wall_s"] = time.monotonic() - self._started[1]
        state.history.append({**row, **figures})
        self.model.stop_training |= _stops_early(stage, state)

        parameters = self.model.count_params()
        spacing_s = parameters * _CHECKPOINT_S_PER_PARAMETER * (parameters > _LARGE_PARAMETERS)
        if stage.checkpoint and time.monotonic() - self._saved >= spacing_s:
            save_checkpoint(stage.checkpoint, self._variables, state)
            self._saved = time.monotonic()

    def _is_best(self, figures: dict[str, float]) -> bool:
        stopping, state = self._stage.recipe.early_stopping, self._state
        if stopping is None or state.best_epoch is None:
            return stopping is not None
        best = state.history[state.best_epoch - 1]
        if stopping.monitor == "loss":
            return figures["val_loss"] < best["val_loss"]
        return figures["val_accuracy"] > best["val_accuracy"]


def _stops_early(stage: Stage, state: FitState) -> bool:
    enough, stopping = stage.enough_accuracy, stage.recipe.early_stopping
    if enough and state.history and state.history[-1]["accuracy"] >= enough:
        return True
    if stopping is None or state.best_epoch is None:
        return False
    return len(state.history) - state.best_epoch >= stopping.patience


def _optimizer(recipe: TrainingRecipe, steps: int) -> keras.Optimizer:
    rate: Any = recipe.learning_rate
    if isinstance(recipe.schedule, CosineSchedule):
        warmup = int(recipe.schedule.warmup_fraction * steps)
        rate = keras.optimizers.schedules.CosineDecay(
            initial_learning_rate=0.0 if warmup else rate,
            decay_steps=steps - warmup,
            alpha=recipe.schedule.final_fraction,
            warmup_target=rate if warmup else None,
            warmup_steps=warmup,
        )
    shared = {
        "global_clipnorm": recipe.clip_norm,
        "use_ema": recipe.ema_momentum > 0,
        "ema_momentum": _capped_momentum(recipe.ema_momentum, steps),
    }
    if recipe.optimizer == "adam":
        return FusedAdam(rate, **shared)
    kind = Muon if recipe.optimizer == "muon" else keras.optimizers.AdamW
    optimizer = kind(rate, recipe.weight_decay, **shared)
    optimizer.exclude_from_weight_decay(var_names=["bias", "gamma", "beta"])
    return optimizer


def _capped_momentum(momentum: float, steps: int) -> float:
    """A momentum low enough that a moving average forgets its start (to e^-10) within `steps`."""
    return min(momentum, max(0.0, 1 - 10 / steps))


@contextmanager
def _averaged_weights(model: keras.Model) -> Iterator[None]:
    """Put the optimizer's moving average in place of the weights, if it keeps one."""
    variables = model.trainable_variables if model.optimizer.use_ema else []
    current = [variable.numpy() for variable in variables]
    model.optimizer.finalize_variable_values(variables)
    yield
    for variable, value in zip(variables, current, strict=True):
        variable.assign(value)


def _state_variables(model: keras.Model) -> list[Any]:
    """The weights and the state of dropout's random numbers, without the metrics' totals."""
    totals = {id(variable) for variable in model.metrics_variables}
    return [variable for variable in model.variables if id(variable) not in totals]


def _dataset(stage: Stage, first_epoch: int) -> tf.data.Dataset:
    batches = functools.partial(stage.batches_from, first_epoch)
    signature = tuple(tf.TensorSpec(part.shape, tf.float32) for part in next(batches()))
    options = tf.data.Options()
    options.autotune.enabled = False
    options.experimental_distribute.auto_shard_policy = tf.data.experimental.AutoShardPolicy.OFF
    dataset = tf.data.Dataset.from_generator(batches, output_signature=signature)
    return dataset.prefetch(2).with_options(options)
