"""Options that several commands share."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.errors import InputError


class Kind(StrEnum):
    """What a table holds."""

    ecg = "ecg"
    rr = "rr"
    beats = "beats"


CompareAtOption = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d"],
        metavar="DATE",
        help="Set the nights before this date (YYYY-MM-DD) against those from it on.",
    ),
]
ModelOption = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="NAME_OR_DIR",
        help="A shipped model (see `apnea-tf list`) or a bundle folder. "
        "The default reads whichever sensors there are.",
    ),
]
CohortArgument = Annotated[
    str,
    typer.Argument(
        metavar="COHORT",
        help="A cohort's name, or a folder with a manifest.toml or with annotated EDF+ files.",
    ),
]
DataOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A root with a folder per dataset. Default: download."),
]
ChannelOption = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        metavar="ROLE=NAME",
        help="The channel or column for ecg, spo2, pulse, resp_a, resp_c or resp_n. Repeatable. "
        "A bare NAME is the ECG.",
    ),
]
WithOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--with",
        metavar="FILE",
        help="Another file of the same night, joined by the clock. Repeatable.",
    ),
]


def channel_names(arguments: Sequence[str]) -> dict[str, str]:
    """What each `--channel ROLE=NAME` said, by role."""
    from apnea_tf.readers.channels import named_channels

    names: dict[str, str] = {}
    for argument in arguments:
        role, equals, name = argument.partition("=")
        role, name = (role.strip().lower(), name) if equals else ("ecg", argument)
        if names.setdefault(role, name) != name:
            raise InputError(f"--channel names two channels for {role}")
    return named_channels(names)
