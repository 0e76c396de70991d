"""`apnea-tf export`: recipes and runs in, bundles out."""

import fnmatch
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.backend import require_train_extra
from apnea_tf.errors import InputError


class Profile(StrEnum):
    smoke = "smoke"
    quick = "quick"
    paper = "paper"


def command(
    recipes: Annotated[
        list[str] | None,
        typer.Argument(
            help="Names from `apnea-tf list`, globs, or TOML files.", show_default=False
        ),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every shipped recipe.")] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Keep the names that match.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A root with a folder per dataset. Default: the run's."),
    ] = None,
    runs: Annotated[
        Path, typer.Option(metavar="DIR", help="Where runs are. A missing one is trained.")
    ] = Path("runs"),
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where bundles go.")] = Path("bundles"),
    profile: Annotated[
        Profile | None, typer.Option(help="Export the run of this profile. Default: the fullest.")
    ] = None,
    rendered: Annotated[
        bool, typer.Option("--rendered", help="Accept models trained on ECG made from beat times.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="For a missing run, as in `apnea-tf train`."),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Export again what is done.")] = False,
) -> None:
    """Prune, quantize and check trained models, and write each as a bundle for devices."""
    if not recipes and not everything:
        raise InputError("name a recipe or pass --all; `apnea-tf list` shows them")
    require_train_extra()
    from apnea_tf.edge.bundle.export_all import export_all
    from apnea_tf.edge.bundle.source_runs import ExportOptions
    from apnea_tf.edge.recipe import load_recipes
    from apnea_tf.training.spec.experiment import PROFILES

    names = [*(["*"] if everything else []), *(recipes or [])]
    chosen = [recipe for name in names for recipe in load_recipes(name)]
    if only:
        chosen = [r for r in chosen if any(fnmatch.fnmatchcase(r.name, glob) for glob in only)]
        if not chosen:
            raise InputError(f"--only {' '.join(only)}: no recipe matches")
    wanted = next((name for name in PROFILES if name == profile), None)
    sweep = everything and not (recipes or only)
    outcome = export_all(
        chosen,
        ExportOptions(
            data and data.resolve(), runs, out, wanted, rendered, fresh, sweep=sweep, jobs=jobs
        ),
    )
    counts = map(len, (outcome.bundles, outcome.skipped, outcome.failures))
    print("{} exported, {} skipped, {} failed".format(*counts))
    for name, failure in outcome.failures.items():
        print(f"error: {name}:", *failure.message.splitlines(), file=sys.stderr)
    if outcome.failures:
        raise typer.Exit(2 if all(f.bad_input for f in outcome.failures.values()) else 1)
    if not outcome.bundles:
        raise InputError(": ".join(next(iter(outcome.skipped.items()))))
