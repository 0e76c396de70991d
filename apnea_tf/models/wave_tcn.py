"""A waveform network that fits a microcontroller: `beat_tcn`'s layers over the wave series.

Strided convolutions turn 1,200 points a minute into 20, each about a breath long, and dilated ones
follow those over a minute and a half. The rest weighs a minute against its neighbours.
"""

from collections.abc import Sequence

import keras

from apnea_tf.features.wave_series import POINTS_PER_MINUTE
from apnea_tf.models.beat_tcn import Stage, series_tcn

ENCODER = (
    (16, 10, 5, 1),
    (24, 4, 2, 1),
    (32, 4, 2, 1),
    (32, 6, 3, 1),  # 20 points a minute
    (32, 3, 1, 1),
    (32, 3, 1, 2),
    (32, 3, 1, 4),
    (32, 3, 1, 8),
)
CONTEXT = ((1, 1), (2, 0))


def wave_tcn(
    input_shape: tuple[int, int],
    encoder: Sequence[Stage] = ENCODER,
    context: Sequence[Stage] = CONTEXT,
    dropout: float = 0.1,
) -> keras.Model:
    """Build the network. The arguments are those of `beat_tcn`."""
    return series_tcn("wave", POINTS_PER_MINUTE, input_shape, encoder, context, dropout)
