"""Whether each waveform model learns from an ECG that breathes. It needs no real data.

A model trains briefly, by its `quick` recipe, on eight simulated nights, and is tested on three
other simulated people. The cue is known to be there, so a failure lies with the model, its recipe
or the few steps. The breaths are made deeper than any real ECG's, as the published models would
need thousands of steps to find ordinary ones. No figure here is an accuracy.
"""

import argparse
import json
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from apnea_tf.atomic import write_json
from apnea_tf.datasets import unseen_withheld
from apnea_tf.datasets.records import Record
from apnea_tf.datasets.simulate import simulated_cohort
from apnea_tf.features.cache import prepare
from apnea_tf.recording import Recording
from apnea_tf.signals.filters import resample
from apnea_tf.training.fit.fitting import fit
from apnea_tf.training.fit.memory import reuse_freed_memory
from apnea_tf.training.pipeline.labelled_steps import select
from apnea_tf.training.spec.experiment import Experiment, change, for_profile, load_experiments
from apnea_tf.training.spec.profiles import Limits

RESULTS = Path(__file__).parent / "results" / "learning.json"
NIGHT_MINUTES, TEST_WINDOWS = 480, 300
DEEPER = 0.4  # for a breath of one standard deviation: in log size, and in mV of baseline
# With 300 windows, chance gives an AUC within 0.07 of a half.
LEARNS_AUC, LEARNS_MARGIN = 0.8, 0.05
STEPS = 150


def _read_deeper(record: Record, deeper: float, wanted: frozenset[str]) -> Recording:
    night = record.load(wanted | {"resp_c"})
    ecg, belt = night.channels["ecg"], night.channels["resp_c"]
    breath = deeper * resample(belt.samples / belt.samples.std(), belt.fs, ecg.fs)
    ecg = replace(ecg, samples=(ecg.samples * np.exp(breath) + breath).astype(np.float32))
    return replace(night, channels={**night.channels, "ecg": ecg})


def check(experiment: Experiment, steps: int, deeper: float = DEEPER) -> dict[str, Any]:
    """Train for `steps`, test, and give the figures with their verdict."""
    records = [
        replace(one, reader=partial(_read_deeper, one, deeper), recipe=f"{one.recipe} {deeper}")
        for one in simulated_cohort(NIGHT_MINUTES)
    ]
    train, test, nothing = (
        select(experiment.features, nights, [night.labels >= 0 for night in nights])
        for part in ([r for r in records if not r.withheld], unseen_withheld(records), [])
        for nights in [prepare(part, experiment.features, workers=1)]
    )
    test, started = test.sample(TEST_WINDOWS), time.process_time()
    fitted = fit(for_profile(experiment, "quick"), train, nothing, Limits(steps, 5), seed=0)
    probabilities, apnea = fitted.predict(test), test.labels == 1
    auc, accuracy = roc_auc_score(apnea, probabilities), np.mean((probabilities >= 0.5) == apnea)
    majority = max(apnea.mean(), 1 - apnea.mean())
    return {
        "learns": bool(auc >= LEARNS_AUC and accuracy >= majority + LEARNS_MARGIN),
        "auc": round(float(auc), 3),
        "accuracy": round(float(accuracy), 3),
        "majority": round(float(majority), 3),
        "steps": steps,
        "deeper": deeper,
        "losses": [round(epoch["loss"], 3) for epoch in fitted.history],
        "cpu_s": round(time.process_time() - started),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", help="experiments: names, globs or TOML files")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--deeper", type=float, default=DEEPER, help="0 for ordinary breaths")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--save", action="store_true", help=f"record it in {RESULTS.name}")
    options = parser.parse_args()
    changes = [f"steps={options.steps}"] * (options.steps != STEPS)
    changes += [f"deeper={options.deeper:g}"] * (options.deeper != DEEPER) + options.set
    reuse_freed_memory()
    for experiment in (each for name in options.names for each in load_experiments(name)):
        result = check(change(experiment, *options.set), options.steps, options.deeper)
        key = " ".join([experiment.name, *changes])  # A further try stands beside the first.
        print(key, json.dumps(result), flush=True)
        if options.save:
            saved = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
            write_json(RESULTS, dict(sorted((saved | {key: result}).items())))


if __name__ == "__main__":
    main()
