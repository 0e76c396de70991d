import csv
import json
import re
import shutil
import subprocess
import sys
from html import unescape

import numpy as np
import pytest
from typer.testing import CliRunner

from apnea_tf.cli import app
from apnea_tf.errors import InputError
from apnea_tf.locations import EXPERIMENTS
from apnea_tf.reports.leaderboard.markdown import markdown_document, with_fresh_blocks
from apnea_tf.reports.leaderboard.page import html_document
from apnea_tf.reports.leaderboard.results import read_results, with_shipped
from apnea_tf.reports.leaderboard.spreadsheet import csv_document
from apnea_tf.reports.leaderboard.tables import TABLES
from apnea_tf.training.runs.execute import Options, train
from apnea_tf.training.runs.finished import find_run
from apnea_tf.training.spec.experiment import load_experiments

EXPERIMENT = """
cohorts = ["./ward"]
features.kind = "beat_count"
split.folds = 2

[variants.rule]
protocols = ["official", "shuffled", "subject_cv", "final"]
model.builder = "apnea_tf.models.classical:qrs_count_rule"
published = [{ protocol = "shuffled", accuracy = 0.987 }]

[variants.net]
model.builder = "net.py:net"
recipe.epochs = 3
"""
NET = """
import keras

def net(input_shape):
    x = keras.Input(input_shape)
    return keras.Model(x, keras.layers.Dense(1, "sigmoid")(keras.layers.Flatten()(x / 60)))
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Runs on six nights whose heart is slower, though not always, in their apnea minutes."""
    home = tmp_path_factory.mktemp("study")
    (home / "ward").mkdir()
    manifest = "format_version = 1\n"
    for number in range(6):
        rng, name = np.random.default_rng(number), f"patient{number}"
        labels = rng.random(40) < 0.1 * (number + 1)
        counts = [*(64 - 6 * labels + rng.integers(-4, 5, 40)), 64]
        beats = np.concatenate([60 * (i + np.arange(0.5, n) / n) for i, n in enumerate(counts)])
        np.savetxt(home / "ward" / f"{name}.txt", beats[:-60], "%.3f")
        np.savetxt(home / "ward" / f"{name}.labels", labels, "%d")
        manifest += (
            f'[[nights]]\nfile = "{name}.txt"\nkind = "beats"\nlabels = "{name}.labels"\n'
            f'subject = "{name}"\nwithheld = {str(number > 3).lower()}\n'
        )
    (home / "ward" / "manifest.toml").write_text(manifest)
    (home / "net.py").write_text(NET)
    (home / "study.toml").write_text(EXPERIMENT)
    rule, net = load_experiments(home / "study.toml")
    train([rule], Options(out=home / "runs"))
    train([net], Options(out=home / "runs", changes=[f"model.builder={home}/net.py:net"]))
    return home / "runs"


@pytest.fixture(scope="module")
def results(runs):
    return read_results([runs])


@pytest.fixture
def official(results):
    return next(result for result in results if result.id.startswith("rule.official"))


def leaderboard(*arguments):
    return CliRunner().invoke(app, ["leaderboard", *map(str, arguments)], catch_exceptions=False)


def cells(table, results):
    return [{"Model": row.model, **row.cells} for row in TABLES[table](results).rows]


def altered(result, **minute):
    return result.model_copy(update={"minute": result.minute.model_copy(update=minute)})


def test_the_figures_are_those_of_the_predictions(runs, official):
    predictions = find_run(runs, "rule", "official").predictions()
    accuracy = np.mean((predictions.probabilities >= 0.5) == predictions.labels)
    (row,) = csv.DictReader(csv_document([official]).splitlines())
    assert float(row["accuracy"]) == pytest.approx(accuracy, abs=1e-5)
    assert cells("real", [official])[0]["Accuracy"].startswith(f"{100 * accuracy:.1f} (")
    false, true = np.transpose(official.roc)
    assert np.trapezoid(true, false) == pytest.approx(official.minute.auc, abs=0.01)
    assert np.mean(official.nights, axis=0)[0] == pytest.approx(60 * predictions.labels.mean())


