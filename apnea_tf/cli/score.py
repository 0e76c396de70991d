"""`apnea-tf score`: recordings in, reports out."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from apnea_tf.cli.options import (
    ChannelOption,
    CompareAtOption,
    Kind,
    ModelOption,
    WithOption,
    channel_names,
)
from apnea_tf.cli.terminal import printable
from apnea_tf.errors import InputError
from apnea_tf.outputs import check_folder, is_output

if TYPE_CHECKING:
    from apnea_tf.reports.night.output_names import Name, NightWriter


class _Outcome(NamedTuple):
    """What comes back from a worker: the lines to print, or why there are none."""

    error: str = ""
    lines: Sequence[str] = ()


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE_OR_FOLDER",
            help="EDF, WFDB, FIT, CSV or another table of ECG, RR intervals, SpO2 or breathing. "
            "A folder is taken as one person's nights.",
            readable=False,  # An unreadable file must not stop the others.
        ),
    ],
    model: ModelOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write reports here. Without it, only print a summary."),
    ] = None,
    formats: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="What --out gets, out of json,csv,events,html,apn,edf. Default: the first four.",
        ),
    ] = None,
    kind: Annotated[
        Kind | None,
        typer.Option(
            case_sensitive=False,
            help="What a table holds, if it does not say: samples, intervals or beat times.",
        ),
    ] = None,
    fs: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The sampling rate, if the file does not say."),
    ] = None,
    channel: ChannelOption = None,
    with_files: WithOption = None,
    from_time: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="HH:MM", help="When the night begins, in a longer recording."
        ),
    ] = None,
    to_time: Annotated[
        str | None, typer.Option("--to", metavar="HH:MM", help="When the night ends.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Files to score at once. Default: one a core."),
    ] = None,
    compare_at: CompareAtOption = None,
) -> None:
    """Find the apneas and hypopneas in recordings, or in a folder of nights."""
    from apnea_tf.cli.parallel import KILLED, in_order
    from apnea_tf.readers.cutting import parse_time
    from apnea_tf.readers.formats import record_header
    from apnea_tf.reports.night.files import DEFAULT_FORMATS, FORMATS
    from apnea_tf.reports.night.output_names import NightWriter, distinct_names
    from apnea_tf.reports.night.words import NOT_A_DIAGNOSIS
    from apnea_tf.scoring.pipeline import named_bundle

    names = DEFAULT_FORMATS if formats is None else _format_names(formats, list(FORMATS))
    if out is None and formats is not None:
        raise InputError("--formats says what to write, so it needs --out DIR")
    if out is not None:
        check_folder(out)
    files = list(dict.fromkeys(files))
    if with_files and len(files) > 1:
        raise InputError("--with joins the files of one night, so it takes one FILE beside it")
    hours_s = parse_time(from_time, "--from"), parse_time(to_time, "--to")
    reading: dict[str, Any] = {
        "kind": kind and kind.value,
        "fs": fs,
        "channel": channel_names(channel or []),
    }
    if len(files) == 1 and files[0].is_dir() and not record_header(files[0]):
        from apnea_tf.cli.score_folder import FolderRun, score_folder

        if with_files:
            raise InputError("--with is for one FILE; a folder's files are joined by their clocks")
        bundle, since = named_bundle(model), compare_at.date() if compare_at else None
        run = FolderRun(files[0], out, names, bundle, reading, hours_s, since, jobs)
        raise typer.Exit(0 if score_folder(run) else 2)
    if compare_at:
        raise InputError("--compare-at compares the nights of a FOLDER, so give one folder")
    reading |= {"with_files": with_files or (), "from_time": from_time, "to_time": to_time}
    named = distinct_names(files)
    writer = NightWriter.among(named.values(), out, names)
    work = partial(_score_one, named_bundle(model), reading, writer)

    failed = 0
    killed = _Outcome(KILLED)
    outcomes = _with_progress(in_order(work, list(named.items()), jobs, killed), len(files))
    for position, (path, (error, lines)) in enumerate(zip(files, outcomes, strict=True), start=1):
        if error:
            failed += 1
            has_name = error.startswith(tuple(map(str, [path, *(with_files or [])])))
            print(printable(f"error: {error if has_name else f'{path}: {error}'}"), file=sys.stderr)
            continue
        title = f"[{position}/{len(files)}] {path}" if len(files) > 1 else str(path)
        print("\n  ".join(map(printable, [title, *lines])), flush=True)

    if failed < len(files):
        if len(files) > 1:
            print(f"Scored {len(files) - failed} of {len(files)} files.")
        print(NOT_A_DIAGNOSIS + ("" if out else "\nAdd --out DIR for the full report."))
    if failed:
        raise typer.Exit(2)


def _score_one(
    bundle: Any, reading: dict[str, Any], writer: "NightWriter", job: tuple[Path, "Name"]
) -> _Outcome:
    from apnea_tf.reports.night.words import summary_lines
    from apnea_tf.scoring.pipeline import score_file

    path, name = job
    try:
        night = replace(score_file(path, bundle, **reading), name=name.shown)
        written = writer.write(night, name.stem).values()
        return _Outcome(lines=[*summary_lines(night), *(f"Wrote {each}" for each in written)])
    except InputError as error:
        own = "is a result that apnea-tf wrote, not a recording"
        return _Outcome(own if is_output(path) else str(error))
    except Exception as error:  # Whatever one file does, the rest go on.
        return _Outcome(f"{type(error).__name__}: {error}")


def _format_names(text: str, known: Sequence[str]) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"--formats: {name!r} is not one of {', '.join(known)}")
    return list(dict.fromkeys(names))


def _with_progress(outcomes: Iterator[_Outcome], total: int) -> Iterator[_Outcome]:
    """A bar on a terminal. Elsewhere the numbered summaries are the progress."""
    if not (sys.stdout.isatty() and sys.stderr.isatty()):
        yield from outcomes
        return
    from rich.progress import track

    yield from track(outcomes, "Scoring", total, transient=True)
