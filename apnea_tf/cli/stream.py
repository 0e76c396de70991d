"""`apnea-tf stream`: samples in, a JSON line for each minute out."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Kind(StrEnum):
    ecg = "ecg"
    rr = "rr"


def command(
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="Lines a second. Not for --kind rr.")
    ] = None,
    kind: Annotated[
        Kind,
        typer.Option(case_sensitive=False, help="ECG samples, or RR intervals in ms or s."),
    ] = Kind.ecg,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="What a line holds, such as ecg,resp_a,spo2; _ leaves a column out. "
            "Default: the ECG, then the model's other channels.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR",
            help="A shipped model or a bundle folder. Default: the best for the columns.",
        ),
    ] = None,
    serial: Annotated[
        str | None, typer.Option(metavar="PORT", help="Read this serial port, not standard input.")
    ] = None,
    baud: Annotated[int, typer.Option(min=1, help="The serial port's speed.")] = 115200,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also add each minute to this file, safe from power cuts."
        ),
    ] = None,
) -> None:
    """Score a live signal: one sample a line in, one JSON line a minute out."""
    from apnea_tf.scoring.streaming.session import plan, run

    run(plan(kind.value, fs, columns, model), serial, baud, log)
