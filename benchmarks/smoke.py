"""Trains the whole default at the `smoke` profile, on a stand-in of the complete databases.

The runs are kept in `build/smoke`, so the same command goes on after an interruption.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from apnea_tf.atomic import write_json
from apnea_tf.training.runs.plan import Options, make_plan
from apnea_tf.training.spec.experiment import load_experiments
from tests.test_complete_layout import write_apnea_ecg, write_ucddb

RESULTS = Path(__file__).parent / "results" / "smoke.json"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("build/smoke"))
    parser.add_argument("--count", action="store_true", help="only record what has finished")
    arguments = parser.parse_args()
    data, runs = arguments.folder / "data", arguments.folder / "runs"
    if not arguments.count:
        for name, write in {"apnea-ecg": write_apnea_ecg, "ucddb": write_ucddb}.items():
            (data / name).mkdir(parents=True, exist_ok=True)
            write(data / name)
        command = ["train", "--all", "--profile=smoke", f"--data={data}", f"--out={runs}"]
        subprocess.run([sys.executable, "-m", "apnea_tf", *command], check=False)
    default = [each for each in load_experiments() if each.role != "by_name"]
    plan = make_plan(default, Options(data, runs, profile="smoke"))
    missing = [run.name for run in plan.to_run] + [skip.name for skip in plan.skipped]
    total = len(plan.done) + len(missing)
    write_json(RESULTS, {"runs": total, "finished": len(plan.done), "missing": missing})
    if missing:
        raise SystemExit(f"{len(missing)} of {total} runs have not finished")


if __name__ == "__main__":
    main()
