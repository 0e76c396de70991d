"""The simplest rival on ECG-derived breathing, by `loso` on the eight nights with respiration.

It is a logistic regression on ten numbers: five quantiles of the breaths' depth in a minute, and
five of the minute before, as a label is about its minute's start.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from apnea_tf.atomic import write_json
from apnea_tf.features.beat_series import BEAT_CHANNELS
from apnea_tf.features.cache import PreparedNight, prepare
from apnea_tf.training.pipeline.cohorts import describe_input, open_records, usable_records
from apnea_tf.training.spec.experiment import load_experiments
from apnea_tf.training.spec.protocols import taking_part

RESULTS = Path(__file__).parent / "results" / "waveform_rivals.json"
DEPTH_CHANNEL = BEAT_CHANNELS + 1


def _quantiles(night: PreparedNight) -> np.ndarray:
    values, labelled = night.frames.values, night.frames.before + np.flatnonzero(night.labels >= 0)
    depth = values[..., DEPTH_CHANNEL]
    minutes = np.quantile(depth, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1).T
    return np.hstack([minutes[labelled - 1], minutes[labelled]])


def rival(data: Path | None) -> dict[str, Any]:
    """The pooled figures of the regression."""
    (experiment,) = load_experiments("beat_tcn_edr")
    usable = usable_records(experiment, [open_records("apnea-ecg", data)], rendered=True)
    records = taking_part("loso", usable)
    nights = prepare(records, experiment.features, workers=1)
    inputs = [_quantiles(night) for night in nights]
    apnea = np.concatenate([night.labels[night.labels >= 0] for night in nights])
    probabilities = cross_val_predict(
        make_pipeline(StandardScaler(), LogisticRegression(max_iter=500)),
        np.vstack(inputs),
        apnea,
        groups=np.repeat([record.subject for record in records], [len(x) for x in inputs]),
        cv=LeaveOneGroupOut(),
        method="predict_proba",
    )[:, 1]
    return {
        "input": describe_input(records),
        "minutes": len(apnea),
        "accuracy": round(float(np.mean((probabilities >= 0.5) == apnea)), 4),
        "auc": round(float(roc_auc_score(apnea, probabilities)), 4),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a root with a folder per dataset")
    data = parser.parse_args().data
    results = {"edr": rival(data)}
    print(*(f"{name}: {figures}" for name, figures in results.items()), sep="\n")
    write_json(RESULTS, results)


if __name__ == "__main__":
    main()
