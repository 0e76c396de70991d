"""What users stored with a release still opens.

`0.1.0/` holds files that fd9e2eb wrote, and `20ef85e/` those of that release. They are of simulated
nights. Never write them again: add a folder for each new release.
"""

import gzip
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import apnea_tf
from apnea_tf.datasets import open_cohort
from apnea_tf.edge.recipe import load_recipes
from apnea_tf.features import compute
from apnea_tf.recording import Recording
from apnea_tf.scoring.streaming.nights import read_nights
from apnea_tf.training.fit.prediction import predictor
from apnea_tf.training.runs.finished import find_run
from apnea_tf.training.runs.replay import fold_data
from apnea_tf.training.spec.experiment import load_experiments

STORED = Path(__file__).parent / "0.1.0"
SECOND = Path(__file__).parent / "20ef85e"
PROBABILITIES = json.loads((SECOND / "probabilities.json").read_text())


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


def second_night():
    beats = apnea_tf.read_recording(SECOND / "cohort" / "night_rr.txt").beat_times_s
    return replace(apnea_tf.read_recording(SECOND / "sensors.csv.gz"), beat_times_s=beats)


@pytest.mark.parametrize("name", PROBABILITIES)
def test_a_released_bundle_gives_the_probabilities_that_it_gave(name):
    stored = SECOND / "bundles" / name
    night = apnea_tf.score(second_night(), stored if stored.exists() else name)
    assert [minute.probability for minute in night.minutes] == PROBABILITIES[name]


def test_a_blend_s_score_json_keeps_every_key_and_minute():
    stored = json.loads((SECOND / "score.json").read_text())
    now = apnea_tf.score(second_night(), SECOND / "bundles" / "any_sensor").to_dict()
    assert set(keys(stored)) <= set(keys(now))
    assert (now["minutes"], now["signals"]) == (stored["minutes"], stored["signals"])


def test_a_run_of_a_sensor_alone_gives_its_stored_predictions():
    run = find_run(SECOND / "runs", "tiny_spo2")
    assert load_experiments(SECOND / "tiny_spo2.toml")[0].features == run.experiment.features
    test = fold_data(run, run.folds[0]).test
    again = predictor(run.folds[0].load_model())(test)
    np.testing.assert_allclose(again, run.predictions().probabilities, atol=1e-3)


def test_a_blend_s_experiments_and_recipe_mean_what_its_bundle_recorded():
    bundle = apnea_tf.score(second_night(), SECOND / "bundles" / "any_sensor").bundle
    features = {own.name: own.features for own in load_experiments(SECOND / "any_sensor.toml")}
    (recipe,) = load_recipes(SECOND / "any_sensor_recipe.toml")
    assert features[recipe.experiment] == bundle.manifest.features
    for source, name in recipe.branches.items():
        assert features[name] == bundle.branches[source].manifest.features


def test_a_cohort_manifest_gives_its_night():
    (record,) = open_cohort(str(SECOND / "cohort"), None)
    assert (record.name, record.load().labels.sum()) == ("night_rr", 36)


def test_a_log_with_signals_gives_its_minutes_and_its_model(tmp_path):
    text = gzip.decompress((SECOND / "stream.jsonl.gz").read_bytes())
    (tmp_path / "log.jsonl").write_bytes(text)
    ((_, night),) = read_nights(tmp_path / "log.jsonl")
    logged = [json.loads(line)["probability"] for line in text.splitlines()]
    assert [minute.probability for minute in night.minutes] == logged
    assert (night.bundle.name, night.summary.reading) == ("any_sensor", "many")
    assert night.signals["spo2"].working_minutes == 64
