"""The `apnea-tf` command. Each command's module imports its heavy dependencies when it runs."""

import sys
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from apnea_tf.errors import InputError
from apnea_tf.version import __version__

COMMANDS = (
    "example",
    "score",
    "stream",
    "report",
    "evaluate",
    "finetune",
    "download",
    "list",
    "train",
    "export",
    "leaderboard",
    "explain",
    "firmware",
    "device-library",
    "demo",
)


def _without_python_types(parameters: list[Any]) -> list[Any]:
    """Typer's help shows `<bool>` or `<list[str]>`. Show what a user would type there."""
    for parameter in parameters:
        parameter.display_type_rich = partial(_placeholder, parameter)
    return parameters


def _placeholder(parameter: Any, ctx: Any) -> str | None:
    if not isinstance(parameter, TyperOption) or parameter.is_flag:
        return None
    if parameter.metavar:
        return parameter.metavar
    kind = parameter.display_type(ctx).strip("<>").removeprefix("list[").removesuffix("]")
    if "|" in kind:  # the choices
        return kind
    return "N" if kind.startswith(("int", "float")) else parameter.opts[0].lstrip("-").upper()


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_python_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_python_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for _name in COMMANDS:
    _module = import_module(f"{__name__}.{_name.replace('-', '_')}")
    app.command(_name, cls=_Command)(_module.command)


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
    """Detect sleep apnea from ECG, heartbeats, SpO2 or breathing. An aid, not a diagnosis."""


def main() -> None:
    try:
        app(prog_name="apnea-tf")
    except (InputError, OSError) as error:
        print("error:", *str(error).splitlines(), file=sys.stderr)
        sys.exit(2)
