"""Whether each waveform model learns from a made ECG, through its paper's filter.

A model trains by its `quick` recipe on eight simulated nights, until it fits them or its steps run
out, and is then tested once on three other simulated people. The cues are known to be there, so a
failure lies with the model, its recipe or the few steps. Three of them survive a high-pass filter:
the rhythm, the beats' size, which follows each breath, and the T wave, which flattens and turns
over as oxygen falls. The last two are far stronger than in any real ECG, as the published models
would need thousands of steps to find ordinary ones. No figure here is an accuracy.
"""

import argparse
import json
import time
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from apnea_tf.atomic import write_json
from apnea_tf.datasets import unseen_withheld
from apnea_tf.datasets.records import Record
from apnea_tf.datasets.render import ECG_FS, render_ecg
from apnea_tf.datasets.simulate import simulated_cohort
from apnea_tf.features.cache import prepare
from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.filters import resample
from apnea_tf.training.fit.fitting import fit
from apnea_tf.training.fit.memory import reuse_freed_memory
from apnea_tf.training.pipeline.labelled_steps import select
from apnea_tf.training.spec.experiment import Experiment, change, for_profile, load_experiments
from apnea_tf.training.spec.profiles import Limits

RESULTS = Path(__file__).parent / "results" / "learning.json"
NIGHT_MINUTES, TEST_WINDOWS = 480, 300
DEEPER = 0.4  # for a breath of one standard deviation: in log size, and in mV of baseline
T_WAVE_PER_POINT = 2.5  # times `deeper`: the share of its height lost for a point of SpO2
LOWEST_T_WAVE = -2.0
# With 300 windows, chance gives an AUC within 0.07 of a half.
LEARNS_AUC, LEARNS_MARGIN = 0.8, 0.05
MOST_STEPS, EPOCH_STEPS = 600, 15
# Training ends after an epoch that is this accurate, and this far above the majority rate.
FITS_ACCURACY, FITS_MARGIN = 0.9, 0.1


def _read_deeper(record: Record, deeper: float, wanted: frozenset[str]) -> Recording:
    night = record.load(wanted - {"ecg"} | {"resp_c", "spo2"})
    belt, spo2 = night.channels["resp_c"], night.channels["spo2"]
    fall = (np.quantile(spo2.samples, 0.9) - 1 - spo2.samples).clip(0)  # A point is only drift.
    t_wave = replace(spo2, samples=(1 - T_WAVE_PER_POINT * deeper * fall).clip(LOWEST_T_WAVE))
    seed = zlib.crc32(record.name.encode())
    assert night.beat_times_s is not None
    ecg = render_ecg(night.beat_times_s, night.duration_s, seed=seed, breathing=belt, t_wave=t_wave)
    breath = deeper * resample(belt.samples / belt.samples.std(), belt.fs, ECG_FS)
    made = Channel((ecg * np.exp(breath) + breath).astype(np.float32), ECG_FS, "mV", "ECG")
    return replace(night, channels={**night.channels, "ecg": made})


def _majority(labels: np.ndarray) -> float:
    return float(max(labels.mean(), 1 - labels.mean()))


def check(experiment: Experiment, steps: int, deeper: float = DEEPER) -> dict[str, Any]:
    """Train for at most `steps`, test, and give the figures with their verdict."""
    cues = f"{deeper} {T_WAVE_PER_POINT} {LOWEST_T_WAVE}"
    records = [
        replace(one, reader=partial(_read_deeper, one, deeper), recipe=f"{one.recipe} {cues}")
        for one in simulated_cohort(NIGHT_MINUTES)
    ]
    train, test, nothing = (
        select(experiment.features, nights, [night.labels >= 0 for night in nights])
        for part in ([r for r in records if not r.withheld], unseen_withheld(records), [])
        for nights in [prepare(part, experiment.features, workers=1)]
    )
    test, started = test.sample(TEST_WINDOWS), time.process_time()
    enough = max(FITS_ACCURACY, _majority(train.labels) + FITS_MARGIN)
    limits = Limits(steps, max(1, steps // EPOCH_STEPS), enough_accuracy=enough)
    fitted = fit(for_profile(experiment, "quick"), train, nothing, limits, seed=0)
    probabilities, apnea = fitted.predict(test), test.labels == 1
    auc, accuracy = roc_auc_score(apnea, probabilities), np.mean((probabilities >= 0.5) == apnea)
    majority = _majority(test.labels)
    return {
        "learns": bool(auc >= LEARNS_AUC and accuracy >= majority + LEARNS_MARGIN),
        "auc": round(float(auc), 3),
        "accuracy": round(float(accuracy), 3),
        "majority": round(majority, 3),
        "steps": fitted.history[-1]["step"] if fitted.history else None,
        "deeper": deeper,
        "training_accuracy": round(fitted.history[-1]["accuracy"], 3) if fitted.history else None,
        "cpu_s": round(time.process_time() - started),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", help="experiments: names, globs or TOML files")
    parser.add_argument("--steps", type=int, default=MOST_STEPS)
    parser.add_argument("--deeper", type=float, default=DEEPER, help="0 for an ordinary ECG")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--save", action="store_true", help=f"record it in {RESULTS.name}")
    options = parser.parse_args()
    changes = [f"steps={options.steps}"] * (options.steps != MOST_STEPS)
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
