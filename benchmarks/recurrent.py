"""A training step by `fit` with the fast loops and the fused Adam, against Keras's own.

Both are timed in one process, in CPU time on one thread. It needs no real data.
"""

import argparse
import json
import os
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

from apnea_tf.atomic import write_json
from apnea_tf.training.fit import speed
from apnea_tf.training.fit.memory import reuse_freed_memory
from apnea_tf.training.spec.experiment import for_profile, load_experiments

RESULTS = Path(__file__).parent / "results" / "recurrent.json"
MODELS = ("sleepnet_ecg", "hemrajani_cnn_lstm")
TIMED_S = 10.0  # for each side


def compare(name: str) -> dict[str, float]:
    from apnea_tf.training.fit import epochs

    experiment = for_profile(load_experiments(name)[0], "quick")
    fast_s = speed.measure_step(experiment, TIMED_S)
    with (
        patch.object(epochs, "fast_recurrent_layers", nullcontext),
        patch.object(epochs, "FusedAdam", epochs.keras.optimizers.Adam),
    ):
        keras_s = speed.measure_step(experiment, TIMED_S)
    figures = {"keras_step_s": keras_s, "fast_step_s": fast_s, "ratio": keras_s / fast_s}
    return {key: round(value, 3) for key, value in figures.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=MODELS, help="experiments")
    names = parser.parse_args().names
    os.environ["TF_NUM_INTRAOP_THREADS"] = "1"
    reuse_freed_memory()
    results = json.loads(RESULTS.read_bytes()) if RESULTS.exists() else {}
    for name in names:
        results[name] = compare(name)
        print(name, json.dumps(results[name]), flush=True)
        write_json(RESULTS, results)


if __name__ == "__main__":
    main()
