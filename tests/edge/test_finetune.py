"""Fine-tuning, starting weights and `windows`, on a small clinic with its own way of scoring."""

import json
import shutil

import edfio
import numpy as np
import pytest

import apnea_tf
from apnea_tf import InputError
from apnea_tf.backend import load_tensorflow
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.bundle.blend.weights import Evidence
from apnea_tf.edge.bundle.finetune import networks
from apnea_tf.edge.bundle.finetune.comparison import judge
from apnea_tf.edge.bundle.finetune.run import finetune
from apnea_tf.edge.bundle.finetune.words import verdict
from apnea_tf.edge.cortex_m.build import build_host
from apnea_tf.edge.cortex_m.harness import play
from apnea_tf.edge.recipe import load_recipes
from apnea_tf.evaluation.learned_from import known_subjects
from apnea_tf.scoring.bundle import load_bundle
from apnea_tf.training.fit.building import build_model, load_network
from apnea_tf.training.spec.experiment import change, load_experiments

load_tensorflow()
import keras  # noqa: E402


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """Its oximeters show the dips a third as deep, which the shipped model mostly misses."""
    folder = tmp_path_factory.mktemp("clinic")
    for seed in (1, 3, 4, 5, 6, 7):
        night = simulate_night(seed, 150, wanted={"spo2"})
        percent = 96 + (night.channels["spo2"].samples - 96) / 3
        signal = edfio.EdfSignal(percent, 1, label="SpO2", physical_dimension="%")
        marks = [edfio.EdfAnnotation(a, b - a, "Hypopnea") for a, b in night.events_s]
        edfio.Edf([signal], annotations=marks).write(folder / f"p{seed}.edf")
    return folder


def test_finetuning_learns_a_clinic_and_the_chip_takes_the_bundle(clinic, cli, tmp_path):
    out = tmp_path / "ours"
    done = cli("finetune", clinic, "--out", out, "--steps", 60)
    assert done.returncode == 0, done.stderr
    assert "It helped" in done.stdout and "It helped" in (out / "README.md").read_text()
    versions = json.loads((out / "export.json").read_text())["finetune"]["versions"]
    assert versions["after"]["sensitivity"] > versions["before"]["sensitivity"] + 0.2

    old, new = load_bundle("any_sensor"), load_bundle(out)
    changed = [
        name for name, own in new.networks.items() if own.tflite != old.networks[name].tflite
    ]
    assert changed == ["spo2"]
    assert len(known_subjects(new, open_cohort(clinic))) == 6
    recording = apnea_tf.read_recording(clinic / "p3.edf")
    chip = play(build_host(new, tmp_path / "c"), recording).minutes
    assert [m.label for m in chip] == [m.label for m in apnea_tf.score(recording, new).minutes]


def test_a_network_that_does_not_gain_keeps_its_old_weights(clinic, tmp_path, monkeypatch):
    def ruined(network, records, steps, on_step):
        return networks.Tuned(None, network.tflite)

    monkeypatch.setattr(networks, "tune", ruined)
    old = load_bundle("any_sensor")
    result = finetune(old, open_cohort(clinic), tmp_path / "ours")
    assert not result["networks"]["spo2"]["new_weights"]
    assert load_bundle(tmp_path / "ours").manifest.branches == old.manifest.branches


def test_weights_that_lower_the_loss_and_the_accuracy_are_not_kept(clinic):
    labels, minute = np.int8(np.arange(400) % 2), np.arange(400) // 2

    def nights(sureness):
        logits = {"beats": np.where(labels, sureness, -sureness)}
        return [Evidence(record, labels, logits) for record in open_cohort(clinic)]

    old = nights(np.where(minute % 10 == 0, -2.0, 2.0))
    new = nights(np.select([minute % 10 < 2, minute % 10 < 3], [-0.5, 0.5], 6.0))
    found = judge(load_bundle("beat_tcn").manifest, "beats", old, new)
    assert found["losses"][1] < 0.9 * found["losses"][0]
    assert found["accuracies"] == [0.9, 0.8] and not found["new_weights"]


def test_a_finetuning_that_is_stopped_leaves_no_bundle(clinic, tmp_path, monkeypatch):
    def stop(bundle):
        raise KeyboardInterrupt

    monkeypatch.setattr(networks, "tune", lambda network, *_: networks.Tuned(None, network.tflite))
    monkeypatch.setattr("apnea_tf.edge.bundle.finetune.run.write_detector", stop)
    with pytest.raises(KeyboardInterrupt):
        finetune(load_bundle("any_sensor"), open_cohort(clinic), tmp_path / "ours")
    assert list(tmp_path.iterdir()) == []


