"""No command replaces a user's file, and each replaces its own earlier output."""

import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from apnea_tf.cli import app
from apnea_tf.edge.cortex_m import write_sources
from apnea_tf.errors import InputError
from apnea_tf.locations import EXPERIMENTS
from apnea_tf.outputs import MARK, Output, bundle_folder, check_own_folder
from apnea_tf.reports.night.files import FORMATS
from apnea_tf.reports.night.output_names import distinct_names, plan_outputs
from apnea_tf.scoring.bundle import load_bundle
from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.streaming import log

RELEASED = Path(__file__).parent / "released"
A_RESULT = min((EXPERIMENTS / "results").glob("*.json"))
MINE = b'{"format_version": 1, "spo2": [96, 97]}'


def run(*arguments):
    CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def score(folder):
    run("score", RELEASED / "0.1.0/night_rr.txt", "--out", folder, "--formats", ",".join(FORMATS))


def test_score_writes_beside_a_users_files_and_then_replaces_its_own(tmp_path):
    mine = {f"night_rr{kind.suffix}": MINE for kind in FORMATS.values()}
    for name in mine:
        (tmp_path / name).write_bytes(MINE)
    score(tmp_path)
    score(tmp_path)
    after = contents(tmp_path)
    assert after.items() >= mine.items()
    suffixes = {kind.suffix for kind in FORMATS.values()} - {".events.csv"}  # Beats show none.
    assert set(after) - set(mine) == {f"night_rr-scored{suffix}" for suffix in suffixes}


@pytest.mark.parametrize("release", ["fd9e2eb", "20ef85e"])
def test_score_replaces_what_a_release_wrote(tmp_path, release):
    folder = shutil.copytree(RELEASED / "outputs" / release, tmp_path / "out")
    score(folder)
    assert [name for name in contents(folder) if "scored" in name] == []
    assert Output.NIGHT_APN.describes(shutil.copy(folder / "night_rr.apn", tmp_path / "alone.apn"))


def test_a_users_labels_are_not_taken_for_predictions(tmp_path):
    wfdb.wrann("night", "apn", np.array([0, 6000]), ["N", "A"], fs=100, write_dir=str(tmp_path))
    assert not Output.NIGHT_APN.describes(tmp_path / "night.apn")
    shutil.copy(RELEASED / "0.1.0/score.json", tmp_path / "night.json")
    (tmp_path / "night.edf").write_bytes(MINE)
    assert not Output.NIGHT_APN.describes(tmp_path / "night.apn")


def test_predictions_never_take_the_place_of_a_records_labels(tmp_path):
    (record := tmp_path / "a01.hea").touch()
    assert plan_outputs([record], tmp_path, ["apn"])[record]["apn"].name == "a01-scored.apn"


def test_a_spare_name_is_not_another_inputs(tmp_path):
    (tmp_path / "night.csv").write_bytes(MINE)
    plan = plan_outputs([tmp_path / "night.csv", tmp_path / "night-scored.edf"], tmp_path, ["csv"])
    assert [each["csv"].name for each in plan.values()] == [
        "night-scored-2.csv",
        "night-scored.csv",
    ]


def test_report_leaves_a_rings_export_of_the_same_date(tmp_path):
    with log.open_log(tmp_path / "ring.jsonl") as file:
        log.append(file, Minute(0, 0.1, "N"), datetime(2025, 3, 6, 23, tzinfo=UTC))
    (tmp_path / "ring-2025-03-06.csv").write_bytes(MINE)
    run("report", tmp_path / "ring.jsonl", "--out", tmp_path)
    assert (tmp_path / "ring-2025-03-06.csv").read_bytes() == MINE
    assert Output.NIGHT_CSV.describes(tmp_path / "ring-2025-03-06-scored.csv")


@pytest.mark.parametrize(
    ("inputs", "stems"),
    [
        ("a/night.csv b/other.csv", "night other"),
        ("a/night.csv b/NIGHT.edf", "a-night b-NIGHT"),
        ("a/data/night.csv b/data/night.csv", "a-data-night b-data-night"),
        ("a/night.csv a/night.edf", "night-csv night-edf"),
    ],
)
def test_a_name_has_as_much_of_the_path_as_tells_it_apart(inputs, stems):
    paths = list(map(Path, inputs.split()))
    names = distinct_names(paths)
    assert [names[path].stem for path in paths] == stems.split()
    assert distinct_names(reversed(paths)) == names
    assert len({name.shown for name in names.values()}) == 2


def test_names_that_would_still_clash_do_not():
    paths = map(Path, ["a/night.csv", "b/night.csv", "a-night.csv", "A/night.csv"])
    assert len({name.stem.casefold() for name in distinct_names(paths).values()}) == 4


@pytest.mark.parametrize(
    "name", ["leaderboard.md", "leaderboard.csv", "leaderboard.html", A_RESULT.name]
)
def test_leaderboard_replaces_only_its_own(tmp_path, name):
    command = "leaderboard", A_RESULT, "--out", tmp_path, "--save-results", tmp_path
    run(*command)
    run(*command)
    (tmp_path / name).write_text("# Leaderboard\n\nOur club's, by hand.\n")
    with pytest.raises(InputError, match=f"{name}: is not this command's earlier output"):
        run(*command)
    assert "by hand" in (tmp_path / name).read_text()


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_explain_tells_its_pictures_from_others(tmp_path, suffix):
    from matplotlib.figure import Figure

    Figure((1, 1)).savefig(picture := tmp_path / f"figure.{suffix}")
    with pytest.raises(InputError, match="earlier output"):
        run("explain", "any", "a01", "--minute", 0, "--out", picture)
    Figure((1, 1)).savefig(picture, metadata={"Creator": MARK})
    assert Output.EXPLANATION.describes(picture)


def test_c_sources_go_beside_a_users_files_but_not_over_them(tmp_path):
    bundle = load_bundle("beat_tcn")
    (tmp_path / "apnea.h").write_bytes(MINE)
    with pytest.raises(InputError, match=r"apnea\.h: is not"):
        write_sources(bundle, tmp_path)
    assert contents(tmp_path) == {"apnea.h": MINE}
    (tmp_path / "apnea.h").rename(tmp_path / "main.h")
    write_sources(bundle, tmp_path)
    write_sources(bundle, tmp_path)
    assert (tmp_path / "main.h").read_bytes() == MINE


def test_a_released_bundle_is_replaced_and_the_users_notes_stay(tmp_path):
    folder = shutil.copytree(RELEASED / "0.1.0/bundles/tiny", tmp_path / "tiny")
    (folder / "notes.txt").write_bytes(MINE)
    check_own_folder(folder / "export.json", Output.EXPORT_JSON, "an export")
    with bundle_folder(folder) as scratch:
        (scratch / "export.json").write_text(json.dumps({"another": "program's"}))
    assert (folder / "notes.txt").read_bytes() == MINE
    assert not (folder / "tflite_micro").exists()
    with pytest.raises(InputError, match="other than an export"):
        check_own_folder(folder / "export.json", Output.EXPORT_JSON, "an export")
