"""Finds the table among some lines: its separator, its first row and its headings."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apnea_tf.readers.channels import words
from apnea_tf.readers.table.columns import BLANK, NUMBER, STAMP, TEXT
from apnea_tf.readers.table.headings import SIGNALS, is_unit, meaning_of
from apnea_tf.readers.table.stamps import match_stamp
from apnea_tf.readers.text import cells
from apnea_tf.readers.text.cells import WHITESPACE

_SAMPLE_LINES = 100
_MAX_COLUMNS = 500
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE, None)
_ARROW = " -> "  # Arduino's serial monitor puts it between its time stamp and the line.
_MONTH_IN_ANY_LANGUAGE = re.compile(r"(?<![^\s\"])\d{0,2}[^\W\d_]+\.?(?=( \d\d?,?)? 20\d\d\b)")
_SETTING_KEY = re.compile(
    r"((first|last|full|patient|subject|user|file) ?)?name|patient( id)?|subject( id)?|"
    r"participant|(date of )?birth\w*|dob|sex|gender|device|lead|units?|einheit|comments?|notes?"
)


@dataclass(frozen=True)
class Layout:
    """Where a table is and how it is written.

    Attributes:
        width: How many cells most rows have.
        headings: Each column's label and unit. There may be more than `width`.
        notes: Warnings, with `{}` for the number of the line above the first row.
    """

    separator: str | None
    first_row: int
    width: int
    headings: Sequence[tuple[str, str]]
    notes: Sequence[str] = ()


def rewriting(opening: str) -> tuple[str, str]:
    """What to replace, and with what, to give a file a row a line and one separator."""
    lines = [line for line in opening[:10_000].split("\n") if re.search(r"\d", line)]
    if sum(_ARROW in line for line in lines) > len(lines) / 2:
        return _ARROW, _separator([line.partition(_ARROW)[2] for line in _sample(lines)]) or "\t"
    if lines and all(len(line) < len(lines[-1]) / 4 for line in lines[:-1]):
        for separator in "\t;, ":  # A list along one line.
            values = [cell for cell in lines[-1][:2000].split(separator)[:-1] if cell.strip()]
            if len(values) >= 20 and all(cells.type_of(cell) == NUMBER for cell in values):
                return separator, "\n"
    return "", ""


def find_layout(lines: Sequence[str]) -> Layout | None:
    """None where the lines hold no table."""
    sample = _sample(lines)
    separator = _separator(sample)
    rows = [cells.split(line, separator)[:_MAX_COLUMNS] for line in sample]
    counts = Counter((index, cells.type_of(cell)) for row in rows for index, cell in enumerate(row))
    types = {
        index: cell_type
        for (index, cell_type), count in sorted(counts.items())
        if cell_type not in (TEXT, BLANK) and count > len(rows) / 2
    }
    first = _first_row(lines, separator, types)
    if first is not None and separator == "," and _has_decimal_commas(lines, first):
        separator, types, rows = None, {0: NUMBER}, [[line] for line in sample]
        first = _first_row(lines, separator, types)
    if first is None:
        return None
    first = _under_headings(lines, first, separator, types)
    widths = Counter(len(row) for row in rows if _fits(row, types))
    # A column may be empty for most of the night, but two lines run together make none.
    width = max([max(types) + 1, *(w for w, count in widths.items() if count > len(rows) / 10)])

    above, notes = list(lines[:first]), []
    if above and _is_damaged_row(above, separator):
        notes = ["The first row, line {}, could not be read. Time counts from the row after it."]
        above.pop()
    # Among spaces, a date and a time may share one heading.
    dated = separator == WHITESPACE and types.get(0) == types.get(1) == STAMP
    labels, units = _headings(above, separator, max(types) + 1 - dated, width)
    parted = [re.match(r".*?:\d\d,(\d{3}),", line) for line in sample if separator == ","]
    if len(labels) == width - 1 and all(parted) and any(p and p[1] < "1" for p in parted):
        labels.insert(sample[0].partition(":")[0].count(",") + 1, "ms")  # 23:55:07,040
    if len(labels) == width - 1 and meaning_of(labels[0]) != "counter":
        # R leaves its row names without a heading; other writers leave out the last one.
        names = "".join(cells.split(f"{line} ?", separator)[0] for line in lines[first:][:3])
        labels = ["", *labels] if dated or names in ("123", "012") else labels
    count = min(max(width, len(labels)), _MAX_COLUMNS)
    labels, units = ([*texts, *[""] * count][:count] for texts in (labels, units))
    return Layout(separator, first, width, list(zip(labels, units, strict=True)), notes)


def _sample(lines: Sequence[str]) -> list[str]:
    """Settings come first and totals last, so the lines surest to be rows lie between."""
    # An odd step, so that blank lines between all the rows cannot hide them.
    spread = lines[:: len(lines) // (2 * _SAMPLE_LINES) | 1]
    kept = [x[:20_000] for x in spread if re.search(r"\w|!", x) and not cells.is_comment(x)]
    return kept[len(kept) // 2 :][:_SAMPLE_LINES]


def _separator(sample: Sequence[str]) -> str | None:
    """The separator under which the largest share of cells are values."""
    # In English, a date counts as one value and not as several that are parted by spaces.
    dated = [_MONTH_IN_ANY_LANGUAGE.sub("jan", line) for line in sample]

    def share(separator: str | None) -> float:
        mark = r"\S\s+\S" if separator == WHITESPACE else re.escape(separator or "")
        # A single column of decimal commas has whole numbers too; it is told apart later.
        least = 0.9 if separator == WHITESPACE else 0.3
        if sum(bool(re.search(mark, line)) for line in sample) < least * len(sample):
            return 0
        types = Counter(cells.type_of(c) for line in dated for c in cells.split(line, separator))
        filled = types.total() - types[BLANK]
        return round((filled - types[TEXT]) / max(1, filled), 1)

    return max(_SEPARATORS, key=share)


def _fits(row: Sequence[str], types: dict[int, str]) -> bool:
    """Whether these cells are a row of the table, and not a heading, a setting or a total."""
    if all(set(cell) <= {"-"} for cell in row):  # A rule, or a row of units that has none.
        return False
    own = [row[index] if index < len(row) else "" for index in types]
    return bool(own[0]) and all(
        cells.type_of(cell) == expected
        or cells.is_missing(cell)
        or f"{NUMBER}:{cell.partition('=')[0]}".translate(cells.ZEROED) == expected  # `EXC=0C00`
        for cell, expected in zip(own, types.values(), strict=True)
    )


def _first_row(lines: Sequence[str], separator: str | None, types: dict[int, str]) -> int | None:
    """A few stray numbers among the settings do not start the table."""
    first, rows, misfits = None, 0, 0
    for index, line in enumerate(lines[:10_000] if types else []):
        row = cells.split(line[:20_000], separator)
        if not row or cells.is_comment(line):
            continue
        if _fits(row, types):
            first, rows, misfits = index if first is None else first, rows + 1, 0
            if rows == 10:
                break
        elif first is not None:
            misfits += 1
            heading = any(meaning_of(cell[:100]) for cell in row[:_MAX_COLUMNS])
            rest = (cells.split(later, separator) for later in lines[index : index + 50])
            if (heading or misfits > 1) and sum(_fits(later, types) for later in rest) > rows:
                first, rows = None, 0
    return first


def _under_headings(
    lines: Sequence[str], first: int, separator: str | None, types: dict[int, str]
) -> int:
    """The first row, counting any with an odd cell that lie between the headings and the rest."""
    for index in reversed(range(first)):
        row = cells.split(lines[index][:20_000], separator)[:_MAX_COLUMNS]
        fitting = [cell for at, cell in enumerate(row) if cells.type_of(cell) == types.get(at)]
        if len(row) <= max(types) or "=" in row[0] or not re.search(r"\d", "".join(fitting)):
            named = SIGNALS & {meaning_of(cell[:100]) for cell in row}
            return index + 1 if named and len(row) > max(types) else first
    return first


def _is_damaged_row(above: Sequence[str], separator: str | None) -> bool:
    """Whether the line above a table is figures and no title: a serial log often opens mid-line."""
    line, before = above[-1], "".join(above[-2:-1])[:100]
    if meaning_of(before) == "rr" and re.fullmatch(r"\w+ (\d{3,4}|\d[.,]\d+)", line):
        return True
    is_numbering = all(len(cell) < 2 for cell in cells.split(line, separator))  # as by pandas
    is_words = (
        re.search(r"[^\W\d_]{2}|^[^\W\d_]\w* ?=", line)
        or cells.is_comment(line)
        or match_stamp(line)
    )
    figures = sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))
    return figures and not (is_words or is_numbering)


def _has_decimal_commas(lines: Sequence[str], first: int) -> bool:
    """Whether rows like `812,5` are one number each, rather than two."""
    rows = [line.strip() for line in lines[first : first + 500] if re.match(r"\s*[-+\d]", line)]
    parts = [re.fullmatch(r"([-+]?\d+)(?:,(\d+)(?:[eE][-+]?\d+)?)?", row) for row in rows]
    pairs = [(part[1], part[2]) for part in parts if part and part[2]]
    if not pairs or sum(map(bool, parts)) < 0.95 * len(rows):
        return False
    if (
        sum(whole == "-0" or bool(re.match(r"0\d", rest)) for whole, rest in pairs)
        > len(pairs) / 50
    ):
        return True
    labels, _ = _headings(lines[:first], ",", 2, 2)
    if all(labels[:2]) and any(map(meaning_of, labels)):
        return False
    wholes = np.array([float(whole) for whole, _ in pairs])
    steps = np.diff(wholes)
    if wholes.max() > 3 and (np.mean(steps > 0) > 0.9 or (steps >= 0).all()):
        return False  # A counter or a clock.
    return (
        len(pairs) < 0.98 * len(rows)
        or np.abs(wholes).max() <= 3
        or all(len(rest) == 1 or not rest.endswith("0") for _, rest in pairs)
    )


def _heading_cells(line: str, separator: str | None, least: int, width: int) -> list[str]:
    """A line's cells if it could be a row of headings or units for the table, else none."""
    line = line.strip(" ").lstrip("#%/").strip(" ")
    row = cells.split(line, separator or ("," if line.endswith(",") else None))
    if width == 1:
        # Headings over columns that are empty throughout.
        parted = cells.split(line, separator or (re.findall("[;\t,]", line) or [","])[0])
        if len(parted) > 1 and meaning_of(parted[0]) == "time" and cells.type_of(parted[1]) == TEXT:
            return parted
        return row if len(row) == 1 and not re.search(r"[:=,;]", row[0]) else []
    if len(row) != width and (separator == WHITESPACE or len(row) == 1):
        # Headings that are aligned by eye, or that a comment parts in its own way.
        ways = (re.split(way, line.strip()) for way in (r"\s{2,}|\t", r"[,;]", r"\s+(?![(\[])"))
        row = next(([cell.strip() for cell in way] for way in ways if len(way) == width), row)
    named = any(meaning_of(cell) and not cells.match_number(cell) for cell in row[1:_MAX_COLUMNS])
    is_setting = not row or _SETTING_KEY.fullmatch(words(row[0])) or row[0].endswith(":")
    if is_setting and not named:
        return []
    if not named and any(cells.match_number(cell) for cell in row) and row[0]:
        return row if row[1:] and all(cell.isdigit() and len(cell) == 1 for cell in row[1:]) else []
    if len(row) < width and all(map(is_unit, row)):
        return row + [""] * (width - len(row))
    if separator == WHITESPACE:
        return row if len(row) == width or (named and least <= len(row) < width) else []
    # Words that name a column are headings, however many of the last columns have none.
    if named and not is_setting and all(cells.type_of(cell) in (TEXT, BLANK) for cell in row):
        least = 0 if meaning_of(row[0]) or line.count(separator or "") >= width - 1 else least
    return row if len(row) >= min(width - 1, least if named else width) else []


def _headings(
    above: Sequence[str], separator: str | None, least: int, width: int
) -> tuple[list[str], list[str]]:
    """The labels and the units, from the last few lines above a table of `least` full columns."""
    filled = [line[:20_000] for line in above if re.search(r"\w", line)]
    rows = []
    for line in reversed(filled[-4:]):
        if row := _heading_cells(line, separator, least, width):
            rows.append(row)
        elif rows or not cells.is_comment(line):
            break
    units = next((row for row in rows[:2] if all(map(is_unit, row)) and len(rows) > 1), [])
    labels = max(
        (row for row in rows if row is not units),
        key=lambda row: (len(row) >= width, sum(meaning_of(cell) is not None for cell in row)),
        default=[],
    )
    if len(labels) == 1 and len(words(labels[0]).split()) > 4:
        labels = []  # A title.
    return labels or [""] * width, units
