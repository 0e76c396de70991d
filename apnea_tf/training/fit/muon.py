"""Keras's Muon optimizer, extended to convolutions, which Keras leaves to AdamW.

Muon makes each kernel's update orthogonal, so that rare directions are learned as fast as common
ones. A kernel counts as a matrix with a column for each filter.
"""

import math
from typing import Any

from apnea_tf.backend import load_tensorflow

load_tensorflow()

import keras  # noqa: E402

_UPDATE_RMS = 0.3  # of the learning rate: about what Adam's updates are


class Muon(keras.optimizers.Muon):
    def __init__(self, learning_rate: Any, weight_decay: float, **shared: Any) -> None:
        decays = {"weight_decay": weight_decay, "adam_weight_decay": weight_decay}
        super().__init__(learning_rate, momentum=0.9, **decays, **shared)

    def _should_use_adamw(self, variable: keras.Variable) -> bool:
        return min(_as_matrix(variable.shape)) == 1

    def zeropower_via_newtonschulz5(self, x: Any, steps: int) -> Any:
        matrix = keras.ops.reshape(x, _as_matrix(x.shape))
        return keras.ops.reshape(super().zeropower_via_newtonschulz5(matrix, steps), x.shape)

    def lr_adjust(self, x: Any) -> Any:
        return x * (_UPDATE_RMS * math.sqrt(max(_as_matrix(x.shape))))


def _as_matrix(shape: tuple[int, ...]) -> tuple[int, int]:
    return math.prod(shape[:-1]), math.prod(shape[-1:])
