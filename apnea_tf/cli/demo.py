"""`apnea-tf demo`: the whole job on simulated nights, offline."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.backend import require_train_extra
from apnea_tf.outputs import check_folder

_EXPERIMENT = {
    "name": "demo",
    "description": "The beat-series network, trained briefly on simulated nights",
    "cohorts": ["simulated"],
    "features": {"kind": "beat_series"},
    "model": {"builder": "apnea_tf.models.beat_tcn:beat_tcn"},
    "split": {"validation_fraction": 0.25},
    "recipe": {
        "epochs": 2,
        "steps_per_epoch": 100,
        "batch_size": 8,
        "learning_rate": 0.003,
        "schedule": {"kind": "cosine", "warmup_fraction": 0.05},
        "crops": {},
    },
}
_RECIPE = {
    "name": "demo",
    "experiment": "demo",
    "pruning": {"channels": 0.25, "weights": 0.5, "steps": 100, "learning_rate": 0.002},
    # The test has 480 minutes, so each one is worth 0.2 points.
    "checks": {"max_accuracy_loss": 0.03},
}
_NEW_NIGHT_SEED = 100  # not a night or a person of the simulated cohort
_NEW_NIGHT_MINUTES = 420


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the run, bundle and report go.")
    ] = Path("build/demo"),
) -> None:
    """Simulate nights, then train, prune, quantize, score and report. Needs no data or network."""
    require_train_extra()
    import numpy as np

    from apnea_tf.backend import load_tensorflow
    from apnea_tf.datasets.simulate import simulate_night
    from apnea_tf.edge.bundle.export_all import export_all
    from apnea_tf.edge.bundle.source_runs import ExportOptions
    from apnea_tf.edge.recipe import ExportRecipe
    from apnea_tf.reports.night.output_names import NightWriter
    from apnea_tf.reports.night.words import summary_lines
    from apnea_tf.scoring import score
    from apnea_tf.training.runs.execute import Options, train
    from apnea_tf.training.spec.experiment import validate

    check_folder(out)
    print("Every night here is SIMULATED: the figures show that it works, not how accurate it is.")
    load_tensorflow()

    print("\n1/3 Train on simulated nights", flush=True)
    trained = train([validate(_EXPERIMENT, "the demo")], Options(out=out / "runs"))
    if not trained.runs:
        raise typer.Exit(1)

    print("\n2/3 Prune and quantize to int8", flush=True)
    options = ExportOptions(runs=out / "runs", out=out / "bundles", rebuild="apnea-tf demo")
    exported = export_all([ExportRecipe.model_validate(_RECIPE)], options)
    for failure in exported.failures.values():
        typer.echo(f"error: {failure.message}", err=True)
        raise typer.Exit(1)

    print("3/3 Score a new simulated night from its ECG", flush=True)
    truth = simulate_night(_NEW_NIGHT_SEED, _NEW_NIGHT_MINUTES, wanted=["ecg"])
    night = score(replace(truth, beat_times_s=None, labels=None), exported.bundles[0])
    print(*summary_lines(night), sep="\n")
    print(
        f"The simulator put in {60 * np.asarray(truth.labels).mean():.1f} apnea minutes per hour."
    )
    written = NightWriter(out).write(night, "simulated_night")
    print(f"\nOpen the report: {written['html']}")
