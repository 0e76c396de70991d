"""The finished runs that a recipe is made from. One that is missing is trained first."""

import hashlib
import json
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

from apnea_tf.datasets import COHORTS
from apnea_tf.edge.recipe import ExportRecipe
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.training.runs.execute import train
from apnea_tf.training.runs.finished import DEFAULT_ROOT, Run, find_run, find_runs
from apnea_tf.training.runs.forecast import forecast
from apnea_tf.training.runs.plan import Options, make_plan
from apnea_tf.training.spec.experiment import Experiment, Profile, Protocol, load_experiments
from apnea_tf.version import __version__

_SWEEP_HOURS = 1.0


@dataclass(frozen=True)
class ExportOptions:
    """What `apnea-tf export` takes.

    Attributes:
        profile: In place of the recipe's.
        rebuild: The command for the model card, where it is not `apnea-tf export`.
        sweep: The recipes were not asked for by name. One whose model has not learned is then
            skipped, and so is one whose model would first have to be trained for hours.
        jobs: For what has to be trained first, as in `apnea-tf train`.
    """

    data: Path | None = None
    runs: Path = DEFAULT_ROOT
    out: Path = Path("bundles")
    profile: Profile | None = None
    rendered: bool = False
    fresh: bool = False
    rebuild: str | None = None
    sweep: bool = False
    jobs: int | None = 0


