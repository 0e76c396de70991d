"""Parses the chosen columns of the whole file.

Each block of lines goes to NumPy's C parser. A block that it rejects is read again line by line.
"""

import io
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers import limits
from apnea_tf.readers.text import cells
from apnea_tf.readers.text.cells import STAMP, WHITESPACE
from apnea_tf.readers.text.layout import Column, Layout
from apnea_tf.readers.text.stamps import STAMP_BYTES, parse_stamps

Values = NDArray[np.floating]
_MAX_UNREADABLE_SHARE = 0.05
_TIDYING = [
    (re.compile(r'"(-?\d+),(\d+)"'), r"\1.\2"),
    (re.compile(r"\n(?:[,;|\t ]+|# .*)(?=\n)"), ""),
    (re.compile(r'\n(?:!|""|NA)(?=\n)'), "\nnan"),
]


@dataclass
class _Damage:
    """The lines among the rows that are not rows themselves."""

    count: int = 0
    first_line: int = 0
    trailing: int = 0
    """How many came after the last sound row: a footer, or a line that was cut off."""

    def add(self, line_number: int) -> None:
        self.first_line = self.first_line or line_number
        self.count += 1
        self.trailing += 1


def read_columns(
    layout: Layout,
    columns: Sequence[Column],
    notes: list[str],
    *,
    compact: Sequence[Column] = (),
    listing: Column | None = None,
) -> list[Values]:
    """An array for each column; for a column of stamps, as `parse_stamps` gives it.

    A line that cannot be read leaves a row of NaN, so that the rows after it keep their places.

    Args:
        compact: The columns to hold as float32.
        listing: A column whose cells may list several values. Each gets a row of its own.
    """
    parts: list[list[Values]] = [[] for _ in columns]
    damage, line_number, rows = _Damage(), layout.first_line + 1, 0
    for block in layout.blocks():
        arrays = None
        if listing is None:
            arrays = _parse_quickly(block, layout, columns)
            arrays = arrays or _parse_quickly(_tidied(block), layout, columns)
        if arrays is None:
            arrays = _parse_carefully(block, line_number, layout, columns, listing, damage)
        elif len(arrays[0]):
            damage.trailing = 0
        for part, column, array in zip(parts, columns, arrays, strict=True):
            if column.type == STAMP:
                part.append(parse_stamps(array))
            else:
                sound = np.where(np.abs(array) < 1e30, array, np.nan)
                part.append(sound.astype(np.float32 if column in compact else np.float64))
        line_number += block.count("\n")
        rows += len(arrays[0])
        if rows > limits.MAX_SAMPLES:
            raise InputError(f"has more than the limit of {limits.MAX_SAMPLES:,} rows")
        if damage.count > max(10_000, rows / 2):
            damage.trailing = 0
            break

    rows -= damage.trailing
    unreadable = damage.count - damage.trailing
    if unreadable > max(3, _MAX_UNREADABLE_SHARE * rows):
        raise InputError(
            f"{unreadable:,} of {rows:,} rows cannot be read, the first at line {damage.first_line}"
        )
    if unreadable:
        notes.append(
            f"{unreadable:,} line(s) could not be read, the first at line {damage.first_line}."
        )
    if damage.trailing:
        notes.append(f"The last {damage.trailing:,} line(s) are cut off or not data.")
    if rows == 0:
        raise InputError("holds no rows of data")
    return [np.concatenate(part)[:rows] for part in parts]


def _tidied(block: str) -> str:
    """Rewrites the harmless oddities that can fill a file, so that they do not slow it down."""
    for pattern, replacement in _TIDYING:
        block = pattern.sub(replacement, block)
    return block


