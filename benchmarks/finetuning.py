"""`beat_tcn`, which knows only Apnea-ECG, fine-tuned on some HuGCDN people and tested on the rest.

The 30 people are every second one in order of their share of apnea minutes, and the 10 are every
third of those. The other 31 are the test for both, and choose nothing.
"""

import argparse
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import apnea_tf
from apnea_tf import atomic
from apnea_tf.datasets import Record, hugcdn, open_cohort
from apnea_tf.edge.bundle.finetune.run import finetune
from apnea_tf.edge.bundle.finetune.words import verdict
from apnea_tf.evaluation.metrics import evaluate
from apnea_tf.evaluation.predictions import Predictions, concatenate
from apnea_tf.evaluation.scored_nights import compare_night, load_night
from apnea_tf.features.cache import prepare
from apnea_tf.scoring.bundle import Bundle, load_bundle
from apnea_tf.training.fit.fitting import fit
from apnea_tf.training.pipeline.labelled_steps import Examples, select
from apnea_tf.training.spec.experiment import change, load_experiments
from apnea_tf.training.spec.profiles import Limits
from apnea_tf.training.spec.protocols import apnea_share
from benchmarks.nights import RESULTS, add_data_option

START = "beat_tcn"
STEPS_FROM_NOTHING = 1750  # those of one of beat_tcn's own members


def scored(bundle: Bundle, records: Sequence[Record]) -> Predictions:
    nights = (compare_night(own, apnea_tf.score(load_night(own), bundle)) for own in records)
    return concatenate([night.minutes for night in nights])


def figures(minutes: Predictions, threshold: float = 0.5) -> dict[str, Any]:
    return evaluate(minutes, threshold=threshold)["minute"]


def best_threshold(minutes: Predictions) -> float:
    candidates = np.arange(0.05, 0.96, 0.01)
    right = [np.mean((minutes.probabilities >= each) == minutes.labels) for each in candidates]
    return float(candidates[np.argmax(right)])


def from_nothing(learning: Sequence[Record], tested: Sequence[Record]) -> Predictions:
    """One float network of the same design."""
    design = change(load_experiments(START)[0], "recipe.members=1", "recipe.student=none")

    def examples(records: Sequence[Record]) -> Examples:
        nights = prepare(records, design.features)
        return select(design.features, nights, [night.labels >= 0 for night in nights])

    trained = fit(design, examples(learning), examples([]), Limits(STEPS_FROM_NOTHING), seed=0)
    test = examples(tested)
    return test.with_probabilities(trained.predict(test))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    records = open_cohort(hugcdn.NAME, parser.parse_args().data)
    records.sort(key=lambda own: (apnea_share(np.asarray(own.load(()).labels)), own.name))
    tested, start = records[::2], load_bundle(START)
    before = scored(start, tested)
    results: dict[str, Any] = {"tested_people": len(tested), "start": figures(before)}
    for learning in (records[1::2][1::3], records[1::2]):
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            found = finetune(start, learning, Path(folder, "tuned"))
            cpu_s = round(time.process_time() - began)
            tuned = figures(scored(load_bundle(Path(folder, "tuned")), tested))
        results[f"people_{len(learning)}"] = {
            "threshold_alone": figures(before, best_threshold(scored(start, learning))),
            "fine_tuned": tuned,
            "from_nothing": figures(from_nothing(learning, tested)),
            "verdict": verdict(found),
            "new_weights": found["networks"]["beats"]["new_weights"],
            "cpu_s": cpu_s,
        }
    print(results)
    atomic.write_json(RESULTS / "finetuning.json", results)


if __name__ == "__main__":
    main()
