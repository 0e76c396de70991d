"""The four plots of an evaluation, as points in percent of a square. The template draws them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.evaluation.predictions import Predictions

Floats = NDArray[np.float64]

_ROC_POINTS = 200
_BINS = 10
_FEWEST_IN_A_BIN = 5


@dataclass(frozen=True)
class Axis:
    title: str
    low: float = 0.0
    high: float = 1.0
    step: float = 0.25

    def percent(self, values: ArrayLike) -> Floats:
        return np.round(100 * (np.asarray(values) - self.low) / (self.high - self.low), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        values = np.arange(self.low, self.high + self.step / 2, self.step)
        return [(float(self.percent(value)), f"{value:g}") for value in values]


@dataclass(frozen=True)
class Plot:
    """Points are in the axes' units. A dot has a label, which shows under the pointer."""

    title: str
    caption: str
    x: Axis
    y: Axis
    line: Sequence[tuple[float, float]] = ()
    dots: Sequence[tuple[float, float, str]] = ()
    guides: Sequence[Sequence[tuple[float, float]]] = field(default_factory=list)

    def path(self, points: Sequence[tuple[float, float]]) -> str:
        return " ".join(f"{self.x.percent(x):g},{100 - self.y.percent(y):.2f}" for x, y in points)


_DIAGONAL = [(0.0, 0.0), (1.0, 1.0)]


def roc(minutes: Predictions, threshold: float) -> Plot | None:
    """None for minutes of one class."""
    apnea, normal = (np.sort(minutes.probabilities[minutes.labels == label]) for label in (1, 0))
    if not (len(apnea) and len(normal)):
        return None

    def point(cut: float) -> tuple[float, float]:
        false, true = (1 - float(own.searchsorted(cut)) / len(own) for own in (normal, apnea))
        return false, true

    cuts = np.quantile(minutes.probabilities, np.linspace(0, 1, _ROC_POINTS))
    return Plot(
        "ROC curve",
        f"The dot is the model's threshold, {threshold:g}.",
        Axis("Share of normal minutes called apnea"),
        Axis("Share of apnea minutes found"),
        line=[point(cut) for cut in sorted({*cuts, threshold, math.inf})],
        dots=[(*point(threshold), f"Threshold {threshold:g}")],
        guides=[_DIAGONAL],
    )


def calibration(scored: Predictions) -> Plot:
    """Of the minutes that have a probability."""
    bins = np.minimum(scored.probabilities * _BINS, _BINS - 1).astype(int)
    groups = (scored.where(bins == number) for number in range(_BINS))
    dots = [
        (float(own.probabilities.mean()), float(own.labels.mean()), f"{len(own):,} minutes")
        for own in groups
        if len(own) >= _FEWEST_IN_A_BIN
    ]
    return Plot(
        "Calibration",
        "Above the dashed line, the model gives apnea too low a probability.",
        Axis("The model's probability"),
        Axis("Share that the scorer marked"),
        line=[(x, y) for x, y, _ in dots],
        dots=dots,
        guides=[_DIAGONAL],
    )


def agreement(what: str, nights: Sequence[tuple[float, float, str]]) -> list[Plot]:
    """A scatter and a Bland-Altman plot, from each night's true value, estimate and name."""
    true, estimated = np.array([night[:2] for night in nights]).T
    error, names = estimated - true, [night[2] for night in nights]
    top, step = _round_up(max(true.max(), estimated.max()), 5)
    levels, caption = [float(error.mean())], "The dashed line is the difference."
    if len(error) > 1:
        levels += [levels[0] + side * 1.96 * float(error.std(ddof=1)) for side in (-1, 1)]
        caption = "Dashed: the mean difference, {:+.1f}, and its 95% limits, {:+.1f} and {:+.1f}."
    reach, rise = _round_up(float(np.abs([*error, *levels]).max()), 3)
    return [
        Plot(
            f"{what}, night by night",
            "Under the dashed line, the model reads too low.",
            Axis("The scorer's", 0, top, step),
            Axis("The model's", 0, top, step),
            dots=nights,
            guides=[[(0, 0), (top, top)]],
        ),
        Plot(
            f"{what}: Bland-Altman plot",
            caption.format(*levels),
            Axis("Mean of the two", 0, top, step),
            Axis("The model's minus the scorer's", -reach, reach, rise),
            dots=list(zip((true + estimated) / 2, error, names, strict=True)),
            guides=[[(0, level), (top, level)] for level in levels],
        ),
    ]


def _round_up(value: float, most_steps: int) -> tuple[int, int]:
    """An end for an axis that holds `value`, and the step between its ticks."""
    steps = (size * 10**power for power in range(9) for size in (1, 2, 5))
    step = next(step for step in steps if value <= step * most_steps)
    return step * max(1, math.ceil(value / step)), step
