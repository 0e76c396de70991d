"""Changes how a model's layers compute for a while, without changing the model that is saved."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from apnea_tf.backend import load_tensorflow

load_tensorflow()

import keras  # noqa: E402


def all_layers(model: keras.Model) -> list[keras.Layer]:
    """Each layer once, with those inside nested models and wrappers."""
    return list(model._flatten_layers(include_self=False))


@contextmanager
def substituted(
    layers: Sequence[keras.Layer], name: str, value: Callable[[keras.Layer], Any]
) -> Iterator[None]:
    """Set each layer's attribute `name` to `value(layer)`. A graph traced meanwhile keeps it."""
    before = [{name: vars(layer)[name]} if name in vars(layer) else {} for layer in layers]
    for layer in layers:
        vars(layer)[name] = value(layer)
    try:
        yield
    finally:
        for layer, own in zip(layers, before, strict=True):
            del vars(layer)[name]
            vars(layer).update(own)
