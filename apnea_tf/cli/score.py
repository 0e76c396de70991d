"""`apnea-tf score`: recordings in, reports out."""

import atexit
import gc
import sys
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.errors import InputError


class Kind(StrEnum):
    ecg = "ecg"
    rr = "rr"
    beats = "beats"


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="EDF, BDF, WFDB, or text with ECG samples, RR intervals or beat times.",
            readable=False,  # An unreadable file must not stop the others.
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR",
            help="A shipped model or a bundle folder. Default: the best for the file's channels.",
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
            help="What a text file holds, if it does not say: samples, intervals or beat times.",
        ),
    ] = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="The ECG's rate, if the file does not say.")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="The channel or column that holds the ECG.")
    ] = None,
) -> None:
    """Score recordings for sleep apnea, minute by minute."""
    from apnea_tf.reports.night.files import FORMATS
    from apnea_tf.reports.night.output_names import plan_outputs
    from apnea_tf.reports.night.words import NOT_A_DIAGNOSIS, summary_lines
    from apnea_tf.scoring.pipeline import named_bundle, score_file

    # Spares the exit its garbage collections over neurokit2's imports: a fifth of a night's time.
    atexit.register(gc.freeze)

    names = _format_names("json,csv,html" if formats is None else formats, list(FORMATS))
    if out is None and formats is not None:
        raise InputError("--formats says what to write, so it needs --out DIR")
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"{out}: --out must be a folder")
    bundle = named_bundle(model)
    files = list(dict.fromkeys(files))
    outputs = plan_outputs(files, out, names) if out else {}

    failed = 0
    for position, path in enumerate(_with_progress(files), start=1):
        try:
            night = score_file(path, bundle, kind.value if kind else None, fs, channel)
            written = outputs.get(path, {})
            for name, target in written.items():
                FORMATS[name].write(night, target)
        except Exception as error:  # Whatever one file does, the rest go on.
            failed += 1
            print(_printable(f"error: {_cause(path, error)}"), file=sys.stderr)
            continue
        lines = summary_lines(night) + [f"Wrote {target}" for target in written.values()]
        del night  # Its samples would otherwise be held while the next file is read.
        title = f"[{position}/{len(files)}] {path}" if len(files) > 1 else str(path)
        print("\n  ".join(map(_printable, [title, *lines])), flush=True)

    if failed < len(files):
        if len(files) > 1:
            print(f"Scored {len(files) - failed} of {len(files)} files.")
        print(NOT_A_DIAGNOSIS + ("" if out else "\nAdd --out DIR for the full report."))
    if failed:
        raise typer.Exit(2)


def _format_names(text: str, known: Sequence[str]) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"--formats: {name!r} is not one of {', '.join(known)}")
    return list(dict.fromkeys(names))


def _with_progress(files: Sequence[Path]) -> Iterator[Path]:
    """A bar on a terminal. Elsewhere the numbered summaries are the progress."""
    if not (sys.stdout.isatty() and sys.stderr.isatty()):
        yield from files
        return
    from rich.progress import track

    yield from track(files, description="Scoring", transient=True)


def _cause(path: Path, error: Exception) -> str:
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return text if text.startswith(str(path)) else f"{path}: {text}"


def _printable(line: str) -> str:
    """One line that any terminal can show, whatever a file or a channel is called."""
    line = "".join(character if character.isprintable() else " " for character in line)
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "replace").decode(encoding)
