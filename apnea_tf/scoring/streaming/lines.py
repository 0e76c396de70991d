"""Bytes, cut anywhere, into rows of numbers."""

import codecs
import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers.refusals import quoted
from apnea_tf.scoring.streaming.numbering import LineNumbers

_LONGEST_LINE = 1024
_LINES_TO_REFUSE = 50
_MOST_HEADINGS = 200
_LABEL = re.compile(rb"[A-Za-z]\w{0,30} ?[:=]")  # `ECG:512`, as Arduino's plotter wants it
_HEADING = re.compile(rb"[A-Za-z]")
_NUMBER = re.compile(rb"\s*(nan|[-+]?[\d.]+(e[-+]?\d+)?)", re.IGNORECASE)
_SETTLED_LINES = 6


class LineParser:
    """A line that cannot be read becomes a row of NaN, so the rows after it keep their times.

    Blank lines, `#` comments and headings ahead of the first row are not rows. With `numbers`, a
    line that never came becomes such a row too.
    """

    def __init__(
        self,
        source: str,
        columns: int,
        say: Callable[[str], None] | None = None,
        numbers: LineNumbers | None = None,
    ) -> None:
        self.rows = self.garbled = 0
        self._source, self._columns, self._say = source, columns, say
        self._numbers = numbers
        self._unfinished = b""
        self._begun = False  # whether a row has been read
        self._misfits = 0  # lines of too many or too few numbers before that
        self._headings = 0
        self._labels: list[bytes] = []

    def feed(self, data: bytes) -> NDArray[np.float64]:
        """The rows that `data` completes, as (rows, columns)."""
        *lines, unfinished = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        self._unfinished = unfinished[: _LONGEST_LINE + 1]
        lines = list(filter(None, lines))
        rows = self._plain_numbers(lines)
        if rows is None:
            rows = np.array([row for line in lines if (row := self._row(line)) is not None])
        rows = rows.reshape(-1, self._columns)
        if self._numbers:
            rows = self._numbers.fill(rows)
        self.rows += len(rows)
        return rows

    def drop_unfinished(self) -> None:
        """Forget half a line, whose other half will not come."""
        self._unfinished = b""
        if self._numbers:
            self._numbers.restart()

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
        text = self._without_labels(text)
        fields = _fields(text) if len(line) <= _LONGEST_LINE else []
        values = [_number(field) for field in fields]
        readable = sum(value is not None for value in values)
        if readable and len(values) == self._columns:
            self._begun = True
            return [np.nan if value is None else value for value in values]
        if not self._begun and not readable and _HEADING.search(text):
            self._headings += 1
            if self._headings == _MOST_HEADINGS and self._say:
                self._say(
                    f"warning: {self._source}: no number in the first {_MOST_HEADINGS} lines, "
                    f"such as {quoted(text.decode(errors='replace'))}; check the sensor and --baud"
                )
            return None
        self._misfits += not self._begun and readable > 0
        if self._misfits >= _LINES_TO_REFUSE:
            raise InputError(
                f"{self._source}: lines have {len(values)} columns, not {self._columns}. "
                "Name each one with --columns, and any to leave out as _. "
                "After a decimal comma, end the line or the column with a semicolon"
            )
        self.garbled += 1
        return [np.nan] * self._columns

    def _without_labels(self, text: bytes) -> bytes:
        """A label that comes once is a setting, as `fs=100`. One that repeats names a column."""
        labels = _LABEL.findall(text)
        if labels and labels == self._labels:
            return _LABEL.sub(b"", text)
        if not self._begun:
            self._labels = labels
        return text


def has_settled(text: bytes) -> bool:
    """Whether the last few lines differ only in their numbers, as a boot message's do not."""
    lines = [line for line in text.split(b"\n")[:-1] if line.strip() and not line.startswith(b"#")]
    forms = {_NUMBER.sub(b"0", line) for line in lines[-_SETTLED_LINES:]}
    return len(lines) >= _SETTLED_LINES and len(forms) == 1


def begins_with_count(text: bytes, columns: int) -> bool:
    """Whether most lines have this many columns, of which the first goes up by one a line."""
    lines = [_fields(line.strip()) for line in text.splitlines()[:-1]]  # The last may be cut.
    firsts = [_number(fields[0]) for fields in lines if len(fields) == columns]
    steps = [b - a for a, b in pairwise(first for first in firsts if first is not None)]
    return steps.count(1) > max(1, len(steps) / 2)


def _fields(text: bytes) -> list[bytes]:
    if b";" in text:  # Where semicolons part the columns, commas are decimal.
        return text.replace(b",", b".").removesuffix(b";").split(b";")
    return text.removesuffix(b",").split(b",") if b"," in text else text.split()


def _number(field: bytes) -> float | None:
    try:
        return float(field)
    except ValueError:
        return None
