"""How fast each design runs on this machine.

Timing every shipped design would hold a plan up for minutes. So `experiments/speeds.json` has
their speeds on one machine, and two of them are timed here as yardsticks to scale the rest.
"""

import hashlib
import json
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from apnea_tf.atomic import write_json
from apnea_tf.locations import EXPERIMENTS, cache_root
from apnea_tf.training.fit.speed import Speed
from apnea_tf.training.runs.machine import Machine
from apnea_tf.training.spec.experiment import Experiment, for_profile, load_experiments

REFERENCE = EXPERIMENTS / "speeds.json"
YARDSTICKS = {False: "pham_m1", True: "pham_m4"}
"""The experiment that stands for the designs without a recurrent layer, and for those with one."""

_FEW_DESIGNS = 3
_QUICK_TO_TIME_S = 1.0  # a step
_KEPT_S = 86_400


def design_key(experiment: Experiment) -> str:
    """A hash of what decides the time of a step."""
    recipe, crops = experiment.recipe, experiment.recipe.crops
    parts = [
        Path(experiment.model.builder).name,
        experiment.model.options,
        [experiment.features.kind, *experiment.features.window_shape],
        [recipe.batch_size, recipe.optimizer, crops and [crops.minutes, crops.faults]],
        bool(recipe.pretraining),
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def reference_speeds() -> dict[str, Speed]:
    """The shipped timings, by `design_key`."""
    return {key: _speed(row) for key, row in _read(REFERENCE).get("designs", {}).items()}


def speeds_here(
    experiments: Sequence[Experiment],
    machine: Machine,
    measure: Callable[[Experiment], Speed | None],
) -> dict[str, Speed]:
    """By `design_key`. A design that cannot be timed is missing; its run will say what is wrong."""
    file = (
        cache_root() / "speeds" / f"{hashlib.sha256(machine.identity().encode()).hexdigest()}.json"
    )
    kept = {key: row for key, row in _read(file).items() if time.time() - row["at"] < _KEPT_S}

    def timed(experiment: Experiment) -> Speed | None:
        key = design_key(experiment)
        if key not in kept:
            print(f"timing {experiment.name} on this machine", file=sys.stderr, flush=True)
            if not (speed := measure(experiment)):
                return None
            kept[key] = asdict(speed) | {"at": time.time()}
            write_json(file, kept)
        return _speed(kept[key])

    reference = reference_speeds()
    designs = {design_key(experiment): experiment for experiment in experiments}

    def scaled(known: Speed) -> Speed | None:
        yardstick = for_profile(load_experiments(YARDSTICKS[known.recurrent])[0], "quick")
        here = timed(yardstick)
        return here and known.scaled(here.step_s / reference[design_key(yardstick)].step_s)

    found = {}
    for key, experiment in designs.items():
        known = None if machine.gpus else reference.get(key)  # A GPU speeds designs up unevenly.
        if known and (len(designs) > _FEW_DESIGNS or known.step_s > _QUICK_TO_TIME_S):
            found[key] = scaled(known)
        else:
            found[key] = timed(experiment)
    return {key: speed for key, speed in found.items() if speed}


def _speed(row: dict[str, Any]) -> Speed:
    return Speed(**{key: value for key, value in row.items() if key not in ("name", "at")})


def _read(file: Path) -> dict[str, Any]:
    try:
        return json.loads(file.read_bytes())
    except (OSError, ValueError):
        return {}
