"""The default's estimated hours on the complete databases, and three estimates against the clock.

Times are CPU time on one thread, so that other work on the machine counts for little.
"""

import argparse
import json
import os
import tempfile
from dataclasses import replace
from pathlib import Path

from apnea_tf.atomic import write_json
from apnea_tf.cli.train import DEFAULT_HOURS
from apnea_tf.training.runs.costs import elapsed_s, over_budget
from apnea_tf.training.runs.execute import train
from apnea_tf.training.runs.forecast import forecast
from apnea_tf.training.runs.plan import Options, make_plan
from apnea_tf.training.spec.experiment import change, load_experiments

RESULT = Path(__file__).parent / "results" / "plan.json"
CORES = 2
TOLERANCE = 0.3
# A series model on crops, a recurrent one on RR windows, and a convolutional one on raw ECG.
SHORT_RUNS = {"beat_tcn_cohorts": 1000, "pham_m11": 1000, "kolhar_cnn": 2000}


def default_total(out: Path) -> dict[str, object]:
    """For a user who has downloaded nothing yet."""
    options = Options(out=out, jobs=1, estimate=True)
    default = [each for each in load_experiments() if each.role != "by_name"]
    expected = forecast(make_plan(default, options, fetch=False), options)
    runs, costs = expected.plan.to_run, expected.costs
    dropped = over_budget(runs, costs, CORES, DEFAULT_HOURS)
    kept = [run for run in runs if run not in dropped]
    wearable = [run for run in kept if run.experiment.role == "wearable"]
    return {
        "runs": len(kept),
        "hours": round(elapsed_s(kept, costs, CORES) / 3600, 2),
        "wearable_minutes": round(elapsed_s(wearable, costs, CORES) / 60, 1),
        "left_out_core_hours": {
            run.experiment.name: round(costs[run.name].total_s / 3600, 1) for run in dropped
        },
    }


def short_runs(data: Path | None, out: Path) -> dict[str, dict[str, float]]:
    """They are planned beside others, so that their speeds are scaled as the default's are."""
    short = [
        change(load_experiments(name)[0], f"quick.max_steps={steps}", "split.shuffled_folds=1")
        for name, steps in SHORT_RUNS.items()
    ]
    cohort = "apnea-ecg"
    options = Options(data, out, protocols=["shuffled"], cohorts=[cohort], rendered=True, jobs=1)
    timed = replace(options, estimate=True)
    beside = load_experiments("pham_m?")
    costs = forecast(make_plan([*short, *beside], timed), timed).costs
    rows = {}
    for run in train(short, options).runs:
        (fold,) = run.folds
        estimate_s, measured_s = costs[run.path.name].total_s, fold.info["cpu_s"]
        measured_s += fold.info["test_cpu_s"]
        rows[run.name] = {
            "estimate_s": round(estimate_s, 1),
            "measured_s": round(measured_s, 1),
            "error": round(estimate_s / measured_s - 1, 3),
        }
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("APNEA_TF_DATA"))
    parser.add_argument("--total", action="store_true", help="only update the default's total")
    arguments = parser.parse_args()
    os.environ["TF_NUM_INTRAOP_THREADS"] = "1"
    result = json.loads(RESULT.read_bytes()) if arguments.total else {}
    with tempfile.TemporaryDirectory() as folder:
        if not arguments.total:
            result["short_runs"] = short_runs(arguments.data, Path(folder))
        result["default"] = default_total(Path(folder))
    write_json(RESULT, result)
    print(json.dumps(result, indent=1))
    if any(abs(row["error"]) > TOLERANCE for row in result["short_runs"].values()):
        raise SystemExit(f"an estimate is off by more than {TOLERANCE:.0%}")


if __name__ == "__main__":
    main()
