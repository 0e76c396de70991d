"""`apnea-tf stream`: samples in, a JSON line for each minute out."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.errors import InputError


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
            help="What a line holds, out of ecg,rr,spo2,resp_a,resp_c,resp_n. A line number is "
            "`count`, and _ leaves a column out. Default: the ECG, then what else the model needs.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR",
            help="A shipped model or a bundle folder.",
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
    ble: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_ADDRESS",
            help="Read this Bluetooth heart-rate strap. Part of its name will do.",
        ),
    ] = None,
) -> None:
    """Score a live signal: lines of samples or a strap in, one JSON line a minute out."""
    from apnea_tf.scoring.streaming.options import plan, plan_for_strap
    from apnea_tf.scoring.streaming.session import run, run_strap

    if ble is None:
        run(plan(kind.value, fs, columns, model, logged=bool(log)), serial, baud, log)
    elif serial or columns or fs is not None:
        raise InputError(
            "--ble reads a strap's intervals, so it takes no --serial, --columns or --fs"
        )
    elif not ble.strip():
        raise InputError("--ble: give the strap's address, or part of its name")
    else:
        run_strap(plan_for_strap(model, logged=bool(log)), ble.strip(), log)
