"""The default commands on a small stand-in of the downloadable databases, without HuGCDN.

Its nights are simulated, and laid out as PhysioNet publishes the real ones.
"""

import datetime
import json

import edfio
import numpy as np
import pytest
import wfdb

from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.recipe import load_recipes
from apnea_tf.scoring.bundle import load_bundle
from apnea_tf.training.runs.plan import Options, make_plan
from apnea_tf.training.spec.experiment import load_experiments

MINUTES = 30
WITH_RESPIRATION = ("a01", "a02", "b01", "c01")
SENSORS = {"resp_c": "Resp C", "resp_a": "Resp A", "resp_n": "Resp N", "spo2": "SpO2"}
UCDDB_SENSORS = {"resp_c": "ribcage", "resp_a": "abdo", "resp_n": "Flow", "spo2": "SpO2"}


def at_rate(channel, fs):
    times_s = np.arange(60 * MINUTES * fs) / fs
    return np.interp(times_s, np.arange(len(channel.samples)) / channel.fs, channel.samples)


def write_wfdb(folder, name, night, labels):
    signals = np.column_stack([at_rate(night.channels[channel], 100) for channel in labels])
    units = ["%" if channel == "spo2" else "mV" for channel in labels]
    formats, names = ["16"] * len(labels), list(labels.values())
    wfdb.wrsamp(name, 100, units, names, signals, fmt=formats, write_dir=str(folder))


def write_apnea_ecg(folder):
    answers = ""
    for seed, name in enumerate([*WITH_RESPIRATION, "a06", "c04", "x02", "x06"]):
        night = simulate_night(seed, MINUTES)
        write_wfdb(folder, name, night, {"ecg": "ECG"})
        if name in WITH_RESPIRATION:
            write_wfdb(folder, f"{name}r", night, SENSORS)
        beats = np.rint(100 * night.beat_times_s).astype(int)
        wfdb.wrann(name, "qrs", beats, ["N"] * len(beats), write_dir=str(folder))
        marks = ["NA"[label] for label in night.labels]
        if name.startswith("x"):
            answers += f"{name}\n 0 {''.join(marks)}\n\n"
        else:
            wfdb.wrann(name, "apn", 6000 * np.arange(MINUTES), marks, write_dir=str(folder))
    (folder / "event-2-answers").write_text(answers)


def write_ucddb(folder):
    for seed in (2, 3, 5, 6, 7, 8, 9, 10):
        night = simulate_night(100 + seed, MINUTES)
        ecg = at_rate(night.channels["ecg"], 128)
        signals = [edfio.EdfSignal(ecg, 128, label="ECG", physical_dimension="mV")]
        for sensor, label in UCDDB_SENSORS.items():
            signals.append(edfio.EdfSignal(at_rate(night.channels[sensor], 8), 8, label=label))
        edfio.Edf(signals, starttime=datetime.time(23)).write(folder / f"ucddb{seed:03}.rec")
        rows = [
            f"23:{start // 60:02}:{start % 60:02}  APNEA-O  {end - start}\n"
            for start, end in night.events_s.astype(int)
        ]
        (folder / f"ucddb{seed:03}_respevt.txt").write_text(
            f"Respiratory Event List\n{''.join(rows)}"
        )


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("complete")
    for name, write in {"apnea-ecg": write_apnea_ecg, "ucddb": write_ucddb}.items():
        (root / name).mkdir()
        write(root / name)
    return root


def test_every_experiment_and_every_run_of_a_recipe_can_be_made(data, tmp_path):
    plan = make_plan(load_experiments(), Options(data, tmp_path))
    assert plan.skipped == []
    assert {run.input for run in plan.to_run} == {"ecg"}
    assert {run.left_out for run in plan.to_run} == {(), ("hugcdn2014-oxi",)}
    for sensor in SENSORS:
        readers = [run for run in plan.to_run if sensor in run.experiment.features.needs]
        assert any(record.cohort == "ucddb" for run in readers for record in run.records)
    for recipe in load_recipes():
        options = Options(data, tmp_path, protocols=[recipe.protocol, *recipe.assess])
        assert make_plan(load_experiments(recipe.experiment), options).skipped == []


@pytest.mark.smoke
def test_the_wearable_models_train_export_and_score(data, cli, tmp_path):
    names = ["wave_tcn_ecg", "wave_tcn_resp", "beat_tcn_resp", "beat_tcn_spo2"]
    options = ["--all", "--profile=smoke", f"--data={data}", *(f"--only={name}" for name in names)]
    for command in ("train", "export"):
        done = cli(command, *options, cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
    assert sorted(path.name for path in (tmp_path / "bundles").iterdir()) == sorted(names)

    for name in names:
        folder = tmp_path / "bundles" / name
        assert "SMOKE profile" in (folder / "README.md").read_text(encoding="utf-8")
        night = data / "ucddb" / "ucddb002.rec"
        done = cli("score", night, "--model", folder, "--out", tmp_path / name)
        assert done.returncode == 0, done.stderr
        (scored,) = (tmp_path / name).glob("*.json")
        assert len(json.loads(scored.read_bytes())["minutes"]) == MINUTES
    manifest = load_bundle(tmp_path / "bundles" / "beat_tcn_spo2").manifest
    assert "hugcdn2014-oxi" not in {data.cohort for data in manifest.training_data}
    assert any("hugcdn2014-oxi could not be used" in limit for limit in manifest.limits)


@pytest.mark.smoke
def test_the_default_is_built_without_hugcdn_and_learns_sensors_from_ucddb(data, cli, tmp_path):
    done = cli("export", "any_sensor", "--profile=smoke", f"--data={data}", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    bundle = load_bundle(tmp_path / "bundles" / "any_sensor")
    assert bundle.branches.keys() == {"spo2", "resp"}
    for network in (bundle, *bundle.branches.values()):
        assert {own.cohort for own in network.manifest.training_data} == {"apnea-ecg", "ucddb"}
    done = cli("score", data / "ucddb" / "ucddb002.rec", "--model", bundle.folder)
    assert done.returncode == 0, done.stderr