def test_the_verdict_is_plain():
    def said(gain, low, high, new_weights=True):
        result = {"gain": gain, "intervals": {"gain": [low, high]}, "started_from": "old"}
        return verdict(result | {"networks": {"spo2": {"new_weights": new_weights}}})

    assert said(0.02, 0.01, 0.03, False).startswith("No network gained. The new calibration helped")
    assert said(0.01, -0.01, 0.03).startswith("It may have helped")
    assert said(-0.01, -0.03, 0.01).endswith("Go on using old.")


def test_what_cannot_be_finetuned_is_refused(clinic, tmp_path):
    records = open_cohort(clinic)
    with pytest.raises(InputError, match="has no float weights"):
        finetune(load_bundle("beat_tcn_spo2"), records, tmp_path / "a")
    with pytest.raises(InputError, match=r"at least 3 people .* has 2"):
        finetune(load_bundle("any_sensor"), records[:2], tmp_path / "a")
    with pytest.raises(InputError, match="signals that beat_tcn reads"):
        finetune(load_bundle("beat_tcn"), records, tmp_path / "a")
    with pytest.raises(InputError, match="something other than a bundle"):
        finetune(load_bundle("any_sensor"), records, clinic)
    mixed = shutil.copytree(load_bundle("any_sensor").folder, tmp_path / "mixed")
    shutil.copy(mixed / "resp" / "model.keras", mixed / "spo2")
    with pytest.raises(InputError, match="not the weights of this bundle"):
        finetune(load_bundle(mixed), records, tmp_path / "a")


def test_an_experiment_can_name_its_starting_weights():
    (design,) = load_experiments("any_sensor_spo2")
    model = build_model(change(design, "model.start_from=any_sensor/spo2"))
    shipped = load_network(load_bundle("any_sensor").folder / "spo2")
    np.testing.assert_array_equal(model.get_weights()[0], shipped.get_weights()[0])
    with pytest.raises(InputError, match="are not those of this model"):
        build_model(change(design, "model.start_from=beat_tcn"))


def test_an_experiment_file_is_exported_by_a_default_recipe(clinic, cli, tmp_path):
    (tmp_path / "mine.toml").write_text(f"""
        cohorts = ["{clinic}"]
        protocols = ["subject_cv"]
        features.kind = "sensor_series"
        features.sensors = ["spo2"]
        features.past_minutes = 1
        features.future_minutes = 1
        split = {{ folds = 2, validation_fraction = 0 }}
        recipe = {{ epochs = 1, steps_per_epoch = 60, learning_rate = 0.02 }}
        model.builder = "apnea_tf.models.beat_tcn:beat_tcn"
        model.options = {{ encoder = [[8, 16, 16, 1]], context = [[1, 1]] }}
    """)
    assert [recipe.assess for recipe in load_recipes(tmp_path / "mine.toml")] == [("subject_cv",)]
    done = cli("export", "mine.toml", "--jobs", 0, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert apnea_tf.score(clinic / "p3.edf", tmp_path / "bundles" / "mine").summary.apnea_minutes

    assert "already done" in cli("export", "mine.toml", cwd=tmp_path).stdout
    (tmp_path / "mine.toml").write_text((tmp_path / "mine.toml").read_text().replace("0.02", "0.1"))
    done = cli("export", "mine.toml", cwd=tmp_path)
    assert done.returncode == 2 and "mine.toml or its data has changed" in done.stderr


def test_a_small_model_trains_from_windows_in_ten_lines(clinic):
    keras.utils.set_random_seed(0)
    train, validation, test = apnea_tf.windows("any_sensor_spo2", cohort=clinic, fold=1)
    layers = [keras.layers.Conv1D(8, 32, strides=16, activation="relu"), keras.layers.Flatten()]
    model = keras.Sequential([*layers, keras.layers.Dense(1, activation="sigmoid")])
    model.compile(keras.optimizers.Adam(0.01), "binary_crossentropy", metrics=["auc"])
    model.fit(train, validation_data=validation, epochs=8, verbose=0)
    assert model.evaluate(test, verbose=0)[1] > 0.9

    minutes = [sum(len(labels) for _, labels in part) for part in (train, validation, test)]
    assert sum(minutes) == 900 and all(count and count % 150 == 0 for count in minutes)
