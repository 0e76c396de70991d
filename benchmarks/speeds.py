"""Times the shipped designs on one thread, for the plan's estimates: experiments/speeds.json.

Run it after adding or changing a shipped model. Only new designs are timed, unless --all is given.
"""

import argparse
import json
from dataclasses import asdict

from apnea_tf.atomic import write_text
from apnea_tf.training.fit.speed import measure_speed
from apnea_tf.training.runs.speeds import REFERENCE, YARDSTICKS, design_key, reference_speeds
from apnea_tf.training.runs.workers import errands
from apnea_tf.training.spec.experiment import Experiment, for_profile, load_experiments


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="time every design again")
    parser.add_argument("names", nargs="*", default=["*"], help="time only these, if they are new")
    arguments = parser.parse_args()
    designs = _designs("*")
    wanted = {key for name in arguments.names for key in _designs(name)}
    known = {} if arguments.all else reference_speeds()
    speeds = {key: known[key] for key in designs if key in known}
    yardsticks = [for_profile(load_experiments(name)[0], "quick") for name in YARDSTICKS.values()]
    with errands(threads=1, here=False) as ask:
        # New timings are scaled to the machine of the old ones.
        factors = dict.fromkeys(YARDSTICKS, 1.0)
        for recurrent, design in zip(YARDSTICKS, yardsticks, strict=True):
            here = ask(measure_speed, design)
            factors[recurrent] = speeds.setdefault(design_key(design), here).step_s / here.step_s
        for key, design in designs.items():
            if key not in speeds and key in wanted:
                if not (speed := ask(measure_speed, design)):
                    raise SystemExit(f"{design.name} cannot be timed; try `apnea-tf train` on it")
                speeds[key] = speed.scaled(factors[speed.recurrent])
                print(f"{design.name}: {speed.step_s:.3f} s a step", flush=True)
            rows = (
                f'  "{key}": ' + json.dumps({"name": designs[key].name} | _rounded(asdict(speed)))
                for key, speed in sorted(speeds.items(), key=lambda item: designs[item[0]].name)
            )
            text = ",\n".join(rows)
            write_text(REFERENCE, f'{{"format_version": 1, "designs": {{\n{text}\n}}}}\n')


def _designs(name: str) -> dict[str, Experiment]:
    """Each design of the default once, under the first name that has it."""
    designs: dict[str, Experiment] = {}
    for each in load_experiments(name):
        quick = for_profile(each, "quick")
        if each.role != "by_name":
            designs.setdefault(design_key(quick), quick)
    return designs


def _rounded(row: dict[str, float]) -> dict[str, float]:
    return {key: float(f"{x:.3g}") if isinstance(x, float) else x for key, x in row.items()}


if __name__ == "__main__":
    main()
