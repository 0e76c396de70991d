"""The tables as Markdown: a whole document, or marked blocks of someone else's."""

import fnmatch
import re
from collections.abc import Sequence
from pathlib import Path

from apnea_tf.errors import InputError
from apnea_tf.reports.leaderboard.results import Result
from apnea_tf.reports.leaderboard.tables import TABLES, Table, make_tables

_OPENING = re.compile(r"<!--\s*leaderboard:\s*(\S+?)(\s.*?)?-->")
_CLOSING = re.compile(r"<!--\s*/leaderboard\s*-->")
# An underscore inside a word is no emphasis, and the names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]<>|&]|(?<![^\W_])_|_(?![^\W_])")


def markdown_document(results: Sequence[Result]) -> str:
    sections = (f"## {t.title}\n\n{t.caption}\n\n{_table(t)}" for t in make_tables(results))
    return "\n".join(["# Leaderboard\n", *sections])


def with_fresh_blocks(file: Path, results: Sequence[Result]) -> str:
    """The text of `file` with a current table between each pair of marks.

    `<!-- leaderboard: TABLE [GLOB ...] -->` opens a block and `<!-- /leaderboard -->` closes it.
    The globs choose among the results by their ids.
    """
    try:
        lines = file.read_bytes().decode().splitlines(keepends=True)
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{file}: cannot be read: {error}") from None
    kept, opened_at, blocks = [], 0, 0
    for number, line in enumerate(lines, 1):
        if opening := _OPENING.fullmatch(line.strip()):
            if opened_at:
                break
            opened_at, blocks = number, blocks + 1
            table = _block(opening[1], (opening[2] or "*").split(), results, f"{file}:{number}")
            kept += [line, table.replace("\n", "\r\n") if line.endswith("\r\n") else table]
        elif not opened_at or _CLOSING.fullmatch(line.strip()):
            opened_at = 0
            kept.append(line)
    if opened_at:
        raise InputError(f"{file}:{opened_at}: this block has no <!-- /leaderboard --> line")
    if not blocks:
        raise InputError(f"{file}: has no line like <!-- leaderboard: real -->")
    return "".join(kept)


def _block(name: str, globs: Sequence[str], results: Sequence[Result], place: str) -> str:
    if name not in TABLES:
        raise InputError(f"{place}: no table is named {name}; there are {', '.join(TABLES)}")
    chosen = [r for r in results if any(fnmatch.fnmatchcase(r.id, glob) for glob in globs or "*")]
    table = TABLES[name](chosen)
    return f"\n{table.caption}\n\n{_table(table)}\n" if table.rows else "\nNo such run yet.\n\n"


def _table(table: Table) -> str:
    columns = table.columns
    lines = [["Model", *columns], ["---"] * (1 + len(columns))]
    lines += [[row.model, *(row.cells[column] for column in columns)] for row in table.rows]
    return "".join(f"| {' | '.join(map(_plain, line))} |\n" for line in lines)


def _plain(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