def test_leaking_runs_and_borrowed_figures_are_marked(results):
    rows = [row for row in cells("real", results) if row["Model"] == "rule"]
    assert [(row["Protocol"], row["Published"]) for row in rows] == [
        ("official", "98.7 (shuffled)"),
        ("subject_cv", "98.7 (shuffled)"),
        ("shuffled (leaks)", "98.7"),
    ]


def test_protocols_stand_side_by_side(results):
    accuracy = {"official": 0.8, "shuffled": 0.9, "subject_cv": 0.75}
    (row,) = cells("protocols", [altered(r, accuracy=accuracy[r.protocol]) for r in results])
    assert [row[key][:4] for key in ("shuffled (leaks)", "official", "subject_cv")] == [
        "90.0",
        "80.0",
        "75.0",
    ]
    assert row["Leakage"] == "+15.0"


def test_the_better_run_of_a_test_comes_first(official):
    runs = [altered(official, accuracy=a) for a in (0.7, 0.9, 0.8)]
    assert [row["Accuracy"][:2] for row in cells("real", runs)] == ["90", "80", "70"]


@pytest.mark.parametrize("origin", ["rendered", "simulated"])
def test_made_signals_never_share_a_table_with_real_figures(results, origin):
    made = [result.model_copy(update={"origin": origin}) for result in results]
    assert {name for name in TABLES if cells(name, made)} == {origin, "published"}
    assert "Published" not in TABLES[origin](made).columns
    assert [row["Accuracy"] for row in cells("published", made)] == ["98.7"]
    assert not cells(origin, results) and not cells("published", results + made)
    assert html_document(made).count(f"{origin} signals, not a real accuracy") == len(made)


@pytest.mark.parametrize(
    ("accuracy", "majority", "note"),
    [
        (0.625, 0.62, "at the majority rate (62.0)"),
        (0.38, 0.62, "below the majority rate (62.0)"),
        (0.70, 0.62, ""),
        (0.985, 0.977, ""),
    ],
)
def test_a_model_that_learnt_nothing_is_named(official, accuracy, majority, note):
    result = altered(official, accuracy=accuracy, majority_rate=majority, auc=0.6)
    assert cells("real", [result])[0]["Notes"] == note
    ranking = altered(result, auc=0.98)
    assert ("wrong threshold" in cells("real", [ranking])[0]["Notes"]) == bool(note)


def test_a_thinned_test_is_stated(official):
    result = official.model_copy(update={"labelled_test_steps": 17268})
    assert "80 of 17,268 minutes tested" in cells("real", [result])[0]["Notes"]


def test_the_page_has_every_plot_and_needs_nothing_else(results):
    page = html_document(results)
    reports = dict(re.findall(r'<article id="(\w+)[^>]*>(.*?)</article>', page, re.DOTALL))
    titles = {name: re.findall(r"<figcaption>([\w ]+)", text) for name, text in reports.items()}
    assert titles["rule"] == ["Confusion matrix", "ROC", "Apnea minutes per hour"]
    assert titles["net"] == [*titles["rule"], "Loss", "Accuracy"]
    assert not re.search(r"src=|url\(|<script|<link|href=\"[^#]", page)
    assert set(re.findall(r'href="#([^"]+)', page)) <= set(re.findall(r' id="([^"]+)', page))


def test_names_stay_text(official):
    name = "=cmd|<script>*x*"
    result = official.model_copy(update={"name": name, "description": name})
    assert "<script>" not in html_document([result]) and name in unescape(html_document([result]))
    assert r"| =cmd\|\<script\>\*x\* |" in markdown_document([result])
    assert next(csv.DictReader(csv_document([result]).splitlines()))["model"] == f"'{name}"


