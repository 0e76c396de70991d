"""Compares the runs of experiments/search/search.toml with its `base`, over their seeds."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from apnea_tf.evaluation.metrics import minute_metrics
from apnea_tf.evaluation.predictions import Predictions
from apnea_tf.training.runs.finished import find_runs

BASE = "base"
PROTOCOLS = ("subject_cv", "cross_dataset")

BySeed = dict[int, Predictions]


def smoothed(predictions: Predictions) -> Predictions:
    """Each logit averaged with its neighbours', by a quarter, a half and a quarter."""
    return _per_night(
        predictions, lambda z: np.convolve(np.pad(z, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    )


def with_night_mean(predictions: Predictions) -> Predictions:
    """Each logit moved a fifth of the way to its night's mean."""
    return _per_night(predictions, lambda z: 0.8 * z + 0.2 * z.mean())


def ensemble(members: Sequence[Predictions]) -> Predictions:
    """The mean logit. Folds do not depend on the seed, so no member has seen a test subject."""
    return replace(members[0], probabilities=expit(np.mean([_logits(m) for m in members], axis=0)))


def figures(predictions: Predictions) -> NDArray[np.float64]:
    """Accuracy and AUC in percent, as (cohorts, 2)."""
    parts = (predictions.where(predictions.cohort == c) for c in np.unique(predictions.cohort))
    metrics = (minute_metrics(part.labels, part.probabilities) for part in parts)
    return 100 * np.array([(m["accuracy"], m["auc"]) for m in metrics])


def table(variants: dict[str, BySeed]) -> str:
    """Means over seeds. A gain is over the base of the same seed, with every cohort equal."""
    base = variants[BASE]
    rows = variants | {
        "base, smoothed": {seed: smoothed(p) for seed, p in base.items()},
        "base, with the night's mean": {seed: with_night_mean(p) for seed, p in base.items()},
        "base, ensemble of the seeds": dict.fromkeys(base, ensemble(list(base.values()))),
    }
    cohorts = np.unique(next(iter(base.values())).cohort)
    heads = ["Change", "Seeds", *cohorts, "Accuracy gain (range)", "AUC gain"]
    lines = [heads, ["---"] * len(heads)]
    marks = {seed: figures(predictions) for seed, predictions in base.items()}
    for name in sorted(rows, key=lambda name: name != BASE):
        seeds = sorted(rows[name].keys() & base.keys())
        own = np.array([figures(rows[name][seed]) for seed in seeds])
        accuracy, auc = (own - [marks[seed] for seed in seeds]).mean(axis=1).T
        gains = [
            f"{accuracy.mean():+.1f} ({accuracy.min():+.1f} to {accuracy.max():+.1f})",
            f"{auc.mean():+.1f}",
        ]
        means = [f"{value:.1f}" for value in own[..., 0].mean(axis=0)]
        lines.append([name, str(len(seeds)), *means, *(["", ""] if name == BASE else gains)])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _logits(predictions: Predictions) -> NDArray[np.float64]:
    return logit(predictions.probabilities.astype(np.float64).clip(1e-7, 1 - 1e-7))


def _per_night(
    predictions: Predictions, change: Callable[[NDArray[np.float64]], NDArray[np.float64]]
) -> Predictions:
    nights = pd.Series(_logits(predictions)).groupby([predictions.cohort, predictions.night])
    changed = nights.transform(lambda night: change(night.to_numpy()))
    return replace(predictions, probabilities=expit(changed.to_numpy()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, help="the folder that `apnea-tf train --out` filled")
    folder = parser.parse_args().runs
    for protocol in PROTOCOLS:
        variants: dict[str, BySeed] = defaultdict(dict)
        for run in find_runs(folder):
            if run.protocol == protocol:
                variants[run.label][run.seed] = run.predictions()
        if BASE not in variants:
            sys.exit(f"error: {folder} has no finished {protocol} run of {BASE}")
        print(f"`{protocol}`\n\n{table(variants)}\n")


if __name__ == "__main__":
    main()
