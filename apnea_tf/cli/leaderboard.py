"""`apnea-tf leaderboard`: finished runs in, tables and a page out."""

from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.errors import InputError
from apnea_tf.outputs import Output, check_folder, check_replaceable


def command(
    sources: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Runs, result files, or folders of either. Default: the shipped results, and"
            " ./runs.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where leaderboard.md, .csv and .html go.")
    ] = Path("leaderboard"),
    save_results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also keep each result as a small JSON file.")
    ] = None,
    update: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Refresh the marked tables of a Markdown file."),
    ] = None,
) -> None:
    """Compare finished runs with each other and with the papers' figures."""
    from apnea_tf.atomic import write_text
    from apnea_tf.locations import EXPERIMENTS
    from apnea_tf.reports.leaderboard import markdown, page, results, spreadsheet
    from apnea_tf.training.runs.finished import DEFAULT_ROOT

    check_folder(out)
    for suffix in ("md", "csv", "html"):
        check_replaceable(out / f"leaderboard.{suffix}", Output[f"LEADERBOARD_{suffix.upper()}"])
    if sources:
        found = results.read_results(sources)
    else:
        shipped, own = (
            results.read_results([folder] if folder.is_dir() else [])
            for folder in (EXPERIMENTS / "results", DEFAULT_ROOT)
        )
        found = results.with_shipped(own, shipped)
    if not found:
        places = ", ".join(map(str, sources or [DEFAULT_ROOT]))
        raise InputError(f"{places}: no finished run with a test; see `apnea-tf train`")

    documents = {
        out / "leaderboard.md": markdown.markdown_document(found),
        out / "leaderboard.csv": spreadsheet.csv_document(found),
        out / "leaderboard.html": page.html_document(found),
        **{file: markdown.with_fresh_blocks(file, found) for file in update or ()},
    }
    for path, text in documents.items():
        write_text(path, text)
        print(path)
    if save_results:
        results.save_results(found, save_results)
        print(f"{save_results}: {len(found)} results")
