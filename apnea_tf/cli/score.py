"""`apnea-tf score`: recordings in, reports out."""

import sys
from collections.abc import Iterator, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from apnea_tf.cli.terminal import printable
from apnea_tf.errors import InputError


class Kind(StrEnum):
    """What a table holds."""

    ecg = "ecg"
    rr = "rr"
    beats = "beats"


class _Outcome(NamedTuple):
    """What comes back from a worker: no samples, and reports that have no names yet."""

    error: str = ""
    lines: Sequence[str] = ()
    reports: Sequence[bytes] = ()


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="EDF, WFDB, FIT, CSV or another table of ECG, RR intervals, SpO2 or breathing.",
            readable=False,  # An unreadable file must not stop the others.
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR",
            help="A shipped model or a bundle folder. Default: any_sensor.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write reports here. Without it, only print a summary."),
    ] = None,
    formats: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="What --out gets, out of json,csv,html,apn,edf. Default: json,csv,html.",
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
    channel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME",
            help="The channel or column for ecg, spo2, resp_a, resp_c or resp_n. Repeatable. "
            "A bare NAME is the ECG.",
        ),
    ] = None,
    with_files: Annotated[
        list[Path] | None,
        typer.Option(
            "--with",
            metavar="FILE",
            help="Another device's file of the same night, joined by the clock. Repeatable.",
        ),
    ] = None,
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
) -> None:
    """Score recordings for sleep apnea, minute by minute."""
    from apnea_tf import atomic
    from apnea_tf.cli.parallel import in_order
    from apnea_tf.readers.cutting import parse_time
    from apnea_tf.reports.night.files import FORMATS
    from apnea_tf.reports.night.output_names import OutputNames
    from apnea_tf.reports.night.words import NOT_A_DIAGNOSIS
    from apnea_tf.scoring.pipeline import named_bundle

    names = _format_names("json,csv,html" if formats is None else formats, list(FORMATS))
    if out is None and formats is not None:
        raise InputError("--formats says what to write, so it needs --out DIR")
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"{out}: --out must be a folder")
    files = list(dict.fromkeys(files))
    if with_files and len(files) > 1:
        raise InputError("--with joins the files of one night, so it takes one FILE beside it")
    parse_time(from_time, "--from")
    parse_time(to_time, "--to")
    reading = {
        "kind": kind and kind.value,
        "fs": fs,
        "channel": channel_names(channel or []),
        "with_files": with_files or (),
        "from_time": from_time,
        "to_time": to_time,
    }
    work = partial(_score_one, named_bundle(model), reading, names if out else [])
    outputs = OutputNames([*files, *(with_files or [])], out or Path(), names if out else [])

    failed = 0
    killed = _Outcome("its process was killed, perhaps for lack of memory; try --jobs 1")
    outcomes = _with_progress(in_order(work, files, jobs, killed), len(files))
    for position, (path, outcome) in enumerate(zip(files, outcomes, strict=True), start=1):
        error, written = outcome.error, []
        try:
            written = [] if error else list(outputs.claim(path).values())
            for target, report in zip(written, outcome.reports, strict=True):
                with atomic.atomic_file(target) as scratch:
                    scratch.write_bytes(report)
        except OSError as cause:
            error = f"{type(cause).__name__}: {cause}"
        if error:
            failed += 1
            named = error.startswith(tuple(map(str, [path, *(with_files or [])])))
            print(printable(f"error: {error if named else f'{path}: {error}'}"), file=sys.stderr)
            continue
        title = f"[{position}/{len(files)}] {path}" if len(files) > 1 else str(path)
        lines = [title, *outcome.lines, *(f"Wrote {target}" for target in written)]
        print("\n  ".join(map(printable, lines)), flush=True)

    if failed < len(files):
        if len(files) > 1:
            print(f"Scored {len(files) - failed} of {len(files)} files.")
        print(NOT_A_DIAGNOSIS + ("" if out else "\nAdd --out DIR for the full report."))
    if failed:
        raise typer.Exit(2)


def _score_one(bundle: Any, reading: dict[str, Any], formats: list[str], path: Path) -> _Outcome:
    from tempfile import TemporaryDirectory

    from apnea_tf.reports.night.files import FORMATS
    from apnea_tf.reports.night.words import summary_lines
    from apnea_tf.scoring.pipeline import score_file

    try:
        night, reports = score_file(path, bundle, **reading), []
        for name in formats:
            with TemporaryDirectory() as folder:
                FORMATS[name].write(night, scratch := Path(folder, f"night{FORMATS[name].suffix}"))
                reports.append(scratch.read_bytes())
        return _Outcome(lines=summary_lines(night), reports=reports)
    except InputError as error:
        return _Outcome(str(error))
    except Exception as error:  # Whatever one file does, the rest go on.
        return _Outcome(f"{type(error).__name__}: {error}")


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
