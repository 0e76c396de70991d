import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from apnea_tf import Channel, InputError, Recording, score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.scoring.streaming import session

SUMMARIZE = "export/raspberry_pi/summarize.py"


@pytest.mark.parametrize(
    ("kind", "fs", "columns", "cause"),
    [
        ("ecg", None, None, "--fs"),
        ("ecg", 10, None, "--fs 10"),
        ("ecg", np.nan, None, "--fs nan"),
        ("ecg", 100, "ecg,eeg", "--columns"),
        ("ecg", 100, "_,count", "must name a signal"),
        ("ecg", 0.5, "spo2", "from 1 to"),
        ("rr", None, "spo2", "must name rr"),
        ("rr", None, "rr,ecg", "out of rr, spo2"),
        ("ecg", 100, "ecg", "needs SpO2"),
        ("rr", None, None, "needs SpO2"),
    ],
)
def test_bad_options(make_bundle, kind, fs, columns, cause):
    with pytest.raises(InputError, match=cause):
        session.plan(kind, fs, columns, str(make_bundle(sensors=("spo2",)).folder))


def test_the_command_scores_standard_input_without_tensorflow(cli):
    ecg = simulate_night(3, 15, wanted=["ecg"]).channels["ecg"].samples.round(3)
    text, env = "\n".join(map(str, ecg)), os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    result = cli("stream", "--fs", 100, input=text, env=env)
    expected = score(Recording("night", 900, {"ecg": Channel(ecg, 100)})).to_dict()["minutes"]
    assert result.returncode == 0
    assert [json.loads(line) for line in result.stdout.splitlines()] == expected
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"tensorflow", "keras"}


def test_the_command_refuses_input_with_no_minute_in_it(cli):
    result = cli("stream", "--kind", "rr", input="hello\n")
    assert result.returncode == 2
    assert result.stderr == "error: standard input: under a minute of signal (0 s)\n"


@pytest.mark.skipif(os.name != "posix", reason="sends SIGTERM")
def test_minutes_come_while_input_is_open_and_a_stop_flushes_the_rest(
    make_bundle, tmp_path, request
):
    path, bundle = tmp_path / "log.jsonl", make_bundle()
    options = ["stream", "--kind", "rr", "--model", bundle.folder, "--log", path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "apnea_tf", *options], **pipes) as process:
        process.stdin.write(b"1000\n" * 3630)
        process.stdin.flush()
        first = json.loads(process.stdout.readline())
        assert json.loads(path.read_text().partition("\n")[0]).items() > first.items()
        process.send_signal(signal.SIGTERM)
        assert len(process.stdout.readlines()) == 59
    assert process.returncode == 0

    script = request.config.rootpath / SUMMARIZE
    table = subprocess.check_output([sys.executable, script, path], text=True).splitlines()
    nights = [row.split() for row in table[1:-1]]  # two, if the test runs across noon
    assert [sum(int(row[column]) for row in nights) for column in (1, 2, 3)] == [60, 0, 60]
