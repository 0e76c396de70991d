"""What measuring batch normalization's statistics again does to a model's accuracy.

Each model is trained once, without validation. The same weights are then tested on Apnea-ECG's
withheld nights twice: with the statistics that Keras gathered, and with the measured ones.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

from apnea_tf.atomic import write_json
from apnea_tf.datasets import Record
from apnea_tf.evaluation.metrics import evaluate
from apnea_tf.features.cache import prepare
from apnea_tf.training.fit import batch_norm, epochs
from apnea_tf.training.fit.fitting import fit
from apnea_tf.training.pipeline.labelled_steps import Examples, select
from apnea_tf.training.runs.plan import Options, make_plan
from apnea_tf.training.spec.experiment import change, load_experiments
from apnea_tf.training.spec.profiles import limits_of
from benchmarks.nights import RESULTS, add_data_option

# Each with its changes. Pham's models have no batch normalization.
MODELS = {
    "beat_tcn": ("recipe.members=1", "recipe.student=none"),
    "wave_tcn_ecg": (),
    "patel_resnet1d": (),
}


def compare(name: str, data: Path) -> dict[str, Any]:
    design = change(load_experiments(name)[0], *MODELS[name])
    options = Options(data, protocols=["official"], rendered=True, fresh=True)
    (run,) = make_plan([design], options).to_run
    features = run.experiment.features

    def examples(records: Sequence[Record]) -> Examples:
        nights = prepare(records, features)
        return select(features, nights, [night.labels >= 0 for night in nights])

    held_back: list[Callable[[], None]] = []

    def hold_back(*arguments: Any) -> Callable[[], None]:
        held_back.append(batch_norm.batch_norm_measurer(*arguments))
        return lambda: None

    learning = examples([record for record in run.records if not record.withheld])
    test = examples([record for record in run.records if record.withheld])
    with patch.object(epochs, "batch_norm_measurer", hold_back):
        limits = limits_of(run.experiment, run.profile, run.origin)
        trained = fit(run.experiment, learning, examples([]), limits, seed=0)

    def figures() -> dict[str, float]:
        minute = evaluate(test.with_probabilities(trained.predict(test)))["minute"]
        return {key: minute[key] for key in ("accuracy", "auc", "majority_rate")}

    gathered = figures()
    held_back[-1]()
    return {"origin": run.origin, "gathered": gathered, "measured": figures()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    data, results = parser.parse_args().data, {}
    for name in MODELS:
        results[name] = compare(name, data)
        print(name, results[name], flush=True)
    write_json(RESULTS / "batch_norm.json", results)


if __name__ == "__main__":
    main()
