"""Takes one trained fold through pruning and quantization, and scores examples at each stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from apnea_tf.backend import load_tensorflow
from apnea_tf.edge.compress.prune import prune
from apnea_tf.edge.compress.quantize import to_tflite
from apnea_tf.edge.recipe import ExportRecipe
from apnea_tf.evaluation.predictions import Predictions
from apnea_tf.scoring.inference import Network
from apnea_tf.training.fit.batch_norm import batch_norm_measurer
from apnea_tf.training.fit.building import is_series_model
from apnea_tf.training.fit.fitting import fine_tune
from apnea_tf.training.fit.prediction import predict
from apnea_tf.training.pipeline.fold_data import FoldData
from apnea_tf.training.pipeline.labelled_steps import Examples, select
from apnea_tf.training.runs.finished import Fold

load_tensorflow()
import keras  # noqa: E402

_PROBABILITY_FLOOR = 1e-6  # as in scoring


@dataclass(frozen=True, eq=False)
class Compressed:
    """`models` has the stage "float", and "pruned" if the recipe prunes. `tflite` is the last."""

    models: dict[str, keras.Model]
    precision: str
    tflite: bytes

    @property
    def gives_logit(self) -> bool:
        return is_series_model(self.models["float"])

    def logits(self, examples: Examples) -> NDArray[np.float64]:
        """The quantized model's, computed just as `apnea-tf score` will."""
        network = Network(self.tflite)
        nights = zip(examples.nights, examples.masks, strict=True)
        parts = [network.outputs(night.frames, np.flatnonzero(mask)) for night, mask in nights]
        outputs = np.concatenate([np.empty(0), *parts])
        if self.gives_logit:
            return outputs
        return logit(outputs.clip(_PROBABILITY_FLOOR, 1 - _PROBABILITY_FLOOR))

    def score(self, examples: Examples) -> "Scored":
        logits = self.logits(examples)
        floats = {stage: predict(model, examples) for stage, model in self.models.items()}
        stages = {**floats, self.precision: expit(logits)}
        return Scored(examples.with_probabilities(expit(logits)), logits, stages)


@dataclass(frozen=True, eq=False)
class Scored:
    """The quantized model's predictions and logits, and each stage's. None is calibrated."""

    predictions: Predictions
    logits: NDArray[np.float64]
    stages: dict[str, NDArray[np.floating]]

    def accuracies(self) -> dict[str, float]:
        apnea = self.predictions.labels == 1
        return {stage: float(np.mean((p >= 0.5) == apnea)) for stage, p in self.stages.items()}


def compress(
    recipe: ExportRecipe, fold: Fold, data: FoldData, seed: int, on_step: Callable[[], object]
) -> Compressed:
    """Fine-tuning and the quantization ranges get the fold's training examples, and no others."""
    nothing = select(data.train.features, [], [])
    training = replace(data, validation=nothing, test=nothing)
    model = fold.load_model()
    models = {"float": model}
    if pruning := recipe.pruning:
        ticker = keras.callbacks.LambdaCallback(on_train_batch_end=lambda batch, logs: on_step())

        def train_on(copy: keras.Model, callbacks: list[keras.callbacks.Callback]) -> None:
            steps, rate = pruning.steps, pruning.learning_rate
            fine_tune(copy, training, steps, rate, [*callbacks, ticker], seed)

        keras.utils.set_random_seed(seed)
        model = models["pruned"] = prune(fold.load_model(), pruning, train_on)
        if not pruning.steps:  # Fine-tuning ends with this.
            batch_norm_measurer(model, training.training_batches(seed))()
    precision = recipe.quantization.precision
    windows = range_windows(training, recipe.quantization.windows, seed)
    return Compressed(models, precision, to_tflite(model, windows, precision))


def range_windows(training: FoldData, count: int, seed: int) -> NDArray[np.float32]:
    """Training windows. Where a model trains on crops, a quarter more are cut from those.

    Crops have the gaps, missed beats and absent sensors that a sample of clean nights may lack,
    and a value beyond the range seen here would be clipped for ever.
    """
    windows = training.calibration_windows(count, seed)
    recipe, points = training.experiment.recipe, windows.shape[1]
    if not recipe.crops:
        return windows
    batches = islice(training.training_batches(seed), math.ceil(count / 4 / recipe.batch_size))
    middles = [x[:, (x.shape[1] - points) // 2 :][:, :points] for x, _, _ in batches]
    return np.concatenate([windows, *middles])
