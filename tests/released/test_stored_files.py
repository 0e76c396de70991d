"""What users stored with a release still opens. `0.1.0/` holds files that fd9e2eb wrote.

They are of simulated nights. Never write them again: add a folder for each new release.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import apnea_tf
from apnea_tf.edge.recipe import load_recipes
from apnea_tf.features import compute
from apnea_tf.recording import Recording
from apnea_tf.training.fit.prediction import predictor
from apnea_tf.training.runs.finished import find_run
from apnea_tf.training.runs.replay import fold_data
from apnea_tf.training.spec.experiment import load_experiments

STORED = Path(__file__).parent / "0.1.0"


def keys(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def test_a_bundle_gives_the_stored_minutes_and_score_json_keeps_every_key():
    stored = json.loads((STORED / "score.json").read_text())
    now = apnea_tf.score(STORED / "night_rr.txt", STORED / "bundles" / "tiny").to_dict()
    assert set(keys(stored)) <= set(keys(now))
    assert {minute["label"] for minute in stored["minutes"]} == {"A", "N"}
    for old, new in zip(stored["minutes"], now["minutes"], strict=True):
        assert old.items() <= new.items()


def test_a_run_s_saved_model_gives_its_stored_predictions():
    run = find_run(STORED / "runs", "tiny")
    (fold,) = run.folds
    test, stored = fold_data(run, fold).test, run.predictions()
    # Simulated ECG is no longer the release's, so the same nights give slightly different beats.
    model = fold.load_model()
    np.testing.assert_allclose(predictor(model)(test), stored.probabilities, atol=0.03)
    night = Recording("w01", 1500, beat_times_s=np.loadtxt(STORED / "w01_beats.txt"))
    exact = model(compute(night, run.experiment.features).window(0, 20)[None])
    np.testing.assert_allclose(np.ravel(exact), stored.probabilities[:20], atol=1e-4)


def test_an_experiment_file_means_what_its_run_recorded():
    (experiment,) = load_experiments(STORED / "tiny.toml")
    recorded = find_run(STORED / "runs", "tiny").experiment
    for part in ("features", "model", "recipe", "cohorts"):
        assert getattr(experiment, part) == getattr(recorded, part)


def test_a_recipe_exports_a_stored_run_and_the_leaderboard_lists_it(cli, tmp_path):
    (recipe,) = load_recipes(STORED / "tiny_recipe.toml")
    assert (recipe.threshold, recipe.pruning.weights) == (0.4, 0.2)
    shutil.copytree(STORED / "runs", tmp_path / "runs")
    done = cli("export", STORED / "tiny_recipe.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert apnea_tf.score(
        STORED / "night_rr.txt", tmp_path / "bundles" / "tiny"
    ).summary.apnea_minutes
    done = cli("leaderboard", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "tiny" in (tmp_path / "leaderboard" / "leaderboard.csv").read_text()


def test_a_stream_log_is_summed_up():
    script = "export/raspberry_pi/summarize.py"
    command = [sys.executable, Path(__file__).parents[2] / script, STORED / "stream.jsonl"]
    row = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[1]
    labels = [
        json.loads(line)["label"] for line in (STORED / "stream.jsonl").read_text().splitlines()
    ]
    assert row.split()[:4] == ["2026-12-23", "25", "0", str(labels.count("A"))]
