"""The CNN and the dual-branch CNN. The paper's trees and its QRS-count rule are in `classical`.

Kolhar, Alfridan and Siraj (2025), "AI-Driven Detection of Obstructive Sleep Apnea Using Dual-Branch
CNN and Machine Learning Models", Biomedicines.

Departures: the text gives the order of the layers, the dropout and the branches' kernels. The
depth, widths, pools and L2 strength are chosen here.
"""

from collections.abc import Sequence

import keras
from keras import KerasTensor, layers

_DROPOUT = 0.5


def cnn(
    input_shape: tuple[int, int], filters: Sequence[int] = (16, 32, 64), pool: int = 4
) -> keras.Model:
    x = window = keras.Input(input_shape, name="window")
    for width in filters:
        x = layers.Dropout(_DROPOUT)(_block(x, width, 5, pool))
    return keras.Model(window, _classify(layers.Flatten()(x), regularizer=None), name="cnn")


def dual_branch(
    input_shape: tuple[int, int],
    filters: Sequence[int] = (16, 32, 64),
    pool: int = 4,
    l2: float = 1e-3,
) -> keras.Model:
    window = keras.Input(input_shape, name="window")
    branches = []
    for kernel in (3, 5):
        x = window
        for width in filters:
            x = _block(x, width, kernel, pool)
        branches.append(layers.Flatten()(x))
    x = _classify(layers.Concatenate()(branches), keras.regularizers.L2(l2))
    return keras.Model(window, x, name="dual_branch")


def _block(x: KerasTensor, width: int, kernel: int, pool: int) -> KerasTensor:
    x = layers.Conv1D(width, kernel, padding="same", activation="relu")(x)
    return layers.BatchNormalization()(layers.MaxPooling1D(pool)(x))


def _classify(x: KerasTensor, regularizer: keras.Regularizer | None) -> KerasTensor:
    for width in (128, 64):
        x = layers.Dense(width, activation="relu", kernel_regularizer=regularizer)(x)
        x = layers.Dropout(_DROPOUT)(x)
    return layers.Dense(1, activation="sigmoid")(x)
