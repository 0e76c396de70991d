"""Labelled steps picked from prepared nights. Their windows are cut only when asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.evaluation.predictions import Predictions
from apnea_tf.features import FeatureSettings
from apnea_tf.features.cache import PreparedNight


@dataclass(frozen=True, eq=False)
class Examples:
    """The steps where `masks` is true, as rows: night after night, and in time within a night."""

    features: FeatureSettings
    nights: Sequence[PreparedNight]
    masks: Sequence[NDArray[np.bool_]]

    def __len__(self) -> int:
        return len(self.steps)

    @cached_property
    def steps(self) -> NDArray[np.intp]:
        """Each row's step within its night."""
        return _join([np.flatnonzero(mask) for mask in self.masks], np.intp)

    @cached_property
    def night_numbers(self) -> NDArray[np.intp]:
        """Each row's place in `nights`."""
        counts = np.array([mask.sum() for mask in self.masks], np.intp)
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def labels(self) -> NDArray[np.int8]:
        pairs = zip(self.nights, self.masks, strict=True)
        return _join([night.labels[mask] for night, mask in pairs], np.int8)

    def windows(self, rows: ArrayLike) -> NDArray[np.float32]:
        """The model's input for each of `rows`, as (rows, points, channels)."""
        chosen = np.asarray(rows, np.intp)
        numbers, steps = self.night_numbers[chosen], self.steps[chosen]
        batch = np.empty((len(chosen), *self.features.window_shape), np.float32)
        for number in np.unique(numbers):
            here = numbers == number
            batch[here] = self.nights[number].frames.windows(steps[here])
        return batch

    def sample(self, count: int, seed: int = 0) -> "Examples":
        """At most `count` of the rows, drawn at random."""
        if count >= len(self):
            return self
        rows = np.random.default_rng(seed).choice(len(self), count, replace=False)
        masks = [np.zeros_like(mask) for mask in self.masks]
        for number, mask in enumerate(masks):
            mask[self.steps[rows[self.night_numbers[rows] == number]]] = True
        return select(self.features, self.nights, masks)

    def with_probabilities(self, probabilities: ArrayLike) -> Predictions:
        def per_row(field: str) -> NDArray[np.str_]:
            names = [getattr(night.record, field) for night in self.nights]
            return np.array(names, np.str_)[self.night_numbers]

        return Predictions(
            labels=self.labels,
            probabilities=np.asarray(probabilities, np.float32).reshape(len(self)),
            night=per_row("name"),
            subject=per_row("subject"),
            cohort=per_row("cohort"),
            step=self.steps,
            step_s=self.features.step_s,
        )


def select(
    features: FeatureSettings, nights: Sequence[PreparedNight], masks: Sequence[NDArray[np.bool_]]
) -> Examples:
    """Examples that hold only the nights with a chosen step, so no other can be read by mistake."""
    used = [number for number, mask in enumerate(masks) if mask.any()]
    return Examples(features, [nights[i] for i in used], [masks[i] for i in used])


def _join(parts: list[NDArray[Any]], dtype: type) -> NDArray[Any]:
    return np.concatenate([np.empty(0, dtype), *parts])