@dataclass(frozen=True)
class SourceRuns:
    """`model` has the weights to ship, and `assessed` the same design in folds."""

    model: Run
    assessed: tuple[Run, ...]
    baseline: Run | None

    def fingerprint(self, recipe: ExportRecipe) -> str:
        """A hash of all that decides the bundle. A fold's facts change whenever it is trained."""
        runs = [self.model, *self.assessed, *filter(None, [self.baseline])]
        facts = [[run.info["fingerprint"], *(fold.info for fold in run.folds)] for run in runs]
        text = json.dumps([__version__, recipe.model_dump(mode="json"), facts], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def data_root(run: Run, options: ExportOptions) -> Path | None:
    """The one given, or else the one that the run was trained from."""
    remembered = run.info.get("data")
    return options.data or (Path(remembered) if remembered else None)


def source_runs(recipe: ExportRecipe, options: ExportOptions) -> SourceRuns:
    """Raises MissingInputError if the data at hand cannot serve the recipe."""
    profile = options.profile or recipe.profile
    model = _find_or_train(
        recipe.experiment, recipe.protocol, profile, recipe.seed, options, recipe.experiment_file
    )
    if varied := [
        run.path.name
        for run in find_runs(options.runs)
        if (run.name, run.protocol) == (model.name, model.protocol) and run.changes != model.changes
    ]:
        print(
            f"{recipe.name}: passes over {', '.join(varied)}, made with --set. To export such a"
            " run, train it with --set name=NEW and name that experiment in the recipe"
        )
    if model.origin == "rendered" and not options.rendered:
        raise MissingInputError(
            f"its only run is on rendered ECG ({model.path.name}); --rendered exports that"
        )
    if model.experiment.features.step_s != 60:
        raise InputError(f"{model.path}: a bundle scores minutes, and this model scores seconds")
    options = replace(options, data=data_root(model, options), sweep=False)
    if recipe.experiment_file:
        _check_up_to_date(model, recipe.experiment_file, recipe.assess, options)
    baseline = None
    if rival := recipe.baseline:
        baseline = _find_or_train(rival.experiment, rival.protocol, options.profile, None, options)
    protocols = list(recipe.assess)
    if "cross_dataset" in protocols and len(model.experiment.cohorts) < 2 and model.left_out:
        protocols.remove("cross_dataset")
        if not protocols and (recipe.protocol == "final" or baseline):
            raise MissingInputError("cross_dataset needs at least 2 cohorts")
        print(f"{recipe.name}: not assessed by cross_dataset, which needs a second cohort")
    assessed = tuple(_same_design(model, protocol, options) for protocol in protocols)
    return SourceRuns(model, assessed, baseline)


def _find_or_train(
    name: str,
    protocol: Protocol,
    profile: Profile | None,
    seed: int | None,
    options: ExportOptions,
    file: Path | None = None,
) -> Run:
    """A missing run is trained if its experiment is a shipped one, or is in `file`."""
    shipped = next((each for each in load_experiments(file or "*") if each.name == name), None)
    try:
        run = find_run(options.runs, name, protocol, profile, seed)
    except MissingInputError as missing:
        if not shipped:
            raise InputError(str(missing)) from None
        return _train(shipped, protocol, profile or "quick", seed or 0, options)
    if shipped and run.left_out and not run.changes:
        options = replace(options, data=data_root(run, options))
        plan = make_plan([shipped], _training(protocol, run.profile, run.seed, options))
        if any(set(new.left_out) < set(run.left_out) for new in plan.to_run):  # A cohort has come.
            return _train(shipped, protocol, run.profile, run.seed, options)
    return run


def _check_up_to_date(
    run: Run, file: Path, assess: tuple[Protocol, ...], options: ExportOptions
) -> None:
    """Refuse a run that `train` would make again, so that an edit is not silently left out."""
    cohorts = run.experiment.cohorts if run.changes else ()
    training = replace(_training(run.protocol, run.profile, run.seed, options), cohorts=cohorts)
    named = [each for each in load_experiments(file) if each.name == run.name]
    if any(new.name == run.path.name for new in make_plan(named, training).to_run):
        command = ["apnea-tf", "train", str(file), "--profile", run.profile]
        command += [word for each in (run.protocol, *assess) for word in ("--protocol", each)]
        command += [word for each in cohorts for word in ("--cohort", each)]
        command += ["--data", str(options.data)] if options.data else []
        raise InputError(
            f"{file} or its data has changed since {run.path} was trained; "
            f"run `{shlex.join(command)}` first"
        )


def _same_design(model: Run, protocol: Protocol, options: ExportOptions) -> Run:
    """Folds of another design, or of other data, would say nothing about the shipped model."""
    named = [
        run
        for run in find_runs(options.runs)
        if (run.name, run.protocol, run.input, run.changes)
        == (model.name, protocol, model.input, model.changes)
    ]
    if alike := [run for run in named if _design(run) == _design(model)]:
        return min(alike, key=lambda run: (run.profile != model.profile, run.seed != model.seed))
    if named or model.changes:
        raise InputError(
            f"{model.path}: no {protocol} run has the same features, model and cohorts; run "
            f"`apnea-tf train {model.name} --protocol {model.protocol} --protocol {protocol}`"
            + (" with the same --set and --cohort" if model.changes else "")
        )
    # The cohorts that it lacked are named again, so that the new run is marked as lacking them.
    public = [cohort for cohort in model.left_out if cohort in COHORTS]
    whole = model.experiment.model_copy(update={"cohorts": (*model.experiment.cohorts, *public)})
    return _train(whole, protocol, model.profile, model.seed, options)


def _design(run: Run) -> tuple[object, ...]:
    return run.experiment.features, run.experiment.model, set(run.experiment.cohorts)


def _training(protocol: Protocol, profile: Profile, seed: int, options: ExportOptions) -> Options:
    return Options(
        options.data,
        options.runs,
        profile,
        [protocol],
        [seed],
        rendered=options.rendered,
        jobs=options.jobs,
        hours=_SWEEP_HOURS if options.sweep else None,
    )


def _train(
    experiment: Experiment, protocol: Protocol, profile: Profile, seed: int, options: ExportOptions
) -> Run:
    training = _training(protocol, profile, seed, options)
    if skipped := forecast(make_plan([experiment], training, fetch=False), training).plan.skipped:
        raise MissingInputError(skipped[0].reason)
    print(f"{experiment.name} has no {protocol} run in {options.runs}, so it is trained first")
    outcome = train([experiment], training)
    for name, failure in outcome.failures.items():
        raise InputError(f"{name}: {failure.message}")
    for unmade in outcome.skipped:
        raise InputError(f"{unmade.name}: {unmade.reason}")
    return outcome.runs[0]
