"""The simplest rival of each source's network, on the folds of an exported `any_sensor`.

Each rival sees a few plain figures for each of the nine minutes around the one that it labels.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from apnea_tf import atomic
from apnea_tf.datasets.records import pad_labels
from apnea_tf.edge.bundle.held_out import tested_records
from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import load_bundle
from apnea_tf.signals.beats import beat_times
from apnea_tf.signals.seconds import each_second
from benchmarks.nights import RESULTS, add_data_option, labelled_records

Floats = NDArray[np.float64]
Table = tuple[Floats, NDArray[np.int8]]
"""A row of figures, and a label, for each labelled minute."""

_AROUND = 4


def spo2_figures(night: Recording, minutes: int) -> Floats:
    """Its range and spread, and its falls below the last two minutes' highest."""
    percent = _by_second(each_second(night.channels["spo2"], "spo2"), minutes)
    fall = (maximum_filter1d(percent, 121, origin=60) - percent).reshape(minutes, 60)
    own = percent.reshape(minutes, 60)
    return np.column_stack(
        [np.ptp(own, axis=1), own.std(axis=1), fall.max(axis=1), fall.mean(axis=1)]
    )


def airflow_figures(night: Recording, minutes: int) -> Floats:
    """Quantiles of the breaths' size, against the largest of the three minutes around."""
    flow = _by_second(each_second(night.channels["resp_n"], "resp_n"), minutes)
    size = maximum_filter1d(flow, 5) - minimum_filter1d(flow, 5)
    share = size / (maximum_filter1d(uniform_filter1d(size, 10), 181) + 1e-9)
    return np.log(np.quantile(share.reshape(minutes, 60), [0.1, 0.3, 0.5, 0.9], axis=1).T + 0.02)


def beat_figures(night: Recording, minutes: int) -> Floats:
    """The mean interval, and the size of its fast and of its slow changes."""
    beats = beat_times(night)
    rr = np.interp(np.arange(60 * minutes), beats[1:], np.diff(beats).clip(0.3, 2))
    smooth = uniform_filter1d(rr, 9)
    fast, slow = (x.reshape(minutes, 60).std(axis=1) for x in (rr - smooth, smooth))
    return np.column_stack([rr.reshape(minutes, 60).mean(axis=1), fast, slow, slow / (fast + 1e-3)])


def _trees() -> Any:
    return HistGradientBoostingClassifier(early_stopping=False, random_state=0)


def _logistic() -> Any:
    return make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))


RIVALS: dict[str, tuple[str, Callable[[Recording, int], Floats], Callable[[], Any]]] = {
    "beats": ("ecg", beat_figures, _trees),
    "spo2": ("spo2", spo2_figures, _trees),
    "resp": ("resp_n", airflow_figures, _logistic),
}
"""By source: the channel, the figures and the learner."""


def table(source: str, night: Recording) -> Table:
    """The rival's view of a labelled night."""
    labels = pad_labels([] if night.labels is None else night.labels, night.whole_minutes)
    figures = np.pad(RIVALS[source][1](night, len(labels)), ((_AROUND, _AROUND), (0, 0)), "edge")
    rows = sliding_window_view(figures, 2 * _AROUND + 1, axis=0).reshape(len(labels), -1)
    return rows[labels >= 0], labels[labels >= 0]


def fitted(source: str, tables: Iterable[Table]) -> Any:
    """The rival, trained."""
    return RIVALS[source][2]().fit(*map(np.concatenate, zip(*tables, strict=True)))


def cross_validated(
    source: str, tables: dict[str, Table], folds: Iterable[Sequence[str]]
) -> dict[str, dict[str, float]]:
    """By cohort, the rival's accuracy on the nights that each fold tests."""
    right: dict[str, list[NDArray[np.bool_]]] = {}
    for tested in folds:
        model = fitted(source, (own for key, own in tables.items() if key not in tested))
        for key in tested:
            rows, labels = tables[key]
            right.setdefault(key.partition("/")[0], []).append(model.predict(rows) == labels)
    pooled = {cohort: np.concatenate(parts) for cohort, parts in right.items()}
    return {c: {"minutes": len(own), "accuracy": float(own.mean())} for c, own in pooled.items()}


def _by_second(values: Floats, minutes: int) -> Floats:
    there = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(60 * minutes), there, values[there])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bundle", type=Path, default=Path("bundles/any_sensor"))
    add_data_option(parser)
    options = parser.parse_args()
    bundle, records = load_bundle(options.bundle), labelled_records(options.data)
    results = {}
    for source, network in {"beats": bundle, **bundle.branches}.items():
        folds = list(tested_records(network).values())
        channel = {RIVALS[source][0]}
        tables = {key: table(source, records[key].load(channel)) for keys in folds for key in keys}
        results[source] = cross_validated(source, tables, folds)
        for cohort, own in results[source].items():
            print(f"{source}, {cohort}: {own['accuracy']:.2%} of {own['minutes']:,} minutes")
    atomic.write_json(RESULTS / "rivals.json", results)


if __name__ == "__main__":
    main()
