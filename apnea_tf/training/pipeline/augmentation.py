"""Random changes to training windows, after Kolhar et al. (2025)."""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.training.spec.experiment import Augmentation


def augment(windows: NDArray[np.float32], settings: Augmentation, rng: np.random.Generator) -> None:
    """Alter a batch of shape (windows, points, channels) in place. No window changes length."""
    points = windows.shape[1]
    centre, grid = (points - 1) / 2, np.arange(points)

    def drawn(amount: float) -> bool:
        return amount > 0 and rng.random() < settings.probability

    for window in windows:
        if drawn(settings.time_stretch):
            speed = 1 + rng.uniform(-settings.time_stretch, settings.time_stretch)
            for channel in window.T:
                channel[:] = np.interp(centre + (grid - centre) * speed, grid, channel, 0, 0)
        if drawn(settings.amplitude_scale):
            window *= 1 + rng.uniform(-settings.amplitude_scale, settings.amplitude_scale)
        if drawn(settings.noise_sd):
            window += settings.noise_sd * rng.standard_normal(window.shape, np.float32)
        if drawn(settings.crop):
            lost = int(rng.uniform(0, settings.crop) * points)
            start = int(rng.integers(lost + 1))
            window[:start] = 0
            window[points - lost + start :] = 0
