import json
import os
import subprocess
import sys
from datetime import date, time

import edfio
import numpy as np
import pytest

from apnea_tf.cli import main
from apnea_tf.cli.parallel import in_order
from apnea_tf.datasets.simulate import simulate_night


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run `apnea-tf score` in `tmp_path`, and give its exit code, stdout and stderr's lines."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["apnea-tf", "score", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        return stop.value.code, out, err.splitlines()

    return run


def write_beats(path, minutes=5):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, simulate_night(0, minutes, wanted=()).beat_times_s, "%.3f")
    return path


def write_edf(path):
    samples = simulate_night(0, 3, wanted={"ecg"}).channels["ecg"].samples.astype(float)
    edfio.Edf(
        [edfio.EdfSignal(samples, 100, label="ECG", physical_dimension="mV")],
        patient=edfio.Patient(name="Quillfeather", code="MRN4417"),
        recording=edfio.Recording(startdate=date(2024, 3, 1)),
        starttime=time(23, 59),
    ).write(path)
    return path


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_without_out_it_prints_a_summary_and_writes_nothing(run, tmp_path):
    code, out, err = run(write_beats(tmp_path / "night.txt"), "--kind", "beats")
    assert (code, err, names(tmp_path)) == (0, [], ["night.txt"])
    for words in (
        "apnea minutes per hour",
        "Model: any_sensor",
        "Short night",
        "not a clinical AHI",
    ):
        assert words in out


def test_out_gets_json_csv_and_html_by_default(run, tmp_path):
    assert run(write_edf(tmp_path / "night.edf"), "--out", "out")[0] == 0
    assert names(tmp_path / "out") == ["night.csv", "night.html", "night.json"]
    stored = json.loads((tmp_path / "out/night.json").read_text())
    assert stored["recording"]["start"] == "2024-03-01T23:59:00"
    assert stored["summary"]["scored_minutes"] == 3


def test_neither_the_patient_nor_the_folder_reaches_any_output(run, tmp_path):
    run(write_edf(tmp_path / "night.edf"), "--out", "out", "--formats", "json,CSV, html,apn,edf")
    assert len(names(tmp_path / "out")) == 5
    for path in (tmp_path / "out").iterdir():
        for private in ("Quillfeather", "MRN4417", tmp_path.name):
            assert private.encode() not in path.read_bytes()


def test_bad_files_get_a_line_each_and_the_rest_go_on(run, tmp_path):
    (tmp_path / "brief.txt").write_text("".join(f"{0.9 * i:.1f}\n" for i in range(40)))
    write_beats(tmp_path / "good.txt")
    arguments = "--kind", "beats", "--out", "out", "--formats", "json"
    code, out, err = run("absent.edf", "brief.txt", "good.txt", *arguments)
    assert (code, len(err)) == (2, 2)
    assert err[0] == "error: absent.edf: no such file"
    assert err[1].startswith("error: brief.txt: too short")
    assert "[3/3] good.txt" in out
    assert "Scored 1 of 3 files" in out
    assert names(tmp_path / "out") == ["good.json"]


def test_an_output_that_cannot_be_written_fails_only_its_file(run, tmp_path):
    (tmp_path / "out/a.json").mkdir(parents=True)
    files = write_beats(tmp_path / "a.txt"), write_beats(tmp_path / "b.txt")
    code, _, err = run(*files, "--kind", "beats", "--out", "out", "--formats", "json")
    assert (code, len(err)) == (2, 1)
    assert "a.json" in err[0]
    assert (tmp_path / "out/b.json").is_file()


def test_inputs_with_one_stem_keep_their_own_results(run, tmp_path):
    files = write_beats(tmp_path / "a/night.txt", 4), write_beats(tmp_path / "b/night.txt", 9)
    run(*files, "--kind", "beats", "--out", "out", "--formats", "json")
    first, second = (
        json.loads((tmp_path / f"out/{person}-night.json").read_text()) for person in "ab"
    )
    assert (first["recording"]["name"], second["recording"]["name"]) == (
        "a/night.txt",
        "b/night.txt",
    )
    assert len(second["minutes"]) - len(first["minutes"]) == 5


def test_an_output_never_replaces_its_input(run, tmp_path):
    before = write_beats(tmp_path / "night.csv").read_bytes()
    for _ in range(2):
        assert run("night.csv", "--kind", "beats", "--out", ".", "--formats", "json,csv")[0] == 0
    assert names(tmp_path) == ["night-scored.csv", "night.csv", "night.json"]
    assert (tmp_path / "night.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--out", "out", "--formats", "pdf"], "'pdf' is not one of"),
        (["--formats", "json"], "needs --out"),
        (["--out", "night.txt"], "must be a folder"),
        (["--model", "nonesuch"], "nonesuch"),
    ],
)
def test_a_bad_option_is_refused_once_before_any_work(run, tmp_path, options, cause):
    code, out, err = run(write_beats(tmp_path / "night.txt"), "other.txt", *options)
    assert (code, out, len(err)) == (2, "", 1)
    assert cause in err[0]


def test_scoring_needs_no_tensorflow_and_keeps_stderr_clean(tmp_path):
    script = """
import sys
from apnea_tf.cli import app
app(["score", sys.argv[1], "--out", sys.argv[2]], standalone_mode=False)
print(sorted({"tensorflow", "keras", "tf_keras"} & set(sys.modules)))
"""
    command = [sys.executable, "-c", script, write_edf(tmp_path / "night.edf"), tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (done.stdout.splitlines()[-1], done.stderr) == ("[]", "")
    assert (tmp_path / "night.html").is_file()


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_input_that_fails_does_not_rename_the_others(run, tmp_path, jobs):
    files = write_beats(tmp_path / "a/night.txt"), write_beats(tmp_path / "b/night.txt")
    files[0].write_text("no numbers")
    assert (
        run(*files, "--kind", "beats", "--out", "out", "--formats", "json", "--jobs", jobs)[0] == 2
    )
    assert names(tmp_path / "out") == ["b-night.json"]


def square_or_die(number):
    return number**2 if number != 2 else os._exit(1)


def test_a_worker_that_dies_fails_only_its_own_file():
    assert list(in_order(square_or_die, [1, 2, 3, 4], 2, "killed")) == [1, "killed", 9, 16]
