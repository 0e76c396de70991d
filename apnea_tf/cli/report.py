"""`apnea-tf report`: a stream's log in, a report for each night out."""

from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.cli.options import CompareAtOption
from apnea_tf.cli.terminal import printable
from apnea_tf.outputs import check_folder


def command(
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG", help="What `stream --log` wrote, or what `firmware` or a board printed."
        ),
    ],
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
    last: Annotated[
        bool, typer.Option("--last", help="Only the last night that has a usable minute.")
    ] = False,
    compare_at: CompareAtOption = None,
) -> None:
    """Make the report of each night in a stream's log, and their trend."""
    from apnea_tf.reports.night.output_names import NightWriter
    from apnea_tf.reports.night.words import NOT_A_DIAGNOSIS, summary_lines
    from apnea_tf.reports.trend import files, words
    from apnea_tf.reports.trend.figures import Trend
    from apnea_tf.reports.trend.rows import Row
    from apnea_tf.scoring.pipeline import named_bundle
    from apnea_tf.scoring.streaming.nights import labelled_nights

    if out is not None:
        check_folder(out)
    rows, stem = [], Path(log.name.removesuffix(".gz")).stem
    for evening, label, night in labelled_nights(log, named_bundle(model), last_only=last):
        written = NightWriter(out).write(night, f"{stem}-{label}")
        lines = [night.name, *summary_lines(night), *(f"Wrote {to}" for to in written.values())]
        print("\n  ".join(map(printable, lines)), flush=True)
        rows.append(Row.of(evening, night, written.get("html")))
    if len(rows) > 1:
        trend = Trend(rows, compare_at.date() if compare_at else None)
        print("\n".join(map(printable, words.summary_lines(trend))))
        if out:
            for path in (files.write_table(trend, out), files.write_page(trend, out)):
                print(printable(f"Wrote {path}"))
    print(NOT_A_DIAGNOSIS + ("" if out else "\nAdd --out DIR for the full report."))
