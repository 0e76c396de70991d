"""Finds the table in the first lines of a file: its separator, first row and headings."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers.channels import words
from apnea_tf.readers.text import cells
from apnea_tf.readers.text.cells import BLANK, NUMBER, STAMP, TEXT, WHITESPACE
from apnea_tf.readers.text.decoding import text_blocks
from apnea_tf.readers.text.headings import is_unit, meaning_of, unit_in
from apnea_tf.readers.text.preamble import Preamble, read_preamble
from apnea_tf.readers.text.stamps import STAMP_BYTES, match_stamp, parse_stamps

_HEAD_LINES = 3000
_MAX_COLUMNS = 500
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE, None)
_ARROW = " -> "  # Arduino's serial monitor puts it between its time stamp and the line.
_SETTING_KEY = re.compile(
    r"((first|last|full|patient|subject|user|file) ?)?name|patient( id)?|subject( id)?|"
    r"participant|(date of )?birth\w*|dob|sex|gender|device|lead|units?|einheit|comments?|notes?"
)


@dataclass(frozen=True, eq=False)
class Column:
    """A column as the first rows show it. `values` are numbers, or seconds for a stamp."""

    index: int
    label: str
    unit: str
    type: str
    cells: Sequence[str]
    values: NDArray[np.float64]
    thousands: str

    @property
    def name(self) -> str:
        return self.label or f"column {self.index + 1}"

    @property
    def meaning(self) -> str | None:
        return meaning_of(self.label, self.unit)


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the table is and how it is written.

    Attributes:
        types: The cell type of each column that is filled in most rows, by position.
        arrows: Whether the lines start with a serial monitor's time stamp.
        row_separator: What parts the values of a list that is written on one line.
        notes: Warnings about the lines above the first row.
    """

    path: Path
    separator: str | None
    types: dict[int, str]
    first_line: int = 0
    columns: Sequence[Column] = ()
    preamble: Preamble = Preamble()  # noqa: RUF009
    arrows: bool = False
    row_separator: str = ""
    notes: tuple[str, ...] = ()

    def blocks(self) -> Iterator[str]:
        """The text from the first row on."""
        skip = self.first_line
        for block in text_blocks(self.path, self.row_separator):
            if skip:
                *skipped, block = block.split("\n", skip)
                skip -= len(skipped)
            if self.row_separator:
                block = block.replace("[", "").replace("]", "")
            yield block.replace(_ARROW, self.separator or "") if self.arrows else block

    def fits(self, row: Sequence[str]) -> bool:
        """Whether these cells are a row of the table, and not a heading, a setting or a total."""
        found = [cells.type_of(row[index]) if index < len(row) else BLANK for index in self.types]
        if all(cell in ("", "-", "--") for cell in row):  # A rule, or a row of units that has none.
            return False
        return found[0] != BLANK and all(
            actual in (expected, BLANK) or cells.is_missing(row[index])
            for actual, (index, expected) in zip(found, self.types.items(), strict=True)
        )


