"""Training batches for series models: random stretches of nights, altered as people differ."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.events import labels_from_events
from apnea_tf.datasets.faults import scaled_breaths
from apnea_tf.errors import InputError
from apnea_tf.features.beat_series import (
    FLAG,
    LEVEL,
    NO_BEATS,
    POINTS_PER_MINUTE,
    STEP,
    STEP_SIZE,
    SWING,
    SWING_SIZE,
    BeatSeries,
    beat_channels,
)
from apnea_tf.features.sensor_series import SensorSeries
from apnea_tf.features.sensors import PAIRS, SENSOR_CHANNELS, SENSOR_OFF, on_grid
from apnea_tf.training.pipeline.damage import damaged_beats, damaged_sensor, made_events
from apnea_tf.training.spec.crop_settings import CropSettings

if TYPE_CHECKING:
    from apnea_tf.features.cache import PreparedNight

Floats = NDArray[np.float32]
Series = BeatSeries | SensorSeries

_SETTLING_MINUTES = 3  # that running means need on each side of a remade stretch


def crop_batches(
    nights: Sequence["PreparedNight"],
    masks: Sequence[NDArray[np.bool_]],
    features: Series,
    settings: CropSettings,
    batch_size: int,
    seed: int,
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield (series, labels, weights) for ever. Only labels where `masks` is true have weight."""
    if settings.made_events and (features.beats or "spo2" in features.sensors):
        raise InputError("crops.made_events alters only breathing, so the model may read no more")
    rng = np.random.default_rng(seed)
    usable = [mask & (night.labels >= 0) for night, mask in zip(nights, masks, strict=True)]
    odds = np.array([settings.cohort_weights.get(night.record.cohort, 1.0) for night in nights])
    odds *= [mask.sum() for mask in usable]
    while True:
        chosen = rng.choice(len(nights), batch_size, p=odds / odds.sum())
        crops = [_crop(nights[i], usable[i], features, settings, rng) for i in chosen]
        series, labels, weights = (np.stack(part) for part in zip(*crops, strict=True))
        yield np.ascontiguousarray(series), labels[..., None], weights


