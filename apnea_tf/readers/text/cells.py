"""One line into cells, and one cell into a number."""

import csv
import math
import re
from collections.abc import Sequence
from functools import lru_cache

from apnea_tf.readers.text.stamps import match_stamp

NUMBER, STAMP, TEXT, BLANK = "number", "stamp", "text", "blank"
COMMENT_MARKS = ("#", "%", "//")
WHITESPACE = " "
"""As a separator: any run of spaces and tabs."""

# AD8232 sketches print `!` or `Leads off` in place of a sample while a lead is off.
_MISSING = re.compile(
    r"[-+]?(nan|inf)|n/?a|#n/a|#nv|#\w+!|<na>|null|none|--?|[!?*]|leads?[ _-]?off[!.]*",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?:(?P<label>[a-z][\w ]{0,30}?) ?[:=] ?)?"
    r"(?P<digits>[-+]?(?:\d{1,3}(?:[ '\u2019\xa0\u202f.,]\d{3})+(?:[.,]\d+)?"
    r"|\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)"
    r"(?:\s?(?P<unit>[mu\xb5\u03bc]?[vs]|bpm|%))?",
    re.IGNORECASE,
)
_ZEROED = str.maketrans("123456789", "000000000")


def split(line: str, separator: str | None) -> list[str]:
    """A line's cells, without quotes, padding or the empty cells at its end."""
    if separator == WHITESPACE:
        cells = re.findall(r"\"[^\"]*\"|'[^']*'|\S+", line)
    elif separator is None:
        cells = [line]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().removeprefix('="').strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith(COMMENT_MARKS) and not _MISSING.match(line)


def is_missing(cell: str) -> bool:
    return not cell or bool(_MISSING.fullmatch(cell))


def match_number(cell: str) -> re.Match[str] | None:
    """A number, with the label before it (`ECG:512`) and the unit after it (`812 ms`) if any."""
    return _NUMBER.fullmatch(cell.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-"))


def type_of(cell: str) -> str:
    """NUMBER, STAMP, TEXT or BLANK. A number's type goes on with its label and unit."""
    return _type_of_shape(cell.translate(_ZEROED)) if len(cell) < 100 else TEXT


@lru_cache(maxsize=4096)
def _type_of_shape(cell: str) -> str:
    if not cell:
        return BLANK
    if number := match_number(cell):
        return NUMBER + (number["label"] or "") + (number["unit"] or "")
    if is_missing(cell):
        return NUMBER
    return STAMP if match_stamp(cell) else TEXT


def thousands_mark(cells: Sequence[str]) -> str:
    """The mark, if any, that in this column stands between thousands: `987` beside `1,012`."""
    for mark in ",.":
        marked = [cell for cell in cells if mark in cell]
        grouped = rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"
        if marked and all(re.fullmatch(grouped, cell) for cell in marked):
            hundreds = any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in cells)
            if hundreds or any(cell.count(mark) > 1 for cell in marked):
                return mark
    return ""


def to_number(cell: str, thousands: str = "") -> float:
    """NaN where the cell holds no number."""
    if thousands:
        cell = cell.replace(thousands, "")
    try:
        return float(cell)
    except ValueError:
        number = match_number(cell)
    if number is None:
        return math.nan
    digits = re.sub(r"[^-+\d.,eE]", "", number["digits"])
    *whole, last = re.split(r"[.,]", digits)
    marks = re.findall(r"[.,]", digits)
    is_decimal = marks and marks.count(marks[-1]) == 1
    return float("".join(whole) + ("." if is_decimal else "") + last)
