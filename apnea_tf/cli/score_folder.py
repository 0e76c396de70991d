"""`apnea-tf score FOLDER`: a report for each night, a table of them, and their trend."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from apnea_tf.cli.parallel import KILLED, in_order
from apnea_tf.cli.terminal import printable
from apnea_tf.errors import InputError
from apnea_tf.progress import counted
from apnea_tf.readers import folders
from apnea_tf.readers.cutting import cut
from apnea_tf.readers.folders import Group, Piece
from apnea_tf.reports.night.output_names import Name, NightWriter, distinct_names
from apnea_tf.reports.night.words import NOT_A_DIAGNOSIS
from apnea_tf.reports.trend import files, words
from apnea_tf.reports.trend.figures import Trend
from apnea_tf.reports.trend.rows import Row
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.pipeline import score

_NAMED_FILES = 4


@dataclass(frozen=True)
class FolderRun:
    """The options of one command.

    Attributes:
        reading: Those of `read_part`.
        hours_s: `--from` and `--to`, which apply to each night.
    """

    folder: Path
    out: Path | None
    formats: Sequence[str]
    bundle: Bundle | None
    reading: Mapping[str, Any]
    hours_s: tuple[int | None, int | None]
    compare_at: date | None
    jobs: int | None


def score_folder(run: FolderRun) -> bool:
    """Print and write everything. Return whether every night that was found could be scored."""
    skipped: list[tuple[str, str]] = []
    pieces = folders.with_dates_settled(list(folders.within_memory(_surveyed(run, skipped))))
    for role, label in run.reading["channel"].items():
        if pieces and not any(role in piece.named_roles for piece in pieces):
            raise InputError(f"{run.folder}: no recording in it has a channel {label!r}")
    for piece in folders.copies(pieces):
        pieces.remove(piece)
        night = f", night of {piece.evening}" if piece.cut_s else ""
        skipped.append((_shown(run, piece.path) + night, "is a copy of another file's readings"))
    mixed = folders.two_people(pieces)
    groups, strays = folders.apart(pieces) if mixed else folders.grouped(pieces)
    for piece in strays:
        skipped.append(
            (_shown(run, piece.path), "holds only annotations, and was joined to no night")
        )
    by_reason = defaultdict(list)  # A therapy machine's card has a dozen such files a night.
    for file, reason in skipped:
        by_reason[reason].append(file)
    for reason, alike in by_reason.items():
        _say(f"Skipped {_some(alike, ', ')}: {reason}")
    if not groups:
        raise InputError(f"{run.folder}: holds no recording that can be scored")
    if mixed:
        _say(
            f"{mixed}. Each file is scored apart, with no trend or comparison. "
            "Give each person a folder."
        )

    for piece in (piece for piece in pieces if piece.sensors and not (piece.span or mixed)):
        cause = "its date could be day first or month first" if piece.starts else "it has no date"
        _say(f"{_shown(run, piece.path)} is not in the trend, as {cause}.")

    names = _names(run, groups)
    work = partial(_score_group, run, NightWriter.among(names, run.out, run.formats))
    jobs, rows, failed = list(zip(groups, names, strict=True)), list[Row](), 0
    for (group, name), row in zip(jobs, in_order(work, jobs, run.jobs, KILLED), strict=True):
        if isinstance(row, str):
            print(printable(f"error: {name.shown}: {row}"), file=sys.stderr)
            rows.append(Row(group.evening, name.shown, no_reading_because=row))
            failed += 1
        else:
            _say(f"{group.evening or 'apart'!s:<10}  {words.night_line(row)}  {name.shown}")
            rows.append(row)

    trend = Trend(rows, run.compare_at, skipped)
    lines = [] if mixed else words.summary_lines(trend)
    if run.out:
        lines.append(f"Wrote {files.write_table(trend, run.out)}")
        if mixed:
            files.remove_page(run.out)
        else:
            lines.append(f"Wrote {files.write_page(trend, run.out)}")
    for line in (*lines, NOT_A_DIAGNOSIS, *([] if run.out else ["Add --out DIR for the pages."])):
        _say(line)
    return not failed


def _surveyed(run: FolderRun, skipped: list[tuple[str, str]]) -> Iterator[Piece]:
    paths = folders.files_under(run.folder)
    results = in_order(partial(_survey, run.reading), paths, run.jobs, KILLED)
    with counted(f"Reading {run.folder}", len(paths)) as step:
        for path, found in zip(paths, results, strict=True):
            if isinstance(found, str):
                skipped.append((_shown(run, path), found.removeprefix(f"{path}: ")))
            else:
                yield from found
            step()


def _survey(reading: Mapping[str, Any], path: Path) -> list[Piece] | str:
    try:
        return folders.survey(path, **reading)
    except Exception as error:  # Whatever one file does, the rest go on.
        return _cause(error)


def _score_group(run: FolderRun, writer: NightWriter, job: tuple[Group, Name]) -> Row | str:
    group, name = job
    try:
        recording = replace(group.read(**run.reading), name=name.shown)
        if run.hours_s != (None, None):
            recording = cut(recording, *run.hours_s)
        night = score(recording, run.bundle)
        return Row.of(group.evening, night, writer.write(night, name.stem).get("html"))
    except Exception as error:
        return _cause(error).removeprefix(f"{name.shown}: ")


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _names(run: FolderRun, groups: Sequence[Group]) -> list[Name]:
    """A night's files are named by its date, and the others' by their first file."""
    firsts = [group.pieces[0] for group in groups if not group.evening]
    stems = distinct_names(piece.path for piece in firsts)
    uses = Counter(piece.path for piece in firsts)
    dates = {str(group.evening) for group in groups}
    names = []
    for group in groups:
        shown = [_shown(run, piece.path) for piece in group.pieces]
        first = group.pieces[0]
        stem = str(group.evening or stems[first.path].stem)
        if not group.evening and (uses[first.path] > 1 or stem in dates):
            stem += f"-{first.span[0]:%Y-%m-%d-%H%M}" if first.span else "-undated"
        names.append(Name(_some(shown, " + "), stem))
    return names


def _some(names: Sequence[str], between: str) -> str:
    more = f" and {len(names) - _NAMED_FILES} more" if len(names) > _NAMED_FILES else ""
    return between.join(names[:_NAMED_FILES]) + more


def _shown(run: FolderRun, path: Path) -> str:
    return path.relative_to(run.folder).as_posix().encode(errors="replace").decode()


def _say(line: str) -> None:
    print(printable(line), flush=True)
