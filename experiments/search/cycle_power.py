"""beat_tcn with four more input channels: the power of the heart rate's swing at four periods."""

from typing import Any

import keras
import numpy as np
from keras import layers
from numpy.typing import NDArray

from apnea_tf.features.beat_series import POINTS_PER_MINUTE, SWING
from apnea_tf.models.beat_tcn import beat_tcn

_PERIODS_S = np.array([28.0, 40.0, 58.0, 85.0])
_POOL = 8
_TAPS = 49  # three minutes


def beat_tcn_with_cycle_power(input_shape: tuple[int, int], **options: Any) -> keras.Model:
    points, channels = input_shape
    series = keras.Input((None, channels))
    pooled = layers.AveragePooling1D(_POOL)(series)
    cosine, sine = (_filter(pooled, wave) for wave in _wavelets(channels))
    power = layers.Add()([layers.Multiply()([part, part]) for part in (cosine, sine)])
    power = layers.UpSampling1D(_POOL)(layers.Activation("tanh")(power))
    network = beat_tcn((points, channels + len(_PERIODS_S)), **options)
    return keras.Model(series, network(layers.Concatenate()([series, power])))


def _wavelets(channels: int) -> NDArray[np.float64]:
    """Cosine and sine kernels, each (taps, channels, periods). A swing of size 1 has power 4."""
    time_s = (np.arange(_TAPS) - _TAPS // 2) * 60 * _POOL / POINTS_PER_MINUTE
    angle = 2 * np.pi * time_s[:, None] / _PERIODS_S
    window = np.hanning(_TAPS)[:, None]
    kernels = np.zeros((2, _TAPS, channels, len(_PERIODS_S)))
    kernels[:, :, SWING] = 4 * window / window.sum() * [np.cos(angle), np.sin(angle)]
    return kernels


def _filter(x: keras.KerasTensor, kernel: NDArray[np.float64]) -> keras.KerasTensor:
    layer = layers.Conv1D(kernel.shape[-1], _TAPS, padding="same", use_bias=False, trainable=False)
    y = layer(x)
    layer.set_weights([kernel])
    return y
