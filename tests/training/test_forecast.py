from dataclasses import replace

import pytest

from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.expected import expected_records
from apnea_tf.training.fit.speed import Speed, measure_speed
from apnea_tf.training.runs import forecast as forecasting
from apnea_tf.training.runs import machine, speeds
from apnea_tf.training.runs.costs import cost_of, elapsed_s
from apnea_tf.training.runs.execute import train
from apnea_tf.training.runs.forecast import forecast, forecast_lines
from apnea_tf.training.runs.plan import Options, make_plan
from apnea_tf.training.spec.experiment import change, for_profile, load_experiments

SPEED = Speed(5, step_s=1, pretraining_step_s=0, predict_s=0.1, features_s=0, recurrent=False)


@pytest.fixture
def timed(monkeypatch, tmp_path):
    """Every design takes a second a step. Gives the names of those that were timed."""
    names = []
    monkeypatch.setenv("APNEA_TF_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(forecasting, "measure_speed", lambda e: names.append(e.name) or SPEED)
    return names


def test_the_cost_counts_the_steps_and_windows_that_a_run_takes(
    write_experiment, data_root, tmp_path
):
    tiny = write_experiment("tiny", more="[recipe]\nepochs = 3\nresampling = 'oversample'")
    options = Options(data_root, tmp_path)
    cost = cost_of(make_plan([tiny], options).to_run[0], SPEED)
    (fold,) = train([tiny], options).runs[0].folds
    validated = 3 * 40 * len(fold.split.validation)
    assert cost.train_s == pytest.approx(5 + fold.info["steps"] + 0.1 * validated)
    assert cost.test_s == pytest.approx(0.1 * len(fold.predictions()))


def test_wearable_models_come_first_and_what_does_not_fit_is_named(
    rule, timed, data_root, tmp_path
):
    def lasting(name, steps, *more):
        schedule = [
            "recipe.epochs=1",
            f"recipe.steps_per_epoch={steps}",
            f"quick.max_steps={steps}",
        ]
        return change(rule, f"name={name}", *schedule, *more)

    hours = {"short": 0.5, "endless": 30, "long": 1}
    experiments = [lasting(name, int(3600 * each)) for name, each in hours.items()]
    experiments.append(lasting("watch", 600, "role=wearable"))
    options = Options(data_root, tmp_path, hours=3)
    expected = forecast(make_plan(experiments, options), options)
    assert [run.experiment.name for run in expected.plan.to_run] == ["watch", "short", "long"]
    text = "\n".join(forecast_lines(expected))
    assert "(9 nights, 1 fold, training 10 min, testing 8 s)" in text
    assert "needs about 30.0 hours here" in text
    assert f"apnea-tf train endless --data {data_root}" in text
    assert text.startswith(
        "Estimated on this machine: about 1.7 hours in all; the wearable models come first, and are"
        " ready in about 10"
    )
    assert elapsed_s(expected.plan.to_run, expected.costs, slots=2) == pytest.approx(4234, abs=4)

    # Shorter runs of a later role do not take a leading run's place.
    experiments += [lasting("paper", 1800, "role=headline"), lasting("lead", 5400, "role=lead")]
    kept = forecast(make_plan(experiments, options), options).plan.to_run
    assert [run.experiment.name for run in kept] == ["watch", "lead", "paper"]

    by_name = replace(options, hours=None, estimate=True)
    assert forecast(make_plan(experiments[1:2], by_name), by_name).plan.to_run
    assert timed == ["watch"]  # They are of one design, and its timing was kept.


def test_the_default_is_planned_before_any_download_from_a_few_timings(timed, tmp_path):
    options = Options(out=tmp_path, hours=1e6)
    default = [each for each in load_experiments() if each.role != "by_name"]
    expected = forecast(make_plan(default, options, fetch=False), options)
    assert "To download: apnea-ecg, 0.6 GB" in "\n".join(forecast_lines(expected))
    assert not expected.plan.skipped and not (tmp_path / "cache" / "datasets").exists()
    assert expected.costs.keys() == {run.name for run in expected.plan.to_run}
    later = [run.experiment for run in expected.plan.to_run if run.experiment.role != "wearable"]
    assert {e.name for e in later[:3]} == {"sleepnet_ecg", "sleepnet_resp_an", "sleepnet_resp_acn"}
    headlines = {each.name: each.paper for each in later if each.role == "headline"}
    assert len(headlines) == len(set(headlines.values())) == 4
    assert set(speeds.YARDSTICKS.values()) <= set(timed)
    assert len(timed) < len(default) / 4, "run python -m benchmarks.speeds"

    yardstick = speeds.design_key(for_profile(load_experiments("pham_m1")[0], "quick"))
    cost = expected.costs["pham_m1.official.quick.ecg.seed0"]
    predict_s = speeds.reference_speeds()[yardstick].predict_s
    assert cost.test_s == pytest.approx(
        35 * 490 * predict_s / speeds.reference_speeds()[yardstick].step_s
    )


@pytest.mark.parametrize("name", ["apnea-ecg", "ucddb"])
def test_the_expected_nights_are_those_of_the_database(name, real_data):
    real, expected = open_cohort(name, real_data), expected_records(name)
    for ours, theirs in zip(expected, real, strict=True):
        assert (ours.name, ours.subject, ours.withheld) == (
            theirs.name,
            theirs.subject,
            theirs.withheld,
        )
        assert ours.channels >= theirs.channels
    minutes = [sum((r.load().labels >= 0).sum() for r in records) for records in (expected, real)]
    assert minutes[0] == pytest.approx(minutes[1], rel=0.01)


def test_a_design_is_timed_by_training_it(write_experiment, monkeypatch):
    monkeypatch.setattr("apnea_tf.training.fit.speed._LONG_ENOUGH_S", 0.05)
    speed = measure_speed(write_experiment("tiny"))
    assert speed.start_s > speed.step_s > speed.predict_s > 0 and not speed.recurrent


@pytest.mark.parametrize(
    ("folds", "gigabytes", "gpus", "jobs", "threads"),
    [(40, 64, (), 8, 1), (2, 64, (), 2, 4), (40, 6, (), 2, 4), (40, 64, ("RTX 4060",), 1, 8)],
)
def test_every_core_is_used_or_the_gpu(monkeypatch, folds, gigabytes, gpus, jobs, threads):
    monkeypatch.delenv("TF_NUM_INTRAOP_THREADS", raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    monkeypatch.setattr(machine, "_memory_bytes", lambda: gigabytes * 10**9)
    monkeypatch.setattr(machine, "_may_have_gpu", lambda: True)
    found = machine.survey(folds, None, lambda: gpus)
    assert (found.jobs, found.threads) == (jobs, threads)
    assert ("GPU: RTX 4060" if gpus else "CPU (8 cores)") in found.describe()
