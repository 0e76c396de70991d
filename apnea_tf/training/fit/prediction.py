"""A model's probability of apnea for each of some examples."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.training.fit.building import is_network, is_series_model
from apnea_tf.training.pipeline.labelled_steps import Examples

Floats = NDArray[np.float32]

_POINTS_PER_BATCH = 200_000  # 33 windows of 6,000 points, whose activations stay small.


def predict(model: Any, examples: Examples) -> Floats:
    return predictor(model)(examples)


def batch_windows(examples: Examples) -> int:
    """How many of these windows are predicted in one call."""
    return max(1, _POINTS_PER_BATCH // examples.features.window_shape[0])


def predictor(model: Any) -> Callable[[Examples], Floats]:
    """A function that predicts with the model's weights of the moment. It is traced once."""
    forward = _traced(model) if is_network(model) else model.predict_proba

    def by_night(examples: Examples) -> list[Floats]:
        return [
            forward(night.frames.window(0, night.frames.steps)[None])[0, mask, 0]
            for night, mask in zip(examples.nights, examples.masks, strict=True)
        ]

    def by_batch(examples: Examples) -> list[Floats]:
        size = batch_windows(examples)
        rows = np.arange(len(examples))
        batches = (rows[start : start + size] for start in rows[::size])
        return [np.reshape(forward(examples.windows(r)), (len(r), -1))[:, -1] for r in batches]

    def run(examples: Examples) -> Floats:
        parts = by_night(examples) if is_series_model(model) else by_batch(examples)
        probabilities = np.concatenate([np.empty(0), *parts], dtype=np.float32)
        if np.isnan(probabilities).any():
            raise InputError("the model's output is NaN: lower recipe.learning_rate")
        if (np.abs(probabilities - 0.5) > 0.5001).any():
            raise InputError("the model's output is no probability: end with a sigmoid or softmax")
        return probabilities

    return run


def _traced(model: Any) -> Callable[[Floats], Floats]:
    import tensorflow as tf

    from apnea_tf.training.fit.recurrent import fast_recurrent_layers

    def forward(windows: Any) -> Any:
        with fast_recurrent_layers(model):
            return model(windows, training=False)

    signature = [tf.TensorSpec((None, *model.inputs[0].shape[1:]), tf.float32)]
    call = tf.function(forward, signature, autograph=False)
    return lambda windows: call(windows).numpy()