def test_saved_results_rebuild_the_leaderboard_without_tensorflow(runs, tmp_path):
    leaderboard(runs, "--out", tmp_path / "first", "--save-results", tmp_path / "kept")
    script = (
        "import sys; from apnea_tf.cli import main;"
        "sys.modules.update(tensorflow=None, keras=None); main()"
    )
    for source in (tmp_path / "kept", runs):
        command = ["leaderboard", source, "--out", tmp_path / "second"]
        subprocess.run([sys.executable, "-c", script, *command], check=True, capture_output=True)
        for name in ("leaderboard.md", "leaderboard.csv", "leaderboard.html"):
            assert (tmp_path / "second" / name).read_text() == (
                tmp_path / "first" / name
            ).read_text()


def test_saved_results_are_small_and_hold_nothing_private(runs, tmp_path):
    leaderboard(runs, "--out", tmp_path, "--save-results", tmp_path / "kept")
    files = list((tmp_path / "kept").iterdir())
    assert len(files) == 4
    for file in files:
        text = file.name + file.read_text()
        assert len(text) < 6000
        assert "patient" not in text and "pytest" not in text and runs.parent.name not in text


def test_a_run_made_here_replaces_the_shipped_result(results, official):
    both = with_shipped([official], results)
    assert len(both) == len(results)
    assert sum("shipped result" not in row["Notes"] for row in cells("real", both)) == 1


def test_update_replaces_only_the_marked_blocks(runs, results, tmp_path):
    file = tmp_path / "results.md"
    file.write_text(
        "Before\n<!-- leaderboard: real *.shuffled.* net.* -->\nstale\n<!-- /leaderboard -->\n"
        "Between\n<!-- leaderboard: rendered -->\n<!-- /leaderboard -->\nAfter"
    )
    leaderboard(runs, "--out", tmp_path, "--update", file)
    text = file.read_text()
    assert text.startswith("Before\n") and "\nBetween\n" in text and text.endswith("\nAfter")
    assert "stale" not in text and "No such run yet." in text
    assert re.findall(r"^\| (rule|net).*? \| (\w+)", text, re.MULTILINE) == [
        ("net", "official"),
        ("rule", "shuffled"),
    ]
    assert with_fresh_blocks(file, results) == text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("No marks\n", "has no line like"),
        ("\n<!-- leaderboard: real -->\nProse\n", r"md:2: this block has no"),
        ("<!-- leaderboard: real -->\n" * 2 + "<!-- /leaderboard -->", "md:1: this block has no"),
        ("<!-- leaderboard: best -->\n<!-- /leaderboard -->\n", "no table is named best"),
    ],
)
def test_bad_marks_change_nothing(runs, tmp_path, text, cause):
    (tmp_path / "results.md").write_text(text)
    with pytest.raises(InputError, match=cause):
        leaderboard(runs, "--out", tmp_path, "--update", tmp_path / "results.md")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"results.md": text}


def test_bad_sources_are_refused_by_name(runs, official, tmp_path):
    def refused(source, cause):
        with pytest.raises(InputError, match=cause):
            leaderboard(source, "--out", tmp_path / "out")

    refused(tmp_path / "absent", "absent: no such run folder")
    refused(tmp_path, "no finished run with a test")
    file = tmp_path / "result.json"
    file.write_text(json.dumps(official.model_dump() | {"format_version": 2}))
    refused(file, "result.json: format_version 2 needs a newer")
    file.write_text(json.dumps(official.model_dump() | {"id": "../elsewhere"}))
    refused(file, "result.json: not a usable result: id")
    damaged = shutil.copytree(runs / official.id, tmp_path / "damaged")
    (damaged / "fold1" / "predictions.csv").unlink()
    refused(damaged, "damaged: its predictions cannot be read")


def test_the_docs_tables_are_those_of_the_shipped_results():
    page = EXPERIMENTS.parent / "docs" / "tables.md"
    fresh = with_fresh_blocks(page, read_results([EXPERIMENTS / "results"]))
    assert page.read_text(encoding="utf-8") == fresh, "run the commands at the top of that page"