def _crop(
    night: "PreparedNight",
    usable: NDArray[np.bool_],
    features: Series,
    settings: CropSettings,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    frames, count = night.frames, settings.minutes
    speed = np.exp(rng.uniform(-settings.warp, settings.warp))
    start = float(rng.choice(np.flatnonzero(usable)) - count // 2)

    # Positions are in minutes of the night. Its padding is "no signal", so clipping extends that.
    span = (frames.before + count + frames.after) * POINTS_PER_MINUTE
    position = start + speed * ((np.arange(span) + 0.5) / POINTS_PER_MINUTE - frames.before)
    source = np.asarray(frames.values).reshape(-1, frames.values.shape[-1])
    rows = ((position + frames.before) * POINTS_PER_MINUTE).astype(np.intp)
    series = np.asfortranarray(source.take(rows, axis=0, mode="clip"))  # worked on by channel
    apnea = night.labels == 1
    if settings.faults or settings.made_events:
        points = rows - frames.before * POINTS_PER_MINUTE
        apnea = apnea | _remake(series, points, night, features, settings, rng)

    # A warped minute straddles labelled ones and takes from each by its overlap.
    shift = settings.label_shifts_s.get(night.record.cohort, 0.0) / 60
    edges = start - shift + speed * np.arange(count + 1)
    weights, labels = (
        np.diff(np.interp(edges, np.arange(len(usable) + 1), np.r_[0, np.cumsum(marked)])) / speed
        for marked in (usable, usable & apnea)
    )
    labels /= np.maximum(weights, 1e-9)

    if features.kind == "beat_series":
        _vary_heart(series, features, settings, rng)
    if rng.random() < settings.gaps:
        lost = _lose_stretch(series, features, rng).reshape(-1, POINTS_PER_MINUTE)
        weights *= ~lost[frames.before :][:count].all(axis=1)
    off = rng.random(len(features.sensors)) < settings.sensor_off
    if off.all() and not features.beats:
        off[rng.integers(len(off))] = False
    for number in np.flatnonzero(off).tolist():
        series[:, _columns(features, number)] = SENSOR_OFF
    if not features.beats:
        on = (series[:, 1::SENSOR_CHANNELS] > SENSOR_OFF[1]).any(axis=1)
        weights *= on.reshape(-1, POINTS_PER_MINUTE)[frames.before :][:count].mean(axis=1) > 0.5
    return series, labels.astype(np.float32), weights.astype(np.float32)


def _columns(features: Series, sensor_number: int) -> slice:
    first = features.beat_columns + SENSOR_CHANNELS * sensor_number
    return slice(first, first + SENSOR_CHANNELS)


def _remake(
    series: Floats,
    points: NDArray[np.intp],
    night: "PreparedNight",
    features: Series,
    settings: CropSettings,
    rng: np.random.Generator,
) -> NDArray[np.bool_]:
    """Perhaps make `series`, the night's `points`, anew from altered signals.

    Returns:
        For each minute of the night, whether a made event now falls in it.
    """
    first = max(0, points[0] // POINTS_PER_MINUTE - _SETTLING_MINUTES)
    minutes = points[-1] // POINTS_PER_MINUTE + 1 + _SETTLING_MINUTES - first
    start_s, length_s = 60 * first, 60 * minutes
    times_s = (points + 0.5) * (60 / POINTS_PER_MINUTE) - start_s
    damaged, made = rng.random() < settings.faults, np.zeros(len(night.labels), bool)
    if damaged and features.kind == "beat_series":
        beats = night.signals["beats"]
        beats = beats[slice(*np.searchsorted(beats, [start_s, start_s + length_s]))] - start_s
        lead = first * POINTS_PER_MINUTE - min(points[0], first * POINTS_PER_MINUTE)
        grid_s = (np.arange(-lead, minutes * POINTS_PER_MINUTE) + 0.5) * (60 / POINTS_PER_MINUTE)
        channels = beat_channels(damaged_beats(beats, length_s, rng), grid_s, features)
        series[:, : features.beat_columns] = channels[points - first * POINTS_PER_MINUTE + lead]

    gain = None
    if rng.random() < settings.made_events:
        gain, events_s = made_events(length_s, rng)
        made = labels_from_events(events_s + start_s, len(made)) == 1
    for number, sensor in enumerate(features.sensors if damaged or gain is not None else ()):
        values = night.signals.get(sensor, np.empty(0))[start_s : start_s + length_s]
        if not len(values):
            continue
        if damaged:
            values = damaged_sensor(values, sensor, rng)
        if gain is not None:
            # Sensors fall by different amounts: in an obstruction a belt may go on moving.
            values = scaled_breaths(values, gain[: len(values)] ** rng.uniform(0.7, 1.3))
        pairs = PAIRS[features.sensor_form](values, sensor)
        series[:, _columns(features, number)] = on_grid(pairs, times_s)
    return made


def _vary_heart(
    series: Floats, features: BeatSeries, settings: CropSettings, rng: np.random.Generator
) -> None:
    present = series[:, FLAG] > NO_BEATS[FLAG]
    gain = np.exp(rng.normal(0, settings.gain))
    step_gain = gain * np.exp(rng.normal(0, settings.step_gain))
    # Timing errors belong to beats, which come at about every second point.
    noise = rng.standard_normal(len(series) // 2 + 1, np.float32).repeat(2)
    noise = (noise[1:] + noise[:-1]) * (rng.uniform(0, settings.noise) / 2)
    for shape, size, centre, factor, added in (
        (SWING, SWING_SIZE, features.swing_size_centre, gain, noise[1:]),
        (STEP, STEP_SIZE, features.step_size_centre, step_gain, np.diff(noise)),
    ):
        scaled = np.exp(series[:, size] / features.size_gain + centre) * float(factor)
        noisy = np.sqrt(scaled**2 + np.abs(added).mean() ** 2)
        squashed = series[:, shape].clip(-0.9999, 0.9999)
        unsquashed = np.log((1 + squashed) / (1 - squashed)) * scaled / 2  # np.arctanh is slower
        series[:, shape] = np.tanh((unsquashed + features.shape_gain * added) / noisy) * present
        series[:, size] = (features.size_gain * (np.log(noisy) - centre)).clip(-1, 1) * present
    series[:, LEVEL] = (series[:, LEVEL] + rng.normal(0, settings.level)).clip(-1, 1) * present
    if rng.random() < settings.missed_beats:
        missed = (rng.random(len(series) // 4) < rng.uniform(0, 0.04)).repeat(4) & present
        series[missed, FLAG] = 1
        series[missed, STEP] = 0


def _lose_stretch(series: Floats, features: Series, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Blank the start, the end or a few minutes, as in a short recording or a loose lead."""
    cut = int(rng.integers(len(series)))
    inside = slice(cut, cut + int(rng.integers(16, 4 * POINTS_PER_MINUTE)))
    lost = np.zeros(len(series), bool)
    lost[(slice(cut // 2), slice((cut + len(series)) // 2, None), inside)[rng.integers(3)]] = True
    pairs = (series.shape[1] - features.beat_columns) // SENSOR_CHANNELS
    series[lost] = NO_BEATS[: features.beat_columns] + SENSOR_OFF * pairs
    return lost
