"""`apnea-tf report`: a stream's log in, a report for each night out."""

from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.cli.terminal import printable
from apnea_tf.errors import InputError


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="What `stream --log` wrote.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write reports here. Without it, only print summaries."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR",
            help="The model that scored the log, if it is your own or the log does not say.",
        ),
    ] = None,
) -> None:
    """Make the report of each night in a stream's log."""
    from apnea_tf.reports.night.files import FORMATS
    from apnea_tf.reports.night.words import NOT_A_DIAGNOSIS, summary_lines
    from apnea_tf.scoring.pipeline import named_bundle
    from apnea_tf.scoring.streaming.nights import read_nights

    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"{out}: --out must be a folder")
    for evening, night in read_nights(log, named_bundle(model)):
        lines = [night.name, *summary_lines(night)]
        if out is not None:
            for kind in (FORMATS[name] for name in ("json", "csv", "html")):
                # By date, so that a night keeps its name as the log grows.
                target = out / f"{log.stem}-{evening}{kind.suffix}"
                kind.write(night, target)
                lines.append(f"Wrote {target}")
        print("\n  ".join(map(printable, lines)), flush=True)
    print(NOT_A_DIAGNOSIS + ("" if out else "\nAdd --out DIR for the full report."))
