"""Training batches for `wave_tcn`: random stretches of nights, altered as sleepers differ."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from apnea_tf.features.wave_series import ECG_CHANNELS, OFF, POINTS_PER_MINUTE, SILENT
from apnea_tf.training.pipeline.labelled_steps import Examples
from apnea_tf.training.spec.crop_settings import CropSettings

Floats = NDArray[np.float32]

_BEAT_HEIGHT, _SHORTEST_BEAT_POINTS = 0.1, 7  # a power of 1.6 times the usual one; 0.35 s
_LEVEL_BEATS = 121  # The heart's level is its mean over about two cycles of apnea.


def wave_crop_batches(
    examples: Examples, settings: CropSettings, batch_size: int, seed: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield (series, labels, weights) for ever. Only the examples' own minutes have weight."""
    rng = np.random.default_rng(seed)
    while True:
        rows = rng.integers(len(examples), size=batch_size)
        crops = [_crop(examples, row, settings, rng) for row in rows]
        series, labels, weights = map(np.stack, zip(*crops, strict=True))
        yield series, labels[..., None], weights


def _crop(
    examples: Examples, row: int, settings: CropSettings, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """A stretch around one example. A warped minute has the label of the one at its middle."""
    number, count = examples.night_numbers[row], settings.minutes
    night, mask = examples.nights[number], examples.masks[number]
    frames, speed = night.frames, np.exp(rng.uniform(-settings.warp, settings.warp))
    start = examples.steps[row] + 0.5 - speed * (count // 2 + 0.5)
    middles = np.floor(start + speed * (np.arange(count) + 0.5)).astype(np.intp)
    weights = mask.take(middles, mode="clip") & (middles >= 0) & (middles < len(mask))
    labels = night.labels.take(middles, mode="clip") == 1

    offsets = np.arange(*POINTS_PER_MINUTE * np.array([-frames.before, count + frames.after]))
    points = (start + frames.before) * POINTS_PER_MINUTE + speed * offsets
    source = np.asarray(frames.values).reshape(-1, frames.values.shape[-1])
    if source.shape[1] == ECG_CHANNELS:  # Beside belts the rhythm counts for little.
        points = with_swings_scaled(source[:, 0], points, np.exp(rng.normal(0, settings.step_gain)))
    series = _altered(source, points, settings, rng)
    return series, labels.astype(np.float32), weights.astype(np.float32)


def with_swings_scaled(
    qrs: Floats, points: NDArray[np.float64], factor: float
) -> NDArray[np.float64]:
    """Move `points` so that, read there, the heart swings `factor` times as far about its level.

    People differ in how strongly the heart answers an apnea.
    """
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    first, last = np.clip(points[[0, -1]], 0, len(qrs)).astype(np.intp)
    stretch = qrs[first:last]
    peaks, _ = find_peaks(stretch, _BEAT_HEIGHT, distance=_SHORTEST_BEAT_POINTS)
    if len(peaks) < _LEVEL_BEATS:
        return points
    # A parabola's top places a beat between the points.
    before, top, after = (stretch[peaks + side].astype(np.float64) for side in (-1, 0, 1))
    beats = first + peaks + (after - before) / (2 * np.maximum(2 * top - before - after, 1e-6))
    intervals = np.diff(beats)
    # A gap or a missed beat is no swing.
    usual = np.median(intervals)
    plain = intervals.clip(0.6 * usual, 1.4 * usual)
    change = (factor - 1) * (plain - uniform_filter1d(plain, _LEVEL_BEATS))
    shifts = np.r_[0, np.cumsum(change.clip(-intervals / 2, intervals / 2))]
    shifts -= shifts.mean()
    return points - np.interp(points, beats + shifts, shifts)


def _altered(
    source: Floats, points: NDArray[np.float64], settings: CropSettings, rng: np.random.Generator
) -> Floats:
    """The rows of `source` at the fractional `points`, with other sizes and with sensors lost."""
    # A beat is three points wide, so the nearest point would change its size more than a breath.
    rows = np.floor(points).astype(np.intp)
    series, ahead = (source.take(at, axis=0, mode="clip") for at in (rows, rows + 1))
    on = np.minimum(series, ahead) > OFF
    series += (ahead - series) * (points - rows).astype(np.float32)[:, None]
    # The series holds the square root of a size.
    gains = np.exp(rng.normal(0, settings.gain / 2, series.shape[1])).astype(np.float32)
    series = np.minimum(SILENT + (series - SILENT) * gains, 1)

    sensors = range(ECG_CHANNELS, series.shape[1])
    for column in sensors:
        if rng.random() < settings.sensor_off:
            on[:, column] = False
    for columns in (slice(ECG_CHANNELS), *sensors):
        if rng.random() < settings.gaps:
            first = rng.integers(len(series))
            on[first : first + rng.integers(3 * POINTS_PER_MINUTE), columns] = False
    return np.where(on, series, np.float32(OFF))
