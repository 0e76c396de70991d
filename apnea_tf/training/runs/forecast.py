"""The plan as the user sees it beforehand: the device, the downloads, the order and the times."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from apnea_tf.backend import gpu_names
from apnea_tf.datasets.expected import DOWNLOAD_BYTES
from apnea_tf.training.fit.speed import measure_speed
from apnea_tf.training.runs.costs import Cost, cost_of, elapsed_s, in_order, over_budget
from apnea_tf.training.runs.machine import Machine, survey
from apnea_tf.training.runs.plan import Options, Plan, PlannedRun, Skipped
from apnea_tf.training.runs.speeds import design_key, speeds_here
from apnea_tf.training.runs.workers import errands


@dataclass(frozen=True)
class Forecast:
    """A plan in its order, less what would take too long. `costs` is by run name, where known."""

    plan: Plan
    machine: Machine | None
    costs: dict[str, Cost]


def forecast(plan: Plan, options: Options) -> Forecast:
    """Survey this machine and, if the options ask for it, time the plan's designs on it."""
    ordered = replace(plan, to_run=in_order(plan.to_run, {}))
    if options.ray or not plan.to_run:
        return Forecast(ordered, None, {})
    here = options.jobs == 0
    with errands(1, here) as ask:
        folds = sum(len(run.folds) for run in plan.to_run)
        machine = survey(folds, options.jobs, lambda: ask(gpu_names) or ())
    if not (options.estimate or options.hours) or options.profile == "smoke":
        return Forecast(ordered, machine, {})

    # Finished runs count against the hours too, or each repeat of a command would train more.
    runs = [*plan.to_run, *(plan.done if options.hours else ())]
    with errands(machine.threads, here) as ask:
        designs = [run.experiment for run in runs]
        speeds = speeds_here(designs, machine, lambda design: ask(measure_speed, design))
    costs = {
        run.name: cost_of(run, speed)
        for run in runs
        if (speed := speeds.get(design_key(run.experiment)))
    }
    dropped = over_budget(runs, costs, machine.slots, options.hours) if options.hours else []
    too_slow = [run for run in dropped if run in plan.to_run]
    reasons = [
        Skipped(
            f"{run.experiment.name}.{run.protocol}",
            f"it needs about {duration(elapsed_s([run], costs, machine.slots))} here, and the"
            f" {options.hours:g} h allowed run out before it is done."
            f" To run it: {_command(run, options)}",
        )
        for run in too_slow
    ]
    to_run = in_order((run for run in plan.to_run if run not in too_slow), costs)
    return Forecast(replace(plan, to_run=to_run, skipped=plan.skipped + reasons), machine, costs)


def forecast_lines(expected: Forecast) -> list[str]:
    """What `apnea-tf train` prints before it starts, with the total time first."""
    plan, machine, costs = expected.plan, expected.machine, expected.costs
    lines = []
    if machine and any(run.name in costs for run in plan.to_run):
        whole = f"about {duration(elapsed_s(plan.to_run, costs, machine.slots))} in all"
        wearable = [run for run in plan.to_run if run.experiment.role == "wearable"]
        if 0 < len(wearable) < len(plan.to_run):
            first = duration(elapsed_s(wearable, costs, machine.slots))
            whole += f"; the wearable models come first, and are ready in about {first}"
        lines.append(f"Estimated on this machine: {whole}. Features and start-up add to that")
    for name, folder in plan.downloads.items():
        lines.append(f"To download: {name}, {DOWNLOAD_BYTES[name] / 1e9:.1f} GB, into {folder}")
    if machine:
        lines.append(machine.describe())
    return lines + plan_lines(plan, costs)


def plan_lines(plan: Plan, costs: dict[str, Cost] | None = None) -> list[str]:
    """A line for each run, and one for each reason to skip a run or to leave data out."""
    lines = [f"{len(plan.to_run)} to run, {len(plan.done)} done, {len(plan.skipped)} skipped"]
    for run in plan.to_run:
        lines.append(f"  run   {run.name}  ({_scope(run, (costs or {}).get(run.name))})")
    lines += [f"  done  {run.name}" for run in plan.done]
    for reason, names in _grouped([(each.reason, each.name) for each in plan.skipped]).items():
        lines += [*(f"  skip  {name}" for name in names), f"        because {reason}"]
    notes = [(note, run.experiment.name) for run in plan.to_run + plan.done for note in run.notes]
    return lines + [
        f"  note  {', '.join(names)}: {note}" for note, names in _grouped(notes).items()
    ]


def duration(seconds: float) -> str:
    """To the precision that an estimate has."""
    if seconds < 100:
        return f"{max(1, seconds):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} hours"


def _grouped(pairs: Sequence[tuple[str, str]]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for key, name in dict.fromkeys(pairs):
        groups[key].append(name)
    return groups


def _scope(run: PlannedRun, cost: Cost | None) -> str:
    notes = [f"{len(run.records)} nights", f"{len(run.folds)} fold" + "s" * (len(run.folds) > 1)]
    if cost:
        notes.append(f"training {duration(cost.train_s)}")
        notes += [f"testing {duration(cost.test_s)}"] if cost.test_s else []
    if run.matches(run.scratch_dir / "run"):
        notes.append("begun earlier")
    elif run.path.exists() and not run.matches(run.path):
        notes.append("its settings or data have changed")
    return ", ".join(notes)


def _command(run: PlannedRun, options: Options) -> str:
    words = ["apnea-tf", "train", run.experiment.name]
    words += ["--protocol", run.protocol] if run.experiment.protocols != (run.protocol,) else []
    words += ["--profile", run.profile] if run.profile != "quick" else []
    words += ["--data", str(options.data)] if options.data else []
    words += ["--rendered"] if run.origin == "rendered" else []
    return shlex.join(words)
