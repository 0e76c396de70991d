"""Which of a file's sections, sheets or arrays is the recording."""

import re
from collections.abc import Sequence
from dataclasses import replace

from apnea_tf.errors import InputError
from apnea_tf.readers.channels import words
from apnea_tf.readers.options import Options
from apnea_tf.readers.refusals import listed
from apnea_tf.readers.table.columns import Table
from apnea_tf.readers.table.headings import HEARTS, SENSORS, meaning_of

LEAST_ROWS = 10
"""Fewer rows than this are settings or a summary."""
_CORRECTED = re.compile(r"\b(correct|korrig|corrig|clean|edited|filtered|bereinigt)")


def says_corrected(text: str) -> bool:
    """Whether a title or a heading marks the better of two versions of a series."""
    return bool(_CORRECTED.search(words(text))) and not re.search(r"\bno[nt]\b", words(text))


def choose_table(tables: Sequence[Table], options: Options) -> tuple[Table, Options]:
    """The table to read, and the options that are left for its columns."""
    if not tables:
        raise InputError("holds no table of numbers: no ECG samples, RR intervals or beat times")
    long = [t for t in tables if t.rows >= LEAST_ROWS] or [max(tables, key=lambda t: t.rows)]
    if len(long) == 1:
        return long[0], options
    asked = {words(name) for name in options.names.values()}
    for table in long:
        if words(table.name) == words(options.names.get("ecg", "")):
            names = {role: name for role, name in options.names.items() if role != "ecg"}
            return table, replace(options, names=names)
    most_rows = max(table.rows for table in long)

    def rank(table: Table) -> tuple[bool, ...]:
        meanings = {column.meaning for column in table.columns}
        if meanings & {None, "other"}:
            meanings |= table.header.mentions or {meaning_of(table.title[-100:])}
        return (
            any(words(column.label) in asked for column in table.columns),
            options.kind in meanings - {None},
            bool(meanings & {*HEARTS, *SENSORS}),
            bool(meanings & {*HEARTS}),
            table.rows > most_rows / 20,
            says_corrected(table.title),
        )

    top = max(map(rank, long))
    best = [table for table in long if rank(table) == top]
    if len(best) > 1:
        raise InputError(
            f"holds several tables: {listed([table.name for table in best], 8)}. "
            "Name one with --channel"
        )
    return best[0], options
