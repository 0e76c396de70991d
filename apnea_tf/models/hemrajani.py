"""SleepNet and the seven networks it was compared with.

Hemrajani et al. (2025), "Integrating physiological signals for enhanced sleep apnea diagnosis with
SleepNet". SleepNet follows its Table 4 and Algorithm 1.

Departures: the paper describes the other networks only in words. VGG16 and AlexNet are the image
networks with one axis dropped, pooled so that their sizes stay near the originals'. The recurrent
layers take SleepNet's 128 units and its dense layers. The plain LSTM reads 10 samples a step.
Those that keep only their last state start with gates that remember the whole minute.
"""

from collections.abc import Sequence

import keras
from keras import KerasTensor, layers

from apnea_tf.errors import InputError
from apnea_tf.models.layers import Cell, recurrent

_UNITS = 128
_DROPOUT = 0.2


def sleepnet(input_shape: tuple[int, int], pool: int = 2) -> keras.Model:
    """As published with `pool` 2 (98.7M parameters); the wearable one with 10 (4.4M)."""
    window = keras.Input(input_shape, name="window")
    x = _sleepnet_convolutions(window, pool)
    for _ in range(2):
        x = layers.Bidirectional(layers.GRU(_UNITS, return_sequences=True))(x)
        x = layers.Dropout(_DROPOUT)(x)
    return keras.Model(window, _classify(layers.Flatten()(x)), name="sleepnet")


def cnn_rnn(input_shape: tuple[int, int], cell: Cell = "lstm") -> keras.Model:
    """The paper's Hybrid CNN: v1 with an LSTM, v2 with a GRU."""
    window = keras.Input(input_shape, name="window")
    x = _last_state(_sleepnet_convolutions(window, pool=2), cell)
    return keras.Model(window, _classify(x), name=f"cnn_{cell}")


def lstm(input_shape: tuple[int, int], samples_per_step: int = 10) -> keras.Model:
    points, channels = input_shape
    if points % samples_per_step:
        raise InputError(f"samples_per_step must divide the window's {points} points")
    window = keras.Input(input_shape, name="window")
    x = layers.Reshape((points // samples_per_step, samples_per_step * channels))(window)
    return keras.Model(window, _classify(_last_state(x, "lstm")), name="lstm")


def vgg16(input_shape: tuple[int, int], dense_units: int = 4096) -> keras.Model:
    x = window = keras.Input(input_shape, name="window")
    # These pools leave 55 positions, near the image network's 7 x 7, and so the paper's "over
    # 500 MB". Five pools of 2 would leave 187, and 1.7 GB of weights.
    for width, depth, pool in ((64, 2, 3), (128, 2, 3), (256, 3, 3), (512, 3, 2), (512, 3, 2)):
        for _ in range(depth):
            x = _convolve(x, width, 3)
        x = layers.MaxPooling1D(pool)(x)
    x = _classify(layers.Flatten()(x), (dense_units, dense_units), dropout=0.5)
    return keras.Model(window, x, name="vgg16")


def alexnet(input_shape: tuple[int, int], dense_units: int = 4096) -> keras.Model:
    window = keras.Input(input_shape, name="window")
    x = layers.Flatten()(_alexnet_convolutions(window))
    for _ in range(2):
        x = layers.Dense(dense_units, activation="relu")(layers.Dropout(0.5)(x))
    return keras.Model(window, layers.Dense(1, activation="sigmoid")(x), name="alexnet")


def alexnet_rnn(input_shape: tuple[int, int], cell: Cell = "lstm") -> keras.Model:
    """The paper's Hybrid AlexNet: v1 with an LSTM, v2 with a GRU."""
    window = keras.Input(input_shape, name="window")
    x = _last_state(_alexnet_convolutions(window), cell)
    return keras.Model(window, _classify(x), name=f"alexnet_{cell}")


def _last_state(x: KerasTensor, cell: Cell) -> KerasTensor:
    return recurrent(cell, _UNITS, span=x.shape[1])(x)


def _convolve(x: KerasTensor, width: int, kernel: int, stride: int = 1) -> KerasTensor:
    return layers.Conv1D(width, kernel, strides=stride, padding="same", activation="relu")(x)


def _sleepnet_convolutions(x: KerasTensor, pool: int) -> KerasTensor:
    for width in (64, 128):
        x = layers.MaxPooling1D(pool)(layers.Conv1D(width, 3, activation="relu")(x))
    return x


def _alexnet_convolutions(x: KerasTensor) -> KerasTensor:
    for width, kernel, stride in ((96, 11, 4), (256, 5, 1), (384, 3, 1), (384, 3, 1), (256, 3, 1)):
        x = layers.MaxPooling1D(3, strides=2)(_convolve(x, width, kernel, stride))
    return x


def _classify(
    x: KerasTensor, widths: Sequence[int] = (256, 128), dropout: float = _DROPOUT
) -> KerasTensor:
    for width in widths:
        x = layers.Dropout(dropout)(layers.Dense(width, activation="relu")(x))
    return layers.Dense(1, activation="sigmoid")(x)
