"""Times a design by training and testing it for a moment on a simulated night."""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from apnea_tf.backend import gpu_names
from apnea_tf.datasets.simulate import simulate_night, simulated_cohort
from apnea_tf.features import compute
from apnea_tf.features.cache import prepare
from apnea_tf.training.fit.building import build_model, is_network, is_series_model
from apnea_tf.training.fit.prediction import batch_windows, predictor
from apnea_tf.training.pipeline.labelled_steps import Examples, select
from apnea_tf.training.spec.experiment import Experiment, TrainingRecipe
from apnea_tf.training.spec.profiles import Limits

Clock = Callable[[], float]

_MINUTES = 240
_LONG_ENOUGH_S = 1.5
_STEPS = 997  # A prime, so that Keras runs them one at a time and each can be timed.
_ONE_NETWORK = {"members": 1, "student": None, "resampling": "none", "steps_per_epoch": _STEPS}


@dataclass(frozen=True)
class Speed:
    """In seconds.

    Attributes:
        start_s: To build one network and trace its training and prediction.
        step_s: For one batch; `pretraining_step_s` likewise.
        predict_s: For one window, or one minute of a series model's night.
        features_s: For one minute of a night with an ECG.
    """

    start_s: float
    step_s: float
    pretraining_step_s: float
    predict_s: float
    features_s: float
    recurrent: bool

    def scaled(self, factor: float) -> "Speed":
        """On a machine that takes `factor` times as long."""
        times = {key: factor * value for key, value in vars(self).items() if key.endswith("_s")}
        return Speed(**times, recurrent=self.recurrent)


class _TimedError(Exception):
    """Ends a fit that has been timed for long enough."""


def measure_speed(experiment: Experiment) -> Speed:
    """Time one network of the experiment in this process, whatever its schedule."""
    clock = _clock()
    examples, features_s = _examples(experiment, clock)
    recipe = experiment.recipe.model_copy(update=_ONE_NETWORK)

    model = build_model(experiment)
    if not is_network(model):
        return _estimator_speed(experiment, recipe, examples, features_s, clock)
    trace_s, predict_s = _time_prediction(model, examples, clock)
    recurrent = any(hasattr(layer, "cell") for layer in model._flatten_layers())
    del model
    plain = recipe.model_copy(update={"pretraining": None})
    start_s, step_s = _time_steps(experiment, plain, examples, clock, _LONG_ENOUGH_S)
    first = (0.0, 0.0)
    if recipe.pretraining:
        first = _time_steps(experiment, recipe, examples, clock, _LONG_ENOUGH_S)
    return Speed(trace_s + start_s + first[0], step_s, first[1], predict_s, features_s, recurrent)


def measure_step(experiment: Experiment, for_s: float) -> float:
    """The median time of a network's training steps, over `for_s` seconds of them."""
    clock, recipe = _clock(), experiment.recipe.model_copy(update=_ONE_NETWORK)
    return _time_steps(experiment, recipe, _examples(experiment, clock)[0], clock, for_s)[1]


def _clock() -> Clock:
    """One thread's CPU time is its wall time on an idle machine, whatever else is running."""
    alone = os.environ.get("TF_NUM_INTRAOP_THREADS") == "1" and not gpu_names()
    return time.process_time if alone else time.monotonic


def _examples(experiment: Experiment, clock: Clock) -> tuple[Examples, float]:
    night = replace(simulate_night(0, _MINUTES), beat_times_s=None)
    compute(replace(simulate_night(0, 2), beat_times_s=None), experiment.features)  # Its imports.
    started = clock()
    compute(night, experiment.features)
    features_s = (clock() - started) / _MINUTES
    nights = prepare(simulated_cohort(_MINUTES)[:1], experiment.features, workers=1)
    return select(experiment.features, nights, [nights[0].labels >= 0]), features_s


def _time_steps(
    experiment: Experiment, recipe: TrainingRecipe, examples: Examples, clock: Clock, for_s: float
) -> tuple[float, float]:
    """The time before the first step, and that of each."""
    from apnea_tf.training.fit.fitting import fit

    started, ends = clock(), []

    def note(done: int, total: int) -> None:
        if done:
            ends.append(clock())
        if len(ends) > 1 and (ends[-1] - ends[0] > for_s or len(ends) == _STEPS):
            raise _TimedError

    design = experiment.model_copy(update={"recipe": recipe})
    with contextlib.suppress(_TimedError):
        fit(design, examples, examples.sample(0), Limits(), seed=0, report=note)
    step_s = float(np.median(np.diff(ends)))
    return max(0.0, ends[0] - started - step_s), step_s


def _time_prediction(model: object, examples: Examples, clock: Clock) -> tuple[float, float]:
    """The time to trace it, and that of each window."""
    predict, started = predictor(model), clock()
    predict(examples.sample(1))
    traced = clock()
    # One full batch, since a recurrent layer takes hardly longer over many windows than over one.
    part = examples if is_series_model(model) else examples.sample(batch_windows(examples))
    calls = 0
    while not calls or clock() - traced < _LONG_ENOUGH_S / 5:
        predict(part)
        calls += 1
    return traced - started, (clock() - traced) / calls / len(part)


def _estimator_speed(
    experiment: Experiment,
    recipe: TrainingRecipe,
    examples: Examples,
    features_s: float,
    clock: Clock,
) -> Speed:
    """A step of an estimator is one batch's share of its fit."""
    from apnea_tf.training.fit.fitting import fit

    design, started = experiment.model_copy(update={"recipe": recipe}), clock()
    fitted = fit(design, examples, examples.sample(0), Limits(), seed=0)
    trained = clock()
    fitted.predict(examples)
    step_s = (trained - started) * recipe.batch_size / len(examples)
    return Speed(0.0, step_s, 0.0, (clock() - trained) / len(examples), features_s, False)
