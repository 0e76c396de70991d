"""The project's own model: a small fully convolutional network over the beat series.

Strided convolutions turn 128 points a minute into 8, and dilated ones find the apnea cycle in them
over five minutes. Their mean is a minute's vector, which further dilated convolutions weigh against
its neighbours. No layer pads, so a minute's output is the same from one window, from the whole
night, and from a device that computes each column once.

Kernels are (1, k) because the converter wraps every Conv1D in reshapes.
"""

import math
from collections.abc import Sequence

import keras
from keras import layers

from apnea_tf.errors import InputError
from apnea_tf.features.beat_series import POINTS_PER_MINUTE

Stage = Sequence[int]

ENCODER = (
    (24, 8, 4, 1),
    (32, 4, 2, 1),
    (40, 4, 2, 1),  # 8 points a minute
    (40, 3, 1, 1),
    (40, 3, 1, 2),
    (40, 3, 1, 4),
    (40, 3, 1, 8),
)
CONTEXT = ((1, 1), (2, 1), (4, 0))


def beat_tcn(
    input_shape: tuple[int, int],
    encoder: Sequence[Stage] = ENCODER,
    context: Sequence[Stage] = CONTEXT,
    dropout: float = 0.1,
) -> keras.Model:
    """Build the network for windows of `input_shape`; it accepts any longer run of whole minutes.

    Args:
        input_shape: Points and channels of one minute's window.
        encoder: (filters, kernel, stride, dilation) of each stage. A stage of stride 1 that keeps
            the width is residual. What the strides leave of a minute's 128 points is averaged.
        context: (dilation, taps ahead) of each residual block of three taps. With 1 tap ahead the
            block is centred; with 0 it looks only at the past, which adds no delay.
        dropout: Rate on the minute vectors.
    """
    return series_tcn("beat", POINTS_PER_MINUTE, input_shape, encoder, context, dropout)


def series_tcn(
    kind: str,
    per_minute: int,
    window_shape: tuple[int, int],
    encoder: Sequence[Stage],
    context: Sequence[Stage],
    dropout: float,
) -> keras.Model:
    """The layers of `beat_tcn` over any `kind` of series, with `per_minute` points a minute."""
    points, channels = window_shape
    pool = _pool_size(points, per_minute, encoder, context)
    series = keras.Input((None, channels), name=f"{kind}_series")
    x = layers.Reshape((1, -1, channels))(series)
    for number, (filters, kernel, stride, dilation) in enumerate(encoder):
        y = _convolve(x, filters, kernel, f"encoder{number}", stride, dilation)
        if stride == 1 and filters == x.shape[-1]:
            y = _add_input(x, y, kernel // 2 * dilation, (kernel - 1) // 2 * dilation)
        x = y
    if pool > 1:
        x = layers.AveragePooling2D((1, pool))(x)
    for number, (dilation, ahead) in enumerate(context):
        y = layers.Dropout(dropout)(x)
        y = _convolve(y, x.shape[-1], 3, f"context{number}", dilation=dilation)
        x = _add_input(x, y, (2 - ahead) * dilation, ahead * dilation)
    x = layers.Dropout(dropout)(x)
    logit = layers.Conv2D(1, 1, name="logit")(x)
    probability = layers.Activation("sigmoid", name="probability")(layers.Reshape((-1, 1))(logit))
    return keras.Model(series, probability, name=f"{kind}_tcn")


def _convolve(
    x: keras.KerasTensor, filters: int, kernel: int, name: str, stride: int = 1, dilation: int = 1
) -> keras.KerasTensor:
    x = layers.Conv2D(
        filters, (1, kernel), (1, stride), dilation_rate=(1, dilation), use_bias=False, name=name
    )(x)
    return layers.ReLU()(layers.BatchNormalization()(x))


def _add_input(
    x: keras.KerasTensor, y: keras.KerasTensor, before: int, after: int
) -> keras.KerasTensor:
    return layers.Add()([layers.Cropping2D(((0, 0), (before, after)))(x), y])


def _pool_size(
    points: int, per_minute: int, encoder: Sequence[Stage], context: Sequence[Stage]
) -> int:
    """The encoder's outputs in a minute. Also checks that the layers span exactly one window."""
    reach, jump = 1, 1
    for _, kernel, stride, dilation in encoder:
        reach += (kernel - 1) * dilation * jump
        jump *= stride
    if per_minute % jump:
        raise InputError(
            f"the encoder's strides multiply to {jump}, which does not divide {per_minute}"
        )
    reach += per_minute - jump
    minutes = math.ceil(reach / per_minute) + sum(2 * dilation for dilation, _ in context)
    if minutes * per_minute != points:
        raise InputError(
            f"these layers span {minutes} minutes, but past_minutes + 1 + future_minutes"
            f" is {points // per_minute}"
        )
    return per_minute // jump