def find_layout(path: Path) -> Layout:
    lines = _head(path)
    if row_separator := _row_separator(lines):
        lines = [line.strip("[] ") for line in _head(path, row_separator)]
    _refuse_nested(lines)
    lines += _rows_after_empty_start(path, lines)
    body = [line for line in lines if re.search(r"\w|!", line) and not cells.is_comment(line)]
    if not any(line.strip() for line in lines):
        raise InputError("is empty")
    # Settings come first and totals last, so the rows that are surest to be data lie between.
    sample = body[len(body) // 2 :][:200]
    arrows = sum(_ARROW in line for line in sample) > len(sample) / 2
    separator = _separator([line.replace(_ARROW, "\t") for line in sample])
    if arrows:
        separator = _separator([line.partition(_ARROW)[2] for line in sample]) or "\t"
        lines, sample = ([x.replace(_ARROW, separator) for x in xs] for xs in (lines, sample))

    layout = _locate(Layout(path, separator, _types(sample, separator)), lines)
    if separator == "," and _has_decimal_commas(layout, lines):
        layout = _locate(Layout(path, None, {0: NUMBER}), lines)
    return replace(_describe(layout, lines), arrows=arrows, row_separator=row_separator)


def _head(path: Path, row_separator: str = "") -> list[str]:
    text = ""
    for block in text_blocks(path, row_separator):
        text += block
        if text.count("\n") > _HEAD_LINES or len(text) > 2_000_000:
            break
    return text.split("\n", _HEAD_LINES)[:_HEAD_LINES]


def _rows_after_empty_start(path: Path, head: list[str]) -> list[str]:
    """Later rows, where the first ones hold a time and an empty cell: the lead was still off."""
    ends = [re.fullmatch(r"[^,;|\t]+([,;|\t])\1*", line) for line in head[-200:]]
    marks = {end[1] if end else "" for end in ends}
    if len(head) < _HEAD_LINES or len(marks) > 1 or not (mark := marks.pop()):
        return []
    filled = re.compile(rf"^\d[^{mark}\n]*[{mark}]+ ?[-+.\d]", re.MULTILINE)
    text = ""
    for block in text_blocks(path):
        if text:
            text += block
        elif found := filled.search(block):
            text = block[found.start() :]
        if text.count("\n") > 2 * _HEAD_LINES:
            break
    # Twice the head, so that the middle of the two together lies among these.
    return text.split("\n")[:-1][: 2 * _HEAD_LINES]


def _row_separator(lines: list[str]) -> str:
    """The separator of a list written along one line, or as a JSON array; else nothing."""
    filled = [line.strip() for line in lines if re.search(r"\d", line)]
    if len(filled) > 20 and filled[0].endswith(",") and lines[0].lstrip().startswith("["):
        return "," if cells.match_number(filled[0].strip("[, ")) else ""
    if not filled or any(len(line) > len(filled[-1]) / 4 for line in filled[:-1]):
        return ""
    for separator in "\t;, ":
        values = [value for value in filled[-1][:2000].strip("[]").split(separator)[:-1] if value]
        if len(values) >= 20 and all(cells.type_of(value.strip()) == NUMBER for value in values):
            return separator
    return ""


def _refuse_nested(lines: list[str]) -> None:
    opening = "".join(lines[:20]).lstrip()[:200]
    if re.match(r'(\[\s*)?\{\s*"|\[\s*\[|<[?!a-zA-Z]', opening):
        raise InputError("is JSON or XML, not a table; export the signal as CSV or EDF")
    if any(re.search(r"\[(-?[\d.]+, ?){200}", line[:5000]) for line in lines[:20]):
        raise InputError(
            "holds a whole strip of samples in each row, as exports of spot checks do; "
            "scoring needs one continuous recording with a sample a row"
        )


def _is_value(cell_type: str) -> bool:
    return cell_type not in (TEXT, BLANK)


def _separator(sample: list[str]) -> str | None:
    """The separator under which the largest share of cells are values."""

    def share(separator: str | None) -> float:
        if separator:
            marked = (
                re.search(r"\S\s+\S", x) if separator == " " else separator in x for x in sample
            )
            # A single column of decimal commas has whole numbers too; it is told apart later.
            if sum(map(bool, marked)) < len(sample) * (0.9 if separator == " " else 0.3):
                return 0
        types = [cells.type_of(cell) for line in sample for cell in cells.split(line, separator)]
        return round(sum(map(_is_value, types)) / max(1, len(types) - types.count(BLANK)), 1)

    return max(_SEPARATORS, key=share)


def _types(sample: list[str], separator: str | None) -> dict[int, str]:
    counts = Counter(
        (index, cells.type_of(cell))
        for line in sample
        for index, cell in enumerate(cells.split(line, separator)[:_MAX_COLUMNS])
    )
    return {
        index: cell_type
        for (index, cell_type), count in sorted(counts.items())
        if _is_value(cell_type) and count > len(sample) / 2
    }


def _locate(layout: Layout, lines: list[str]) -> Layout:
    """Find the first row: a few stray numbers among the settings do not start the table."""
    for index, line in enumerate(lines):
        if (
            line.strip().casefold().startswith("[hrdata]")
        ):  # Polar's other sections are numbers too.
            return replace(layout, separator=WHITESPACE, types={0: NUMBER}, first_line=index + 1)
    first, rows, misfits = None, 0, 0
    for index, line in enumerate(lines if layout.types else []):
        row = cells.split(line, layout.separator)
        if not row or cells.is_comment(line):
            continue
        if layout.fits(row):
            first, rows, misfits = index if first is None else first, rows + 1, 0
            if rows == 10:
                break
        elif first is not None:
            misfits += 1
            heading = any(meaning_of(cell[:100]) for cell in row[:_MAX_COLUMNS])
            rest = (cells.split(later, layout.separator) for later in lines[index:][:50])
            if (heading or misfits > 1) and sum(map(layout.fits, rest)) > rows:
                first, rows = None, 0
    if first is None:
        raise InputError("holds no table of numbers: no ECG samples, RR intervals or beat times")
    return replace(layout, first_line=first)


def _has_decimal_commas(layout: Layout, lines: list[str]) -> bool:
    """Whether rows like `812,5` are one number each, rather than two."""
    rows = [line.strip() for line in lines[layout.first_line :] if re.match(r"\s*[-+\d]", line)]
    parts = [re.fullmatch(r"([-+]?\d+)(?:,(\d+)(?:[eE][-+]?\d+)?)?", row) for row in rows]
    pairs = [(part[1], part[2]) for part in parts if part and part[2]]
    if not pairs or sum(map(bool, parts)) < 0.95 * len(rows):
        return False
    if (
        sum(whole == "-0" or bool(re.match(r"0\d", rest)) for whole, rest in pairs)
        > len(pairs) / 50
    ):
        return True
    labels, _ = _headings(lines[: layout.first_line], ",", 2)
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


def _heading_cells(line: str, separator: str | None, width: int) -> list[str]:
    """A line's cells if it could be a row of headings or units for the table, else none."""
    line = line.strip(" ").lstrip("#%/").strip(" ")
    if width == 1:
        row = cells.split(line, separator or ("," if line.endswith(",") else None))
        return row if len(row) == 1 and not re.search(r"[:=,;]", row[0]) else []
    row = cells.split(line, separator)
    if len(row) != width and (separator == WHITESPACE or len(row) == 1):
        # Headings that are aligned by eye, or that a comment parts in its own way.
        ways = (re.split(way, line.strip()) for way in (r"\s{2,}|\t", r"[,;]", r"\s+(?![(\[])"))
        row = next(([cell.strip() for cell in way] for way in ways if len(way) == width), row)
    named = any(meaning_of(cell) for cell in row[1:_MAX_COLUMNS])
    if not row or (not named and (_SETTING_KEY.fullmatch(words(row[0])) or row[0].endswith(":"))):
        return []
    if not named and any(cells.match_number(cell) for cell in row) and row[0]:
        return row if row[1:] and all(cell.isdigit() and len(cell) == 1 for cell in row[1:]) else []
    if len(row) < width and all(map(is_unit, row)):
        return row + [""] * (width - len(row))
    return row if len(row) == width or (separator != WHITESPACE and len(row) >= width - 1) else []


def _headings(above: list[str], separator: str | None, width: int) -> tuple[list[str], list[str]]:
    """The labels and the units, from the last few lines above the table."""
    filled = [line[:20_000] for line in above if re.search(r"\w", line)]
    rows = []
    for line in reversed(filled[-4:]):
        if row := _heading_cells(line, separator, width):
            rows.append(row)
        elif rows or not cells.is_comment(line):
            break
    units = next((row for row in rows[:2] if all(map(is_unit, row)) and len(rows) > 1), [])
    labels = max(
        (row for row in rows if row is not units),
        key=lambda row: (len(row) >= width, sum(meaning_of(cell) is not None for cell in row)),
        default=[],
    )
    if width == 1 and labels and len(words(labels[0]).split()) > 4:
        labels = []  # A title.
    return labels or [""] * width, units


def _describe(layout: Layout, lines: list[str]) -> Layout:
    above = lines[: layout.first_line]
    preamble = read_preamble(above)
    rows = [cells.split(line, layout.separator) for line in lines[layout.first_line :]]
    rows = [row[:_MAX_COLUMNS] for row in rows if layout.fits(row)]
    if not rows:
        raise InputError("holds no rows of data")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    first_line = layout.first_line

    if preamble.labels and len(preamble.labels) <= width:
        unnamed = [""] * (width - len(preamble.labels))
        labels = unnamed + [label for label, _ in preamble.labels]
        units = unnamed + [unit for _, unit in preamble.labels]
        if unnamed and (unit := next(filter(None, map(_time_heading, above[-3:])), "")):
            labels[0], units[0] = "time", unit
        if re.match(r"CH\d", above[-1]) and len(set(rows[0])) == 1 and rows[0][0].isdigit():
            rows, first_line = rows[1:] or rows, first_line + 1  # AcqKnowledge's sample counts.
    else:
        labels, units = _headings(above, layout.separator, width)
        if not any(map(meaning_of, labels)) and (broken := _broken_row(above, layout, width)):
            labels, units = _headings(above[:broken], layout.separator, width)
            layout = replace(layout, notes=(_unread_start(broken),))
        elif (broken := _garbled_row(above, layout)) is not None:
            labels, units = [""] * width, []
            layout = replace(layout, notes=(_unread_start(broken),))
        if len(labels) == width - 1:
            # R leaves its row names without a heading; other writers leave out the last one.
            counted = [row[0] for row in rows[:3]] in (["1", "2", "3"], ["0", "1", "2"])
            labels = ["", *labels] if counted and meaning_of(labels[0]) != "counter" else labels
        if units and (period := re.fullmatch(r"([\d.]+) sec", units[0])):  # rdsamp's sample numbers
            preamble = replace(preamble, rates=read_preamble([f"dt {period[0]}"]).rates)

    count = min(max(width, len(labels)), _MAX_COLUMNS)
    labels, units = ([*texts, *[""] * count] for texts in (labels, units))
    columns = [_column(index, labels[index], units[index], rows) for index in range(count)]
    return replace(layout, first_line=first_line, columns=columns, preamble=preamble)


def _broken_row(above: list[str], layout: Layout, width: int) -> int | None:
    """The line of a damaged row that hides the headings: a serial log often opens mid-line."""
    last = max((index for index, line in enumerate(above) if line.strip()), default=0)
    if last and re.search(r"\d", above[last]) and not re.match(r"\W*[^\W\d].*[:=]", above[last]):
        labels, _ = _headings(above[:last], layout.separator, width)
        return last if any(map(meaning_of, labels)) else None
    return None


def _garbled_row(above: list[str], layout: Layout) -> int | None:
    """The line above the table, if it has digits but no word: a damaged row, and no heading."""
    if not above or cells.is_comment(line := above[-1].strip()):
        return None
    row = cells.split(line, layout.separator)
    is_named = re.search(r"^[\s\"'(\[]*[A-Za-z]|[^\W\d_]{2}", line) or match_stamp(line)
    is_numbered = len(row) > 1 and all(len(cell) < 2 for cell in row)  # as by pandas
    return len(above) - 1 if re.search(r"\d", line) and not (is_named or is_numbered) else None


def _unread_start(index: int) -> str:
    return f"The first row, line {index + 1}, could not be read. Time counts from the row after it."


def _time_heading(line: str) -> str:
    """The unit in AcqKnowledge's `min,CH1,CH2`."""
    found = re.match(r"(\w+)\W+CH\d", line)
    return found[1] if found and meaning_of(found[1]) == "time" else ""


def _column(index: int, label: str, unit: str, rows: list[list[str]]) -> Column:
    texts = [row[index] if index < len(row) else "" for row in rows]
    filled = [text for text in texts if not cells.is_missing(text)]
    types = Counter(map(cells.type_of, filled[:200])).most_common(1)
    cell_type = types[0][0] if types else NUMBER if any(texts) else BLANK
    thousands = ""
    if cell_type == STAMP:
        encoded = [text.encode("ascii", "replace") for text in texts]
        values = parse_stamps(np.array(encoded, f"S{STAMP_BYTES}"))[:, 0]
    elif cell_type.startswith(NUMBER):
        cell_type, thousands = NUMBER, cells.thousands_mark(filled)
        values = np.array([cells.to_number(text, thousands) for text in texts])
        if filled and (number := cells.match_number(filled[0])):
            label, unit = label or number["label"] or "", unit or number["unit"] or ""
    else:
        values = np.empty(0)
    unit = unit.strip("()[] ") or unit_in(label)
    return Column(index, label, unit, cell_type, texts, values[np.isfinite(values)], thousands)
