import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import apnea_tf
from apnea_tf.datasets import Record
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.bundle.blend.assessment import assessed_blends
from apnea_tf.edge.bundle.blend.weights import Evidence, fit_blends
from apnea_tf.edge.bundle.export_all import export_all
from apnea_tf.edge.bundle.held_out import blind_to
from apnea_tf.edge.bundle.held_out import tested_records as folds_of
from apnea_tf.edge.bundle.source_runs import ExportOptions
from apnea_tf.edge.recipe import load_recipes
from apnea_tf.scoring.bundle import load_bundle
from apnea_tf.training.runs.execute import Options, train
from apnea_tf.training.spec.experiment import validate


def night(number, sources):
    """Independent witnesses, of which "beats" says twice the true log odds."""
    rng = np.random.default_rng(number)
    logits = {source: rng.normal(0, 2, 500) for source in ("beats", "spo2", "resp")}
    labels = (rng.random(500) < expit(logits["beats"] / 2 + logits["spo2"])).astype(np.int8)
    record = Record("ward", f"n{number}", f"p{number}", reader=None)
    return Evidence(record, labels, {s: logits[s] for s in sources}, 60 * labels.mean())


def test_many_nights_give_the_true_weights():
    *_, both = fit_blends([night(n, ("beats", "spo2")) for n in range(200)], ["beats", "spo2"])
    assert both.weights == pytest.approx({"beats": 0.5, "spo2": 1}, abs=0.05)


def test_a_source_seen_on_few_nights_borrows_its_intervals_and_says_so():
    nights = [night(n, ("beats", "resp") if n < 8 else ("beats",)) for n in range(30)]
    manifest = load_bundle("beat_tcn").manifest
    (beats, resp, both), result = assessed_blends(manifest, nights, ["beats", "resp"])
    assert resp.rate_interval == both.rate_interval == beats.rate_interval is not None
    assert (resp.figures[0].nights, beats.figures[0].nights) == (8, 30)
    compared = result["groups"]["ward/beats+resp"]
    assert compared["minutes"] == 8 * 500
    assert compared["sets"]["resp"]["accuracy"] == pytest.approx(0.5, abs=0.03)
    assert compared["sets"]["beats"]["accuracy"] > 0.6


def test_a_recipe_with_a_branch_gives_a_bundle_that_scores_either_source(tmp_path):
    def experiment(name, **features):
        options = {"encoder": [[8, 8, 8, 1], [8, 16, 16, 1]], "context": [[1, 1]]}
        crops = {"minutes": 8, "faults": 0.3}
        table = {
            "name": name,
            "cohorts": ["simulated"],
            "protocols": ["final", "subject_cv"],
            "features": {"kind": "beat_series", "past_minutes": 1, "future_minutes": 1, **features},
            "model": {"builder": "apnea_tf.models.beat_tcn:beat_tcn", "options": options},
            "split": {"folds": 2, "validation_fraction": 0},
            "recipe": {"epochs": 1, "steps_per_epoch": 80, "learning_rate": 0.02, "crops": crops},
        }
        recipe = f'experiment = "{name}"\nprotocol = "final"\nassess = ["subject_cv"]\n'
        recipe += "keep_folds = true\nchecks = { max_accuracy_loss = 0.05, micro_minutes = 2 }\n"
        recipe += 'branches = { spo2 = "oxygen.toml" }' * (name == "heart")
        (tmp_path / f"{name}.toml").write_text(recipe)
        return validate(table, name)

    oxygen = experiment("oxygen", beats=False, sensors=["spo2"], sensor_form="causal")
    train([experiment("heart"), oxygen], Options(out=tmp_path / "runs"))
    options = ExportOptions(runs=tmp_path / "runs", out=tmp_path / "out")
    outcome = export_all(load_recipes(tmp_path / "heart.toml"), options)
    assert not outcome.failures
    (bundle,) = outcome.bundles

    new = simulate_night(100, 120, wanted={"spo2"})
    for worn, sources in (
        (new, ("beats", "spo2")),
        (replace(new, beat_times_s=None), ("spo2",)),
        (replace(new, channels={}), ("beats",)),
    ):
        minutes = apnea_tf.score(worn, bundle).minutes
        assert minutes[60].sources == sources
        right = np.mean([minute.label == "A" for minute in minutes] == new.labels)
        assert right > max(new.labels.mean(), 1 - new.labels.mean()) + 0.05

    first, second = (blind_to(bundle, keys[0]) for keys in folds_of(bundle).values())
    assert len({own.branches["spo2"].tflite for own in (bundle, first, second)}) == 3
    assert "beats+spo2" in (bundle.folder / "README.md").read_text()
    written = (bundle.folder / "export.json").stat().st_mtime_ns
    export_all(load_recipes(tmp_path / "heart.toml"), options)
    assert (bundle.folder / "export.json").stat().st_mtime_ns == written
    assert json.loads((bundle.folder / "manifest.json").read_text())["format_version"] == 3