def _parse_quickly(block: str, layout: Layout, columns: Sequence[Column]) -> list[NDArray] | None:
    if any(column.thousands for column in columns) or not block.endswith("\n"):
        return None
    separator = layout.separator
    if separator != ",":  # Decimal commas, but not the one in `Mar 19, 2024`.
        block = re.sub(r",(?! )", ".", block) if ", " in block else block.replace(",", ".")
    types = [f"S{STAMP_BYTES}" if column.type == STAMP else "f8" for column in columns]
    sparse = [c.index for c in columns if c.type != STAMP and not all(c.cells)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns of a block of blank lines.
            table = np.loadtxt(
                io.StringIO(block),
                np.dtype([(f"f{index}", name) for index, name in enumerate(types)]),
                comments=None,
                delimiter=None if separator == WHITESPACE else separator or "\x1f",
                converters=dict.fromkeys(sparse, lambda cell: float(cell or "nan")) or None,
                usecols=[column.index for column in columns],
                quotechar='"' if block.count('"') % 2 == 0 else None,
                ndmin=1,
            )
    except ValueError:
        return None
    return [table[f"f{index}"] for index in range(len(columns))]


def _parse_carefully(
    block: str,
    line_number: int,
    layout: Layout,
    columns: Sequence[Column],
    listing: Column | None,
    damage: _Damage,
) -> list[NDArray]:
    rows: list[list[float | bytes]] = []
    unreadable: list[float | bytes] = [b"" if c.type == STAMP else math.nan for c in columns]
    lines = block.split("\n")
    for offset, line in enumerate(lines):
        row = cells.split(line, layout.separator)
        if not row and line.strip() == '""':  # How pandas writes a gap in a single column.
            row = ["nan"]
        if not row or cells.is_comment(line):
            continue
        cut_off = offset == len(lines) - 1 and len(row) <= max(layout.types)
        found = None if cut_off else _parse_row(row, layout, columns, listing)
        if found is None:
            damage.add(line_number + offset)
            rows.append(unreadable)
        else:
            damage.trailing = 0
            rows.extend(found)
    return [
        np.array([row[index] for row in rows], f"S{STAMP_BYTES}" if c.type == STAMP else "f8")
        for index, c in enumerate(columns)
    ]


def _parse_row(
    row: list[str], layout: Layout, columns: Sequence[Column], listing: Column | None
) -> list[list[float | bytes]] | None:
    if listing and listing.index and 0 in layout.types and cells.type_of(row[0]) == cells.TEXT:
        return None  # A total or a mean under the table.
    values: list[float | bytes] = []
    listed: list[float] = []
    for column in columns:
        cell = row[column.index] if column.index < len(row) else ""
        if column.type == STAMP:
            if not cells.is_missing(cell) and cells.type_of(cell) != STAMP:
                return None
            values.append(cell.encode("ascii", "replace"))
            continue
        texts = _listed(row, column, layout) if column is listing else [cell]
        numbers = [cells.to_number(text, column.thousands) for text in texts]
        if any(
            math.isnan(n) and not cells.is_missing(t) for n, t in zip(numbers, texts, strict=True)
        ):
            return None
        values.append(numbers[0])
        listed = numbers if column is listing else listed
    if listing is None or len(listed) < 2:
        return [values]
    at = columns.index(listing)
    return [[*values[:at], number, *values[at + 1 :]] for number in listed]


def _listed(row: list[str], column: Column, layout: Layout) -> list[str]:
    """A chest strap reports once a second, with as many intervals as ended in that second."""
    cell = row[column.index] if column.index < len(row) else ""
    if column.index == len(layout.columns) - 1:
        overflow = [text for text in row[column.index + 1 :] if cells.match_number(text.strip("]"))]
        if overflow:
            return [text.strip("[]") for text in (cell, *overflow)]
    # `812 790` is two intervals, and so is `812,790` in a column of whole numbers.
    several = re.fullmatch(r"\d{3,4}(([ ,])\d{3,4})+", cell)
    if several and several[2] == ",":
        several = several if sum(map(str.isdigit, column.cells[:20])) > 10 else None
    if cells.match_number(cell) and not several:
        return [cell]
    if re.fullmatch(r"[\d.,;|/ \[\]()]+", cell):
        return re.findall(r"[\d.]+", cell) or [""]
    return [cell]
