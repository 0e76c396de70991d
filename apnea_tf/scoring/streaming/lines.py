"""Bytes, cut anywhere, into rows of numbers."""

import codecs
import re

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError

_LONGEST_LINE = 1024
_LINES_TO_REFUSE = 50
_HEADING = re.compile(rb"[A-Za-z]")


class LineParser:
    """A line that cannot be read becomes a row of NaN, so the rows after it keep their times.

    Blank lines, `#` comments and headings ahead of the first row are not rows.
    """

    def __init__(self, source: str, columns: int) -> None:
        self.rows = self.garbled = 0
        self._source, self._columns = source, columns
        self._unfinished = b""
        self._begun = False  # whether a row has been read
        self._misfits = 0  # lines of too many or too few numbers before that

    def feed(self, data: bytes) -> NDArray[np.float64]:
        """The rows that `data` completes, as (rows, columns)."""
        *lines, unfinished = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        self._unfinished = unfinished[: _LONGEST_LINE + 1]
        lines = list(filter(None, lines))
        rows = self._plain_numbers(lines)
        if rows is None:
            rows = np.array([row for line in lines if (row := self._row(line)) is not None])
        rows = rows.reshape(-1, self._columns)
        self.rows += len(rows)
        return rows

    def drop_unfinished(self) -> None:
        """Forget half a line, whose other half will not come."""
        self._unfinished = b""

    def _plain_numbers(self, lines: list[bytes]) -> NDArray[np.float64] | None:
        """The usual case, several times faster than `_row`."""
        if self._columns == 1 and self._begun and max(map(len, lines), default=0) <= _LONGEST_LINE:
            try:
                return np.fromiter(map(float, lines), np.float64, len(lines))
            except ValueError:
                pass
        return None

    def _row(self, line: bytes) -> list[float] | None:
        text = line.removeprefix(codecs.BOM_UTF8).strip()
        if not text or text.startswith(b"#"):
            return None
        fields = _fields(text) if len(line) <= _LONGEST_LINE else []
        values = [_number(field) for field in fields]
        readable = sum(value is not None for value in values)
        if readable and len(values) == self._columns:
            self._begun = True
            return [np.nan if value is None else value for value in values]
        if not self._begun and not readable and _HEADING.search(text):
            return None
        self._misfits += not self._begun and readable > 0
        if self._misfits >= _LINES_TO_REFUSE:
            raise InputError(
                f"{self._source}: lines have {len(values)} columns, not {self._columns}. "
                "Name each one with --columns, and any to leave out as _"
            )
        self.garbled += 1
        return [np.nan] * self._columns


def _fields(text: bytes) -> list[bytes]:
    if b";" in text:  # Where semicolons part the columns, commas are decimal.
        return text.replace(b",", b".").removesuffix(b";").split(b";")
    return text.removesuffix(b",").split(b",") if b"," in text else text.split()


def _number(field: bytes) -> float | None:
    try:
        return float(field)
    except ValueError:
        return None
