"""The project's own model: a small fully convolutional network over the beat series.

An encoder of strided convolutions turns 128 points a minute into one vector a minute, and dilated
convolutions then weigh each minute against its neighbours. No layer pads, so a minute's output is
the same from one window, from the whole night, and from a device that computes each column once.
Kernels are (1, k) because the converter wraps every Conv1D in reshapes.
"""

from collections.abc import Sequence

import keras
from keras import layers

from apnea_tf.errors import InputError
from apnea_tf.features.beat_series import POINTS_PER_MINUTE

Stage = Sequence[int]


def beat_tcn(
    input_shape: tuple[int, int],
    encoder: Sequence[Stage] = ((16, 8, 4), (24, 4, 2), (32, 4, 2), (32, 4, 2), (32, 8, 4)),
    context: Sequence[Stage] = ((1, 1), (2, 1), (5, 0)),
    dropout: float = 0.1,
) -> keras.Model:
    """Build the network for windows of `input_shape`; it accepts any longer run of whole minutes.

    Args:
        input_shape: Points and channels of one minute's window.
        encoder: (filters, kernel, stride) of each stage. The strides multiply to 128. A stage of
            stride 1 that keeps the width is residual.
        context: (dilation, taps ahead) of each residual block of three taps. With 1 tap ahead the
            block is centred; with 0 it looks only at the past, which adds no delay.
        dropout: Rate on the minute vectors.
    """
    points, channels = input_shape
    _check_reach(points, encoder, context)
    series = keras.Input((None, channels), name="beat_series")
    x = layers.Reshape((1, -1, channels))(series)
    for number, (filters, kernel, stride) in enumerate(encoder):
        y = _convolve(x, filters, kernel, f"encoder{number}", stride=stride)
        if stride == 1 and filters == x.shape[-1]:
            y = _add_input(x, y, kernel // 2, (kernel - 1) // 2)
        x = y
    for number, (dilation, ahead) in enumerate(context):
        y = layers.Dropout(dropout)(x)
        y = _convolve(y, x.shape[-1], 3, f"context{number}", dilation=dilation)
        x = _add_input(x, y, (2 - ahead) * dilation, ahead * dilation)
    x = layers.Dropout(dropout)(x)
    logit = layers.Conv2D(1, 1, name="logit")(x)
    probability = layers.Activation("sigmoid", name="probability")(layers.Reshape((-1, 1))(logit))
    return keras.Model(series, probability, name="beat_tcn")


def _convolve(
    x: keras.KerasTensor, filters: int, kernel: int, name: str, stride: int = 1, dilation: int = 1
) -> keras.KerasTensor:
    x = layers.Conv2D(
        filters, (1, kernel), (1, stride), dilation_rate=(1, dilation), use_bias=False, name=name
    )(x)
    return layers.ReLU()(layers.BatchNormalization(momentum=0.95)(x))


def _add_input(
    x: keras.KerasTensor, y: keras.KerasTensor, before: int, after: int
) -> keras.KerasTensor:
    return layers.Add()([layers.Cropping2D(((0, 0), (before, after)))(x), y])


def _check_reach(points: int, encoder: Sequence[Stage], context: Sequence[Stage]) -> None:
    reach, jump = 1, 1
    for _, kernel, stride in encoder:
        reach += (kernel - 1) * jump
        jump *= stride
    if jump != POINTS_PER_MINUTE:
        raise InputError(f"the encoder's strides multiply to {jump}, not {POINTS_PER_MINUTE}")
    minutes = -(-reach // jump) + sum(2 * dilation for dilation, _ in context)
    if minutes * jump != points:
        raise InputError(
            f"these layers span {minutes} minutes, but past_minutes + 1 + future_minutes"
            f" is {points // jump}"
        )
