"""SAE-DEEP: a sparse convolutional autoencoder in front of a CNN or a CNN-GRU.

Putra and Isa (2026), "Efficient ECG-Based Sleep Apnea Detection Using CNN-GRU and Sparse
Autoencoder". The classifier follows its Table 1; the first stride and the first pool's stride
follow from the shapes printed there.

Departures: the autoencoder's sizes are chosen here, as are the dense layers' ReLUs. The CNN is
Table 1 without its GRU. The GRU starts with gates that remember the whole minute.
"""

import keras
from keras import KerasTensor, layers

from apnea_tf.errors import InputError
from apnea_tf.models.layers import recurrent

_DROPOUT = 0.25


def sae_deep(
    input_shape: tuple[int, int], gru: bool = True, reconstruct: bool = True
) -> keras.Model:
    """With `reconstruct`, the recipe's `pretraining` fits the nested model named "autoencoder"."""
    window = keras.Input(input_shape, name="window")
    x = _autoencoder(input_shape)(window) if reconstruct else window
    x = _convolutions(layers.BatchNormalization()(x))
    if gru:
        x = recurrent("gru", 128, span=x.shape[1], activation="sigmoid")(x)
    x = layers.Flatten()(layers.Dropout(_DROPOUT)(layers.BatchNormalization()(x)))
    for width in (100, 30, 10):
        x = layers.Dense(width, activation="relu")(x)
    l2 = keras.regularizers.L2(0.01)
    head = layers.Dense(2, activation="softmax", kernel_regularizer=l2, bias_regularizer=l2)
    return keras.Model(window, head(layers.Dropout(_DROPOUT)(x)), name="sae_deep")


def _convolutions(x: KerasTensor) -> KerasTensor:
    # Conv1D lays time along an image's width, where oneDNN has no fast gradient for kernels of 30
    # and 50. Along the height the same arithmetic is many times faster.
    x = layers.Reshape((x.shape[1], 1, x.shape[2]))(x)
    x = _pool(_convolve(x, 2, 100, stride=2), stride=1)
    x = _pool(_convolve(x, 60, 50))
    x = _pool(layers.Dropout(_DROPOUT)(_convolve(x, 30, 30)))
    x = layers.Dropout(_DROPOUT)(_pool(_convolve(x, 20, 10)))
    x = _convolve(x, 10, 10)
    return layers.Reshape((x.shape[1], x.shape[3]))(x)


def _convolve(x: KerasTensor, width: int, kernel: int, stride: int = 1) -> KerasTensor:
    return layers.Conv2D(width, (kernel, 1), (stride, 1), activation="relu")(x)


def _pool(x: KerasTensor, stride: int = 2) -> KerasTensor:
    return layers.MaxPooling2D((2, 1), (stride, 1))(x)


def _autoencoder(input_shape: tuple[int, int]) -> keras.Model:
    points, channels = input_shape
    if points % 4:
        raise InputError(f"the autoencoder needs a multiple of 4 points, not {points}")
    window = keras.Input(input_shape)
    x = layers.Conv1D(16, 9, 2, "same", activation="relu")(window)
    # Keras sums the penalty over the code's 12,000 values, while the error is a mean.
    sparsity = keras.regularizers.L1(1e-6)
    x = layers.Conv1D(8, 9, 2, "same", activation="relu", activity_regularizer=sparsity)(x)
    x = layers.Conv1DTranspose(16, 9, 2, "same", activation="relu")(x)
    x = layers.Conv1DTranspose(channels, 9, 2, "same")(x)
    return keras.Model(window, x, name="autoencoder")
