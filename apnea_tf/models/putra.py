"""SAE-DEEP: a sparse convolutional autoencoder in front of a CNN or a CNN-GRU.

Putra and Isa (2026), "Efficient ECG-Based Sleep Apnea Detection Using CNN-GRU and Sparse
Autoencoder". The classifier follows its Table 1; the first stride and the first pool's stride
follow from the shapes printed there.

Departures: the autoencoder's sizes are chosen here, as are the dense layers' ReLUs. The CNN is
Table 1 without its GRU.
"""

import keras
from keras import layers

from apnea_tf.models.layers import batch_norm

_DROPOUT = 0.25


def sae_deep(
    input_shape: tuple[int, int], gru: bool = True, reconstruct: bool = True
) -> keras.Model:
    """With `reconstruct`, the recipe's `pretraining` fits the nested model named "autoencoder"."""
    window = keras.Input(input_shape, name="window")
    x = batch_norm(_autoencoder(input_shape)(window) if reconstruct else window)
    x = layers.Conv1D(2, 100, strides=2, activation="relu")(x)
    x = layers.MaxPooling1D(2, strides=1)(x)
    x = layers.MaxPooling1D(2)(layers.Conv1D(60, 50, activation="relu")(x))
    x = layers.Dropout(_DROPOUT)(layers.Conv1D(30, 30, activation="relu")(x))
    x = layers.Conv1D(20, 10, activation="relu")(layers.MaxPooling1D(2)(x))
    x = layers.Dropout(_DROPOUT)(layers.MaxPooling1D(2)(x))
    x = layers.Conv1D(10, 10, activation="relu")(x)
    if gru:
        x = layers.GRU(128, activation="sigmoid")(x)
    x = layers.Flatten()(layers.Dropout(_DROPOUT)(batch_norm(x)))
    for width in (100, 30, 10):
        x = layers.Dense(width, activation="relu")(x)
    l2 = keras.regularizers.L2(0.01)
    head = layers.Dense(2, activation="softmax", kernel_regularizer=l2, bias_regularizer=l2)
    return keras.Model(window, head(layers.Dropout(_DROPOUT)(x)), name="sae_deep")


def _autoencoder(input_shape: tuple[int, int]) -> keras.Model:
    points, channels = input_shape
    if points % 4:
        raise ValueError(f"the autoencoder needs a multiple of 4 points, not {points}")
    window = keras.Input(input_shape)
    halving = {"kernel_size": 9, "strides": 2, "padding": "same", "activation": "relu"}
    x = layers.Conv1D(16, **halving)(window)
    # Keras sums the penalty over the code's 12,000 values, while the error is a mean.
    x = layers.Conv1D(8, **halving, activity_regularizer=keras.regularizers.L1(1e-6))(x)
    x = layers.Conv1DTranspose(16, **halving)(x)
    x = layers.Conv1DTranspose(channels, **halving | {"activation": None})(x)
    return keras.Model(window, x, name="autoencoder")
