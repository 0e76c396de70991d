"""Measures batch normalization's statistics as the model will meet them when it predicts.

Keras gathers them while training, with dropout on. Behind a dropout the stored variance is then 2
to 3 times too large, and a model that ranks minutes well calls them all one class. Its moving
averages also lag behind the weights, and know nothing of weight averaging or pruning.
"""

import functools
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import numpy as np

from apnea_tf.backend import load_tensorflow
from apnea_tf.training.fit.substitution import all_layers, substituted
from apnea_tf.training.pipeline.batches import Batch

load_tensorflow()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

_BATCHES = 32


def batch_norm_measurer(model: keras.Model, batches: Iterable[Batch]) -> Callable[[], None]:
    """A function that sets the statistics for the model's weights of the moment.

    Every call uses the same first few of `batches`. A frozen layer keeps its statistics.
    """
    norms = [
        layer
        for layer in all_layers(model)
        if isinstance(layer, keras.layers.BatchNormalization) and layer.trainable
    ]
    if not norms:
        return lambda: None
    inputs = [x for x, _, _ in islice(batches, _BATCHES)]

    @functools.partial(tf.function, autograph=False)
    def moments(x: Any) -> list[Any]:
        # With a momentum of 0, a layer stores the mean and variance of the batch at hand.
        with substituted(norms, "momentum", lambda _: 0.0), substituted(norms, "call", _training):
            model(x, training=False)
        return [tf.stack([norm.moving_mean.value, norm.moving_variance.value]) for norm in norms]

    def measure() -> None:
        by_layer = zip(*(moments(x) for x in inputs), strict=True)
        for norm, by_batch in zip(norms, by_layer, strict=True):
            means, variances = np.stack(by_batch, axis=1)
            norm.moving_mean.assign(means.mean(axis=0))
            norm.moving_variance.assign(variances.mean(axis=0) + means.var(axis=0))

    return measure


def _training(layer: keras.Layer) -> Callable[..., Any]:
    call = layer.call
    return lambda *arguments, **options: call(*arguments, **options | {"training": True})
