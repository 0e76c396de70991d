"""`apnea-tf evaluate` on a folder of annotated EDF+ files, and the figures behind it."""

import json
import os
import re
import shutil

import edfio
import numpy as np
import pytest

import apnea_tf
from apnea_tf.datasets import Record
from apnea_tf.datasets.events import labels_from_events
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.evaluation.cohort import ahi_figures, event_figures
from apnea_tf.evaluation.events import EventCounts
from apnea_tf.evaluation.scored_nights import ComparedNight
from apnea_tf.scoring.summary import EstimatedAhi


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """A folder of three nights of SpO2, and each one's labels."""
    folder, labels = tmp_path_factory.mktemp("clinic"), {}
    for seed in range(3):
        night = simulate_night(seed, 70)
        spo2 = night.channels["spo2"]
        signal = edfio.EdfSignal(spo2.samples, spo2.fs, label="SpO2", physical_dimension="%")
        marks = [edfio.EdfAnnotation(a, b - a, "Obstructive apnea") for a, b in night.events_s]
        marks.append(edfio.EdfAnnotation(0, 4200, "Sleep stage N2"))
        edfio.Edf([signal], annotations=marks).write(folder / f"p{seed}.edf")
        labels[f"p{seed}"] = labels_from_events(night.events_s, 70)
    return folder, labels


def test_the_figures_are_those_of_score_and_need_no_tensorflow(clinic, cli, tmp_path):
    folder, labels = clinic
    (tmp_path / "tensorflow.py").write_text("raise ImportError")
    out, env = tmp_path / "out", os.environ | {"PYTHONPATH": str(tmp_path)}
    done = cli("evaluate", folder, "--out", out, "--jobs", 1, env=env)
    assert done.returncode == 0, done.stderr
    assert "taken as one person" in done.stderr and "'Sleep stage N2' (3)" in done.stderr
    assert "has learned from" not in done.stderr and "no usable signal" not in done.stderr

    nights = [apnea_tf.score(folder / f"{name}.edf") for name in labels]
    called = np.array([minute.label == "A" for night in nights for minute in night.minutes])
    apnea = np.concatenate([*labels.values()]) == 1
    minute = json.loads((out / "metrics.json").read_bytes())["minute"]
    assert minute["count"] == 210
    assert minute["accuracy"] == pytest.approx(np.mean(called == apnea))
    assert minute["majority_rate"] == pytest.approx(max(apnea.mean(), 1 - apnea.mean()))

    page = (out / "index.html").read_text()
    for title in ("Confusion table", "ROC curve", "Calibration", "Bland-Altman"):
        assert title in page
    links = re.findall(r'href="(nights/[^"]+)"', page)
    assert len(links) == 3 and all((out / link).is_file() for link in links)


def test_it_warns_of_a_night_whose_sensor_was_off(clinic, cli, tmp_path):
    folder = shutil.copytree(clinic[0], tmp_path / "clinic")
    off = edfio.EdfSignal(np.zeros(4200), 1, label="SpO2", physical_range=(0, 100))
    edfio.Edf([off], annotations=[edfio.EdfAnnotation(70, 20, "Apnea")]).write(folder / "p3.edf")
    done = cli("evaluate", folder, "--out", tmp_path / "out", "--jobs", 1)
    labels = [m.label for file in folder.iterdir() for m in apnea_tf.score(file).minutes]
    share = labels.count("?") / 280
    assert re.search(f"{share:.0%} of the minutes had no usable signal.* night p3", done.stderr)


def test_a_file_of_the_users_is_not_replaced(clinic, cli, tmp_path):
    (tmp_path / "metrics.json").write_text('{"mine": 1}')
    done = cli("evaluate", clinic[0], "--out", tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert (tmp_path / "metrics.json").read_text() == '{"mine": 1}'


def test_it_warns_of_people_whom_the_model_knows(real_data, cli, tmp_path):
    (folder := tmp_path / "apnea-ecg").mkdir()
    for name in ("c01.hea", "c01.qrs", "c01.apn", "x17.hea", "x17.qrs", "x02.hea", "x02.qrs"):
        (folder / name).symlink_to(real_data / "apnea-ecg" / name)
    (folder / "event-2-answers").symlink_to(real_data / "apnea-ecg" / "event-2-answers")
    done = cli("evaluate", folder, "--model", "beat_tcn", "--out", tmp_path / "out", "--jobs", 1)
    assert "has learned from 1 of these 2 people" in done.stderr
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_bytes())
    rows = {row["name"]: row for row in metrics["nights"]}
    assert {name: row["learned_from"] for name, row in rows.items()} == {"x02": False, "x17": True}
    assert metrics["unseen"]["minute"]["accuracy"] == pytest.approx(rows["x02"]["accuracy"])


def compared(subject, ahi=None, estimate=None, events=None):
    estimated = estimate and EstimatedAhi(estimate, estimate - 3, estimate + 3, 0.9, "none")
    record = Record("c", subject, subject, None)
    return ComparedNight(record, None, None, events, ahi, True, estimated)


def test_figures_of_the_ahi():
    pairs = [(2, 4), (20, 4), (40, 42), (10, None), (None, 7)]
    figures = ahi_figures([compared(f"p{n}", *pair) for n, pair in enumerate(pairs)])
    assert (figures["nights"], figures["estimated"], figures["inside"]) == (4, 3, 2)
    assert figures["bias"] == pytest.approx(-4) and figures["mean_error"] == pytest.approx(20 / 3)
    assert figures["right_class"] == 0.5 and figures["moderate_or_severe_called_none"] == 1


def test_events_are_pooled_and_a_persons_nights_are_drawn_together():
    counts = EventCounts(10, 5, 5), EventCounts(30, 35, 15)
    one, two = (
        [compared(*each, events=c) for each, c in zip(s, counts, strict=True)] for s in ("aa", "ab")
    )
    assert event_figures(one)["f1"] == 0.5 and event_figures(one)["intervals"]["f1"] is None
    assert event_figures(two)["intervals"]["precision"] == pytest.approx([15 / 35, 1])
