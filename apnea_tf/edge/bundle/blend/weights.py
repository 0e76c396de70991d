"""How much each source's logit counts, for every set of sources that can work in a minute."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from apnea_tf.datasets.records import Record
from apnea_tf.scoring.bundle import Blend, Source
from apnea_tf.signals.events import Event

Floats = NDArray[np.float64]

# Minutes of one night are alike, so this many count as one observation against the prior. A few
# people of one clinic then cannot talk the blend into trusting their sensor blindly.
_MINUTES_AS_ONE = 25
_WEIGHT_SD = 0.2
_INTERCEPT_SD = 0.4


@dataclass(frozen=True, eq=False)
class Evidence:
    """A night's labels (-1 for none), and each source's logits from a network blind to it.

    Attributes:
        events: What the rules find with each set of the sources "spo2" and "resp".
    """

    record: Record
    labels: NDArray[np.int8]
    logits: Mapping[str, Floats]
    ahi: float | None = None
    events: Mapping[frozenset[str], Sequence[Event]] = field(default_factory=dict)

    def has(self, sources: Collection[str]) -> bool:
        return set(sources) <= self.logits.keys()


def subsets(sources: Sequence[Source]) -> list[tuple[Source, ...]]:
    """Every set of one or more of them, the smallest first."""
    return [c for count in range(len(sources)) for c in combinations(sources, count + 1)]


def fit_blends(
    nights: Sequence[Evidence], sources: Sequence[Source], known: Sequence[Blend] = ()
) -> tuple[Blend, ...]:
    """A logistic regression for each set, on the minutes in which all of its sources worked.

    Without data a lone source is taken at its word. Several count as their calibrated sum over the
    root of their number, which lies between independent witnesses and copies of one. A row that is
    `known` from other people takes the place of both guesses.
    """
    rows: dict[tuple[Source, ...], Blend] = {}
    for chosen in subsets(sources):
        prior = np.array([1.0, 0.0])
        if old := next((row for row in known if row.weights.keys() == set(chosen)), None):
            prior = np.array([*(old.weights[source] for source in chosen), old.intercept])
        elif len(chosen) > 1:
            alone = [rows[source,] for source in chosen]
            weights = [row.weights[source] for source, row in zip(chosen, alone, strict=True)]
            prior = np.array([*weights, sum(row.intercept for row in alone)]) / len(chosen) ** 0.5
        *weights, intercept = _regress(*_minutes(nights, chosen), prior).tolist()
        rows[chosen] = Blend(weights=dict(zip(chosen, weights, strict=True)), intercept=intercept)
    return tuple(rows.values())


def _minutes(nights: Sequence[Evidence], sources: Sequence[str]) -> tuple[Floats, Floats]:
    tables = [
        np.column_stack([*(night.logits[source] for source in sources), night.labels])
        for night in nights
        if night.has(sources)
    ]
    table = np.concatenate([np.empty((0, len(sources) + 1)), *tables])
    table = table[np.isfinite(table).all(axis=1) & (table[:, -1] >= 0)]
    return table[:, :-1], table[:, -1]


def _regress(logits: Floats, labels: Floats, prior: Floats) -> Floats:
    terms = np.column_stack([logits, np.ones(len(logits))])
    precision = _MINUTES_AS_ONE / np.array([_WEIGHT_SD] * logits.shape[1] + [_INTERCEPT_SD]) ** 2

    def loss_and_gradient(line: Floats) -> tuple[float, Floats]:
        total, pull = terms @ line, precision * (line - prior)
        loss = np.sum(np.logaddexp(0, total) - labels * total) + pull @ (line - prior) / 2
        return float(loss), terms.T @ (expit(total) - labels) + pull

    # No source may count against apnea.
    bounds = [(0.01, None)] * logits.shape[1] + [(None, None)]
    return minimize(loss_and_gradient, prior, jac=True, bounds=bounds).x
