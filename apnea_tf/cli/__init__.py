"""The `apnea-tf` command. Each command's module imports its heavy dependencies when it runs."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from apnea_tf.errors import InputError
from apnea_tf.version import __version__

COMMANDS = (
    "score",
    "stream",
    "download",
    "list",
    "train",
    "export",
    "leaderboard",
    "explain",
    "firmware",
    "demo",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name in COMMANDS:
    app.command(_name)(import_module(f"{__name__}.{_name}").command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"apnea-tf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Detect sleep apnea from ECG and respiration. A research aid, not a diagnosis."""


def main() -> None:
    try:
        app(prog_name="apnea-tf")
    except (InputError, OSError) as error:
        print("error:", *str(error).splitlines(), file=sys.stderr)
        sys.exit(2)
