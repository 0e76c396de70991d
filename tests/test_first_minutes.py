"""What a newcomer meets first: the help, and the example night."""

import json
import os
import re

import pytest
from typer.testing import CliRunner

import apnea_tf
from apnea_tf.cli import COMMANDS, app


def help_of(*command):
    result = CliRunner().invoke(app, [*command, "--help"])
    assert result.exit_code == 0
    return re.sub(r"\x1b\[[\d;]*m", "", result.output)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_python_types(command):
    text = help_of(*command.split())
    assert "--help" in text
    assert re.findall(r"<(?:bool|str|int|float|path|list)\b.*|list\[", text, re.I) == []


def test_help_shows_what_to_type():
    text = help_of("stream")
    for shown in (r"--kind +ecg\|rr ", r"--baud +N ", r"--fs +HZ ", r"--help +Show"):
        assert re.search(shown, text), shown


def test_the_example_is_scored_and_called_simulated(cli, tmp_path):
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    made = cli("example", "night.edf", cwd=tmp_path, env=env)
    assert made.returncode == 0
    imported = {line.split("|")[-1].strip() for line in made.stderr.splitlines()}
    assert "edfio" in imported and not imported & {"tensorflow", "keras"}
    recording = apnea_tf.read_recording(tmp_path / "night.edf")
    assert set(recording.channels) == {"ecg", "resp_a", "resp_c", "resp_n", "spo2"}

    assert cli("score", "night.edf", "--out", ".", cwd=tmp_path).returncode == 0
    night = json.loads((tmp_path / "night.json").read_text())
    true_rate = float(re.search(r"([\d.]+) apnea minutes", made.stdout)[1])
    assert night["recording"]["origin"] == "simulated"
    assert night["summary"]["scored_minutes"] == 420
    assert night["summary"]["apnea_minutes_per_hour"] == pytest.approx(true_rate, abs=6)
    assert "is simulated" in (tmp_path / "night.html").read_text()


@pytest.mark.parametrize(("name", "cause"), [("mine.edf", "exists"), ("night.csv", "end in .edf")])
def test_the_example_replaces_no_file_and_takes_no_other_suffix(cli, tmp_path, name, cause):
    (tmp_path / "mine.edf").write_text("a night of mine")
    result = cli("example", name, cwd=tmp_path)
    assert result.returncode == 2 and cause in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a night of mine"]
