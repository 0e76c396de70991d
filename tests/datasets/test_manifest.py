import re
from pathlib import Path

import edfio
import numpy as np
import pytest

from apnea_tf.datasets import cohort_credit, open_cohort
from apnea_tf.datasets.label_files import read_label_text
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.errors import InputError
from apnea_tf.features import BeatSeries
from apnea_tf.features.cache import prepare
from apnea_tf.training.runs.finished import find_runs

PAGE = (Path(__file__).parents[2] / "docs/data.md").read_text(encoding="utf-8")
EXAMPLE = PAGE.partition("## Your own recordings")[2].partition("\n## ")[0]


@pytest.fixture
def folder(tmp_path):
    """The example of docs/data.md, whose blocks each start with their file's name."""
    folder = tmp_path / "my-clinic"
    folder.mkdir()
    for text, name in re.findall(r"```\w+\n(# (\S+)\n.*?)```", EXAMPLE, re.DOTALL):
        (folder / name).write_text(text)
    night = simulate_night(minutes=6)
    signals = [
        edfio.EdfSignal(channel.samples.astype(float), channel.fs, label=channel.label)
        for name, channel in night.channels.items()
        if name in ("ecg", "spo2")
    ]
    edfio.Edf(signals).write(folder / "night1.edf")
    np.savetxt(folder / "night2.txt", 1000 * np.diff(night.beat_times_s), "%.0f")
    return folder


def test_the_documented_example(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    first, second = prepare(open_cohort("./my-clinic"), BeatSeries())
    assert first.labels.tolist() == [0, 0, 1, 1, -1, 0]
    assert second.labels.tolist() == [0, 1, 0, 1, 0]
    assert (first.input, second.input) == ("ecg", "beat annotations (no amplitude)")
    assert (first.record.subject, first.record.channels) == ("my-clinic/p01", {"ecg", "spo2"})
    assert (first.record.withheld, second.record.withheld) == (False, True)
    assert first.record.load(["spo2"]).channels.keys() == {"spo2"}
    assert cohort_credit("my-clinic", folder.parent).startswith("Who recorded")


def test_the_documented_command_tests_on_the_withheld_night(folder, cli):
    arguments = re.search(r"```sh\napnea-tf (.*)", EXAMPLE)[1].split()
    done = cli(*arguments, cwd=folder.parent)
    assert done.returncode == 0, done.stderr
    (run,) = find_runs(folder.parent / "runs")
    assert run.predictions().labels.tolist() == [0, 1, 0, 1, 0]


def test_a_file_is_no_cohort(folder):
    with pytest.raises(InputError, match="is a file; give the folder"):
        open_cohort(folder / "manifest.toml")


def test_wfdb_records_with_apn_labels(published):
    folder = published / "apnea-ecg"
    night = '[[nights]]\nfile = "a01"\nsubject = 7\nlabels = "a01.apn"'
    (folder / "manifest.toml").write_text(f"format_version = 1\n{night}")
    (record,) = open_cohort(str(folder))
    assert record.load().labels.tolist() == [0, 1, 0, 0, 0]
    before = record.fingerprint()
    (folder / "a01.dat").write_bytes((folder / "a01.dat").read_bytes()[::-1])
    assert record.fingerprint() != before


@pytest.mark.parametrize(
    "text",
    [
        "NA\nNAN  # NaN,,1",
        '"0","1",,\n"0","1","0"',
        "0.0\n1.0\n0.000000e+00\n1.000000e+00\n0",
    ],
)
def test_labels_as_programs_write_them(tmp_path, text):
    (tmp_path / "labels.csv").write_text(text)
    assert read_label_text(tmp_path / "labels.csv").tolist() == [0, 1, 0, 1, 0]


@pytest.mark.parametrize("missing", ["NaN", "nan", "NA", "#N/A", '""', "1,,0"])
def test_a_missing_label_does_not_move_the_later_ones(tmp_path, missing):
    (tmp_path / "labels.csv").write_text(f"0\n{missing}\n1")
    with pytest.raises(InputError, match="line 2: a label is missing"):
        read_label_text(tmp_path / "labels.csv")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("manifest.toml", "version = 1", "version = 2", "needs a newer apnea-tf"),
        ("manifest.toml", "[[nights]]", "[[nights]", "not valid TOML"),
        ("manifest.toml", 'subject = "p02"', 'subjet = "p02"', "nights #2 subjet: unknown key"),
        ("manifest.toml", "withheld = true", 'event_types = ["OA"]', "belongs at the top"),
        ("manifest.toml", 'subject = "p01"', "", "nights #1 subject"),
        ("manifest.toml", "labels =", "# labels =", "either labels or events"),
        ("manifest.toml", "night2.txt", "night1.edf", "2 nights are called night1"),
        ("manifest.toml", "night1.edf", "gone.edf", "gone.edf: no such file"),
        ("manifest.toml", "night1.labels", "gone.labels", "gone.labels: no such file"),
        ("night1.labels", "NNAA", "NNAX", "night1.labels: line 2"),
        ("night1.labels", "NNAA", "NNAANNAA", "runs to minute 10"),
        ("night2.csv", "start_s", "when", "start_s and duration_s"),
        ("night2.csv", "190,", "03:10,", "night2.csv: line 4"),
        ("night2.csv", "190,", "190000,", "runs to minute 3167"),
        ("manifest.toml", "events =", "labels =", "a list of events goes under events"),
    ],
)
def test_a_mistake_gets_one_line(folder, file, old, new, message):
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=message) as refusal:
        open_cohort(folder.name, folder.parent)
    assert "\n" not in str(refusal.value)
