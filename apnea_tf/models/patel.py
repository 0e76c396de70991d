"""The three-scale CNN + BiLSTM and ResNet1D.

Patel and Patel (2025), "Automated Sleep Apnea Prediction Using Deep Learning for Improved Health",
Algorithms 1 and 2.

Departures: the three scales are cut from one input inside the model. The report gives no kernel,
stride or squeeze ratio for the residual blocks. Here they keep the first layer's kernel of 11,
stride by 2 where they widen, and squeeze by 4.
"""

import keras
from keras import KerasTensor, layers

from apnea_tf.models.layers import batch_norm

_KERNEL = 11


def cnn_bilstm(
    input_shape: tuple[int, int], dropout: float = 0.5, recurrent_dropout: float = 0.2
) -> keras.Model:
    """One CNN each for the whole window, its middle three fifths and its middle fifth."""
    window = keras.Input(input_shape, name="window")
    fifth = input_shape[0] // 5
    x = layers.Concatenate()([_scale(window, margin) for margin in (0, fifth, 2 * fifth)])
    lstm = layers.LSTM(
        64, dropout=dropout, recurrent_dropout=recurrent_dropout, return_sequences=True
    )
    x = _squeeze_and_excite(layers.Bidirectional(lstm)(x), hidden=128)
    return keras.Model(window, _classify(x), name="cnn_bilstm")


def resnet1d(input_shape: tuple[int, int]) -> keras.Model:
    window = keras.Input(input_shape, name="window")
    x = layers.ReLU()(_convolve(window, 16, stride=2))
    for width in (16, 24, 32):
        x = _residual_block(x, width)
    return keras.Model(window, _classify(x), name="resnet1d")


def _convolve(x: KerasTensor, width: int, stride: int = 1) -> KerasTensor:
    return batch_norm(layers.Conv1D(width, _KERNEL, strides=stride, padding="same")(x))


def _scale(x: KerasTensor, margin: int) -> KerasTensor:
    if margin:
        x = layers.ZeroPadding1D(margin)(layers.Cropping1D(margin)(x))
    x = layers.ReLU()(_convolve(x, 16))
    x = layers.MaxPooling1D(3)(layers.ReLU()(_convolve(x, 24, stride=2)))
    return layers.MaxPooling1D(5)(layers.ReLU()(_convolve(x, 32)))


def _residual_block(x: KerasTensor, width: int) -> KerasTensor:
    stride = 1 if x.shape[-1] == width else 2
    shortcut = x if stride == 1 else layers.Conv1D(width, 1, strides=stride)(x)
    x = _convolve(layers.ReLU()(_convolve(x, width, stride)), width)
    return layers.ReLU()(layers.Add()([shortcut, _squeeze_and_excite(x, hidden=width // 4)]))


def _squeeze_and_excite(x: KerasTensor, hidden: int) -> KerasTensor:
    gate = layers.Dense(hidden, activation="relu")(layers.GlobalAveragePooling1D(keepdims=True)(x))
    return layers.Multiply()([x, layers.Dense(x.shape[-1], activation="sigmoid")(gate)])


def _classify(x: KerasTensor) -> KerasTensor:
    x = layers.Dropout(0.5)(layers.GlobalAveragePooling1D()(x))
    return layers.Dense(2, activation="softmax")(x)
