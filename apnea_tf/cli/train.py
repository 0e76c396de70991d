"""`apnea-tf train`: experiments in, run folders out."""

import fnmatch
import sys
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from apnea_tf.backend import require_train_extra
from apnea_tf.errors import InputError

if TYPE_CHECKING:
    from apnea_tf.training.runs.execute import Outcome

Choice = TypeVar("Choice", bound=str)
DEFAULT_HOURS = 12


def command(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(
            help="Names from `apnea-tf list`, globs, or TOML files.", show_default=False
        ),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="The shipped experiments, wearable first.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Keep the names that match.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A root with a folder per dataset. Default: download."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where runs go.")] = Path("runs"),
    profile: Annotated[str, typer.Option(metavar="NAME", help="smoke, quick or paper.")] = "quick",
    protocol: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="official, subject_cv, loso, cross_dataset, shuffled or final, in place of the"
            " experiment's own. Repeatable.",
        ),
    ] = None,
    cohort: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A dataset or a ./folder, in place of the experiment's own. Repeatable.",
        ),
    ] = None,
    seed: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=0, max=2**32 - 1, help="Repeatable. Default: 0."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="As in recipe.epochs=5. Repeatable."),
    ] = None,
    rendered: Annotated[
        bool, typer.Option("--rendered", help="Make a missing ECG waveform from the beat times.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="Folds at once. 0 trains in this process, for a debugger. Default: every core.",
        ),
    ] = None,
    hours: Annotated[
        float | None,
        typer.Option(
            metavar="H",
            min=0.01,
            help=f"Cut the plan's last runs to fit this time. For --all alone: {DEFAULT_HOURS}.",
        ),
    ] = None,
    estimate: Annotated[
        bool, typer.Option(help="Time the models first, to say how long each run will take.")
    ] = True,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Train on this Ray cluster.")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Train again what is done.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the plan.")] = False,
) -> None:
    """Train and test experiments. The same command resumes them, and repeats nothing finished."""
    if not experiments and not everything:
        raise InputError("name an experiment or pass --all; `apnea-tf list` shows them")
    require_train_extra()
    from apnea_tf.training.runs.execute import train
    from apnea_tf.training.runs.forecast import forecast, forecast_lines
    from apnea_tf.training.runs.plan import Options, make_plan
    from apnea_tf.training.spec.experiment import PROFILES, PROTOCOLS, load_experiments

    shipped = load_experiments() if everything else []
    chosen = [experiment for experiment in shipped if only or experiment.role != "by_name"]
    chosen += [experiment for name in experiments or () for experiment in load_experiments(name)]
    if hours is None and not (experiments or only) and profile == "quick":
        hours = DEFAULT_HOURS
    if only:
        chosen = [e for e in chosen if any(fnmatch.fnmatchcase(e.name, glob) for glob in only)]
        if not chosen:
            raise InputError(f"--only {' '.join(only)}: no experiment matches")
    options = Options(
        data=data and data.resolve(),
        out=out,
        profile=_one_of(PROFILES, profile, "--profile"),
        protocols=[_one_of(PROTOCOLS, name, "--protocol") for name in protocol or ()],
        seeds=seed or (0,),
        cohorts=cohort or (),
        changes=changes or (),
        rendered=rendered,
        fresh=fresh,
        jobs=jobs,
        ray=ray,
        estimate=estimate,
        hours=hours,
    )
    if dry_run:
        expected = forecast(make_plan(chosen, options, fetch=False), options)
        print(*forecast_lines(expected), sep="\n")
    else:
        _conclude(train(chosen, options))


def _one_of(choices: tuple[Choice, ...], value: str, option: str) -> Choice:
    for choice in choices:
        if choice == value:
            return choice
    raise InputError(f"{option} {value}: expected one of {', '.join(choices)}")


def _conclude(outcome: "Outcome") -> None:
    """Exit with 2 for bad input or if nothing could be trained, and with 1 for another failure."""
    by_cause = defaultdict(list)
    for name, failure in outcome.failures.items():
        by_cause[failure.message].append(name)
    for message, names in by_cause.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        print(f"error: {names[0]}{others}:", *message.splitlines(), file=sys.stderr)
    if outcome.failures:
        raise typer.Exit(2 if all(f.bad_input for f in outcome.failures.values()) else 1)
    if outcome.skipped and not outcome.runs:
        raise InputError(f"{outcome.skipped[0].name}: {outcome.skipped[0].reason}")
