"""The CNN-Transformer-LSTM and its ablations, M1 to M12.

Pham and Mouček (2025), "Efficient sleep apnea detection using single-lead ECG: A
CNN-Transformer-LSTM approach". Sizes that the paper leaves open are those of the authors' script,
and reproduce the parameter counts of its Table 4.

Departures: each channel of a window is centred, which adds no parameter. The position code is the
standard one, whose frequencies fall where the script's rise. The paper does not say how M3 and M4
read their input without a CNN. Here they embed patches of 8 points, which gives its 1.9M and 2.0M
parameters. On UCDDB the LSTM keeps its tanh, where the script has a ReLU, and M9's LSTM has no
dropout of its own.
"""

from collections.abc import Callable, Sequence
from functools import partial

import keras
from keras import KerasTensor, layers

from apnea_tf.errors import InputError
from apnea_tf.models.layers import SinusoidalPositions

_PATCH_POINTS = 8
_DROPOUT = 0.5


def build(
    input_shape: tuple[int, int],
    filters: Sequence[int] = (64, 128, 128),
    blocks: Sequence[str] = ("transformer", "lstm"),
    centre: bool = True,
    lstm_dropout: float = _DROPOUT,
) -> keras.Model:
    """A CNN of `filters`, then `blocks` in order, each as wide as the CNN. The default is M11.

    `centre` is for min-max scaled windows. Without it their offset, amplified by the dropouts,
    drowns the signal for the first few hundred steps. `lstm_dropout` is on the LSTM's input, and
    follows the dropout that ends the block before it, as in the authors' scripts for M11.
    """
    known: dict[str, Callable[..., keras.KerasTensor]] = {
        "transformer": _transformer,
        "lstm": partial(_lstm, dropout=lstm_dropout),
    }
    if not set(blocks) <= set(known):
        raise InputError(f'blocks is a list of "transformer" and "lstm", not {blocks!r}')
    window = keras.Input(input_shape, name="window")
    x = _centred(window) if centre else window
    x = _cnn(x, filters) if filters else _patches(x)
    for block in blocks:
        x = known[block](x)
    x = layers.Dense(128, activation="relu")(layers.Flatten()(x))
    return keras.Model(window, layers.Dense(2, activation="softmax")(x), name="pham")


def _centred(x: KerasTensor) -> KerasTensor:
    """Mean 0 and a spread near 1 for a channel scaled to 0..1. An empty channel stays 0."""
    mean = layers.GlobalAveragePooling1D(keepdims=True)(x)
    return layers.Rescaling(4.0)(layers.Subtract()([x, mean]))


def _cnn(x: KerasTensor, filters: Sequence[int]) -> KerasTensor:
    for width in filters:
        x = layers.Conv1D(
            width, 7, padding="same", activation="relu", kernel_initializer="he_normal"
        )(x)
        x = layers.MaxPooling1D(4)(x)
    return layers.Dropout(_DROPOUT)(x)


def _patches(x: KerasTensor) -> KerasTensor:
    return layers.Conv1D(128, _PATCH_POINTS, strides=_PATCH_POINTS)(x)


def _transformer(x: KerasTensor) -> KerasTensor:
    width = x.shape[-1]
    x = SinusoidalPositions()(layers.LayerNormalization()(x))
    attended = layers.MultiHeadAttention(num_heads=2, key_dim=32)(x, x)
    x = layers.LayerNormalization()(layers.Add()([x, attended]))
    fed = layers.Dense(width)(layers.Dense(width, activation="relu")(x))
    x = layers.LayerNormalization()(layers.Add()([x, fed]))
    return layers.Dropout(_DROPOUT)(x)


def _lstm(x: KerasTensor, dropout: float) -> KerasTensor:
    return layers.LSTM(x.shape[-1], dropout=dropout, return_sequences=True)(x)
