"""The pieces that several papers' networks share, and the one layer that Keras lacks."""

from typing import Any, Literal

import keras
import numpy as np
from keras import layers

from apnea_tf.errors import InputError

Cell = Literal["lstm", "gru"]


def recurrent(cell: Cell, units: int, span: int | None = None, **options: Any) -> keras.Layer:
    """An LSTM or a GRU that returns its last state.

    With Keras's own biases that state starts out holding the last few steps alone. Given the `span`
    of its input in steps, the units start with memories from 2 steps to all of them instead, after
    the chrono initialization of Tallec and Ollivier (2018). `options` go to the Keras layer.
    """
    if cell not in ("lstm", "gru"):
        raise InputError(f'cell is "lstm" or "gru", not {cell!r}')
    if span:
        keep, zeros = np.log(np.linspace(1, max(1, span - 1), units)), np.zeros(units)
        # Keras orders an LSTM's gates input, forget, cell, output; a GRU's update, reset, new.
        if cell == "lstm":
            biases = np.r_[-keep, keep, zeros, zeros]
            options["unit_forget_bias"] = False
        else:
            biases = np.stack([np.r_[keep, zeros, zeros], np.zeros(3 * units)])
        options["bias_initializer"] = keras.initializers.Constant(biases.astype(np.float32))
    return (layers.LSTM if cell == "lstm" else layers.GRU)(units, **options)


@keras.saving.register_keras_serializable(package="apnea_tf")
class SinusoidalPositions(keras.Layer):
    """Adds the fixed position code of Vaswani et al. (2017) to a (batch, steps, width) input."""

    def call(self, inputs: Any) -> Any:
        _, steps, width = inputs.shape
        channel = np.arange(width)
        angle = np.arange(steps)[:, None] / 10_000 ** (channel // 2 * 2 / width)
        code = np.where(channel % 2, np.cos(angle), np.sin(angle))
        return inputs + keras.ops.convert_to_tensor(code, dtype=inputs.dtype)

    def compute_output_shape(self, input_shape: tuple[int, ...]) -> tuple[int, ...]:
        return input_shape
