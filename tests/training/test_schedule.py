import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from apnea_tf.cli import main
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.training.fit.prediction import predict
from apnea_tf.training.runs import unfinished
from apnea_tf.training.runs.execute import Options, train
from apnea_tf.training.runs.finished import find_run, find_runs, load_run
from apnea_tf.training.runs.plan import make_plan
from apnea_tf.training.runs.replay import fold_data
from apnea_tf.training.spec.experiment import change, load_experiments


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `apnea-tf` in this process, from tmp_path. Gives the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["apnea-tf", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


def test_a_run_folder_holds_each_minute_with_its_own_label(rule, data_root, tmp_path):
    protocols = ["official", "subject_cv", "shuffled", "final"]
    train([rule], Options(data_root, tmp_path, protocols=protocols))
    official, folded, shuffled, final = (find_run(tmp_path, "rule", name) for name in protocols)

    assert official.path.name == "rule.official.quick.beats.seed0"
    assert official.input == "beat annotations (no amplitude)"
    predictions = official.predictions()
    written = [np.loadtxt(data_root / "ward" / f"{name}.labels") for name in ("w0", "w1")]
    np.testing.assert_array_equal(predictions.labels, np.concatenate(written))
    np.testing.assert_array_equal(predictions.step, [*range(40)] * 2)
    assert official.metrics["minute"]["accuracy"] == 1
    assert official.folds[0].info["unseen_subjects"] == ["ward/stranger"]
    assert official.metrics["unseen"]["minute"]["count"] == 40

    assert len(folded.folds) == 5 and folded.metrics["minute"]["count"] == 7 * 40
    assert shuffled.leaks and shuffled.metrics["unseen"] is None
    assert final.metrics["minute"] is None and len(final.predictions()) == 0


def test_calibration_and_fine_tuning_see_training_subjects_only(rule, data_root, tmp_path):
    (run,) = train([rule], Options(data_root, tmp_path, protocols=["subject_cv"])).runs
    fold = run.folds[1]
    data = fold_data(run, fold)
    np.testing.assert_array_equal(
        predict(fold.load_model(), data.test), fold.predictions().probabilities
    )
    people = [{n.record.subject for n in part.nights} for part in (data.train, data.test)]
    assert not people[0] & people[1]
    trained_on = np.concatenate([night.frames.values for night in data.train.nights]).ravel()
    assert len(trained_on) == 40 * len(fold.split.train)
    assert sorted(data.calibration_windows(10_000).ravel()) == sorted(trained_on)
    batches = data.training_batches()
    drawn = np.concatenate([next(batches)[0].ravel() for _ in range(10)])
    assert sorted(drawn[: len(trained_on)]) == sorted(trained_on)


def test_a_run_is_repeated_only_when_its_settings_or_data_change(rule, data_root, tmp_path):
    moved = shutil.copytree(data_root, tmp_path / "moved")
    (run,) = train([rule], Options(data_root, tmp_path)).runs

    def repeats(experiment, **options):
        return bool(make_plan([experiment], Options(moved, tmp_path, **options)).to_run)

    reworded = change(rule, "description=new", 'published=[{protocol="official", auc=0.9}]')
    assert not repeats(reworded) and not repeats(change(rule, "recipe.epochs=50"))
    train([reworded], Options(moved, tmp_path))
    assert load_run(run.path).experiment.published[0].auc == 0.9

    assert repeats(change(rule, "recipe.epochs=51")) and repeats(change(rule, "quick.max_steps=9"))
    assert repeats(rule, seeds=[1]) and repeats(rule, fresh=True)
    (moved / "ward" / "r0.labels").write_text("1\n" * 40)
    assert repeats(rule)
    with pytest.raises(InputError, match="ward/r0 has changed"):
        fold_data(run, run.folds[0], moved)
    (again,) = train([rule], Options(moved, tmp_path)).runs
    assert again.path == run.path and not repeats(rule)


def test_changed_runs_stand_beside_the_plain_one(rule, data_root, tmp_path):
    for changes in (["split.validation_fraction=0"], [], ["name=other", "split.folds=3"]):
        train([rule], Options(data_root, tmp_path, changes=changes))
    labels = [run.label for run in find_runs(tmp_path)]
    assert labels == ["other", "rule", "rule (split.validation_fraction=0)"]
    assert find_run(tmp_path, "rule").changes == ()
    with pytest.raises(MissingInputError, match="apnea-tf train rule --profile paper"):
        find_run(tmp_path, "rule", profile="paper")


def test_a_run_from_a_newer_version_is_refused(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="needs a newer apnea-tf"):
        load_run(tmp_path)


def test_a_run_that_another_process_holds_is_left_to_it(rule, data_root, tmp_path):
    options = Options(data_root, tmp_path, seeds=[0, 1])
    lock = unfinished.claim(make_plan([rule], options).to_run[0])
    outcome = train([rule], options)
    lock.release()
    assert [run.seed for run in outcome.runs] == [1]
    assert "another process" in outcome.skipped[0].reason


def test_cohorts_are_mixed_and_left_out_in_turn(rule, command, data_root, write_cohort, tmp_path):
    write_cohort(tmp_path / "clinic")
    cohorts = ["--cohort", "ward", "--cohort", "./clinic", "--protocol", "cross_dataset"]
    assert command("train", "rule.toml", "--data", data_root, "--jobs", 0, *cohorts)[0] == 0
    run = find_run(tmp_path / "runs", "rule")
    assert [set(fold.predictions().cohort) for fold in run.folds] == [{"clinic"}, {"ward"}]
    assert [found["minute"]["count"] for found in run.metrics["cohorts"].values()] == [280, 280]


def test_a_run_does_without_the_cohorts_that_are_absent(rule, data_root, write_cohort, tmp_path):
    data = shutil.copytree(data_root, tmp_path / "data")
    wider = change(rule, 'cohorts=["ward", "ucddb"]')
    (planned,) = make_plan([wider], Options(data, tmp_path)).to_run
    assert planned.notes[0].startswith("ucddb is left out: ") and "no such" in planned.notes[0]
    (run,) = train([wider], Options(data, tmp_path)).runs
    assert run.path.name == "rule.official.quick.beats.seed0.without-ucddb"
    assert (run.experiment.cohorts, run.left_out) == (("ward",), ("ucddb",))

    write_cohort(data / "ucddb")
    train([wider], Options(data, tmp_path))
    assert find_run(tmp_path, "rule").experiment.cohorts == ("ward", "ucddb")
    assert run.path.is_dir()


def test_many_changes_get_a_short_name_unless_a_released_folder_has_them(rule, data_root, tmp_path):
    options = Options(data_root, tmp_path, changes=["split.folds=3", "recipe.batch_size=8"])
    (run,) = train([rule], options).runs
    assert re.fullmatch(r"rule\.official\.quick\.beats\.seed0\.set-\w{8}", run.path.name)
    run.path.rename(tmp_path / "rule.official.quick.beats.seed0.recipe.batch_size=8,split.folds=3")
    assert not make_plan([rule], options).to_run


def test_a_skip_or_a_failure_does_not_stop_the_rest(
    rule, write_experiment, command, data_root, tmp_path
):
    write_experiment("broken", "builders.py:broken")
    write_experiment("raw", features='kind = "raw"')
    arguments = ["train", "broken.toml", "raw.toml", "rule.toml", "--data", data_root, "--jobs", 0]

    code, out, _ = command(*arguments, "--dry-run")
    assert code == 0 and not (tmp_path / "runs").exists()
    assert "2 to run, 0 done, 1 skipped" in out and "no ECG waveform here; --rendered" in out
    assert "raw.official.quick.rendered.seed0" in command(*arguments, "--dry-run", "--rendered")[1]

    code, _, err = command(*arguments)
    assert code == 1 and "RuntimeError: a fault in the builder" in err
    assert "builders.py" in Path(re.search(r"traceback in (.+)\)", err)[1]).read_text()
    assert [run.name for run in find_runs(tmp_path / "runs")] == ["rule"]
    assert "1 to run, 1 done, 1 skipped" in command(*arguments, "--dry-run")[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--data", "nowhere"], "nowhere: no such folder"),
        (["--cohort", "ucddb"], "ucddb: no such folder"),
        (["--profile", "fast"], "expected one of smoke, quick, paper"),
        (["--protocol", "cross_dataset"], "at least 2 cohorts"),
        (["--only", "x*"], "no experiment matches"),
        (["--set", "recipe.epoch=1"], "recipe.epoch: unknown key"),
        (["--cohort", "./cut"], "r3.labels"),
        (["absent.toml"], "absent.toml: no such experiment file"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(
    rule, command, data_root, write_cohort, tmp_path, arguments, cause
):
    (write_cohort(tmp_path / "cut") / "r3.labels").write_text("0\n1\nmay")
    code, _, err = command("train", "rule.toml", "--data", data_root, "--jobs", 0, *arguments)
    assert code == 2 and cause in err and err.count("\n") == 1
    assert find_runs(tmp_path / "runs") == []


def test_the_documented_model_trains(command, data_root, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "training.md").read_text()
    for name, text in re.findall(r"```\w+\n# (my_model\.\w+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    options = ["--data", data_root, "--cohort", "ward", "--profile", "smoke", "--jobs", 0]
    assert command("train", "my_model.toml", *options)[0] == 0
    metrics = find_run(tmp_path / "runs", "my_model").metrics
    assert metrics["training"]["parameters"] == 2 * 4 + 16 * (15 * 2 + 1) + 17
    assert (metrics["training"]["steps"], metrics["training"]["capped"]) == (2, True)
    assert (metrics["minute"]["count"], metrics["labelled_test_steps"]) == (64, 80)


def test_list_names_every_experiment(command):
    code, out, _ = command("list")
    assert code == 0 and "Export recipes" in out and "Shipped models" in out
    assert all(f"\n  {experiment.name} " in out for experiment in load_experiments())


FRAGILE = """
import os, pathlib, signal, time
from apnea_tf.training.fit import epochs

def crash(input_shape):
    os.kill(os.getpid(), signal.SIGKILL)

def hang_in_epoch_two(path, variables, state, save=epochs.save_checkpoint):
    save(path, variables, state)
    if len(state.history) == 2:
        lock = FileLock("worker.lock")
        lock.acquire()
        pathlib.Path("hanging").touch()
        time.sleep(300)

if "HANG" in os.environ:
    from filelock import FileLock
    epochs.save_checkpoint = hang_in_epoch_two
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_runs_survive_a_crashed_worker_and_a_killed_command(write_experiment, data_root, tmp_path):
    from filelock import FileLock

    with (tmp_path / "builders.py").open("a") as file:
        file.write(FRAGILE)
    write_experiment("crash", "builders.py:crash")
    experiment = write_experiment("tiny", more="[recipe]\nepochs = 4")
    arguments = [
        "train",
        "crash.toml",
        "tiny.toml",
        "--data",
        data_root,
        "--jobs=1",
        "--no-estimate",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "apnea_tf", *arguments],
        cwd=tmp_path,
        env=os.environ | {"HANG": "1"},
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        while process.poll() is None and not (tmp_path / "hanging").exists():
            time.sleep(0.1)
        process.kill()
        # The worker holds this lock for as long as it lives.
        with FileLock(tmp_path / "worker.lock", timeout=60):
            assert "FAILED: the training process ended with code -9" in process.stdout.read()
    assert find_runs(tmp_path / "runs") == []

    (checkpoint,) = tmp_path.glob("runs/.unfinished/tiny*/fold1/fit.npz")
    with np.load(checkpoint) as stored:
        before = json.loads(stored["notes"].item())["history"]
    (run,) = train([experiment], Options(data_root, tmp_path / "runs")).runs
    assert len(before) == 2 and run.folds[0].history[:2] == before
    assert len(run.folds[0].history) == 4
