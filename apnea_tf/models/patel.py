"""The three-scale CNN + BiLSTM and ResNet1D.

Patel and Patel (2025), "Automated Sleep Apnea Prediction Using Deep Learning for Improved Health",
Algorithms 1 and 2. Where the authors' notebooks, which gave its figures, differ from the text,
these follow the notebooks: L2 on every convolution, slices padded on the right, and residual blocks
at stride 1 with batch norm on the shortcut and no squeeze-and-excitation.

Departure: the three scales are cut from one input inside the model.
"""

import keras
from keras import KerasTensor, layers

_KERNEL = 11


def cnn_bilstm(
    input_shape: tuple[int, int],
    dropout: float = 0.5,
    recurrent_dropout: float = 0.2,
    l2: float = 1e-3,
) -> keras.Model:
    """One CNN each for the whole window, its middle three fifths and its middle fifth."""
    window = keras.Input(input_shape, name="window")
    fifth = input_shape[0] // 5
    x = layers.Concatenate()([_scale(window, margin, l2) for margin in (0, fifth, 2 * fifth)])
    lstm = layers.LSTM(
        64, dropout=dropout, recurrent_dropout=recurrent_dropout, return_sequences=True
    )
    x = _squeeze_and_excite(layers.Bidirectional(lstm)(x), hidden=128)
    return keras.Model(window, _classify(x, 0.5), name="cnn_bilstm")


def resnet1d(
    input_shape: tuple[int, int],
    dropout: float = 0.5,
    l2: float = 1e-3,
    squeeze_and_excite: bool = False,
) -> keras.Model:
    """Blocks of 16, 24 and 32. `squeeze_and_excite` gives them the gates that the text has."""
    window = keras.Input(input_shape, name="window")
    x = layers.ReLU()(_convolve(window, 16, l2, stride=2))
    for width in (16, 24, 32):
        shortcut = x if x.shape[-1] == width else _convolve(x, width, l2, kernel=1)
        x = _convolve(layers.ReLU()(_convolve(x, width, l2)), width, l2)
        x = _squeeze_and_excite(x, hidden=width // 4) if squeeze_and_excite else x
        x = layers.ReLU()(layers.Add()([shortcut, x]))
    return keras.Model(window, _classify(x, dropout), name="resnet1d")


def _convolve(
    x: KerasTensor, width: int, l2: float, stride: int = 1, kernel: int = _KERNEL
) -> KerasTensor:
    penalty = keras.regularizers.L2(l2)
    x = layers.Conv1D(width, kernel, stride, "same", kernel_regularizer=penalty)(x)
    return layers.BatchNormalization()(x)


def _scale(x: KerasTensor, margin: int, l2: float) -> KerasTensor:
    if margin:
        x = layers.ZeroPadding1D((0, 2 * margin))(layers.Cropping1D(margin)(x))
    x = layers.ReLU()(_convolve(x, 16, l2))
    x = layers.MaxPooling1D(3)(layers.ReLU()(_convolve(x, 24, l2, stride=2)))
    return layers.MaxPooling1D(5)(layers.ReLU()(_convolve(x, 32, l2)))


def _squeeze_and_excite(x: KerasTensor, hidden: int) -> KerasTensor:
    gate = layers.Dense(hidden, activation="relu")(layers.GlobalAveragePooling1D(keepdims=True)(x))
    return layers.Multiply()([x, layers.Dense(x.shape[-1], activation="sigmoid")(gate)])


def _classify(x: KerasTensor, dropout: float) -> KerasTensor:
    x = layers.Dropout(dropout)(layers.GlobalAveragePooling1D()(x))
    return layers.Dense(2, activation="softmax")(x)
