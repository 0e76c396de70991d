"""Tables of what a scorer marked, as text or as an Excel workbook."""

import csv
import math
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import time
from pathlib import Path

from apnea_tf.datasets.event_types import EPOCH_S, is_counted, is_familiar, is_stage, is_vague
from apnea_tf.errors import InputError
from apnea_tf.readers.refusals import quoted
from apnea_tf.readers.source import plain_source
from apnea_tf.readers.text.decoding import text_blocks
from apnea_tf.recording import Annotation

Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""

_UNITS_S = {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 0.001, "min": 60, "minutes": 60}
_TITLES = {
    "start": r"(event )?(start|onset|begin)( time)?|(clock )?time|clock|timestamp",
    "duration": r"(event )?(duration|dur|length)",
    "end": r"(event )?(end|stop)( time)?",
}
_ELAPSED_WORDS = {"elapsed", "relative"}
_TYPE_TITLE = r"type|event|name|label|annotation|description|concept|kind|class|stage|text|categ"
_CLOCK = r"(?:.+[ T])?(\d\d?)([:.])(\d\d)\2(\d\d(?:[.,:]\d+)?)\s*(?:([ap])\.?m\.?)?"
# No night begins at exactly midnight, or in 1970: such times count from the recording's start.
_ELAPSED_FIRST = r"0?0:00:00([.,:]0+)?|1970-01-01.*"
_NO_TYPE = "(no type)"
_DAY_S = 86_400
_EARLY_S = 3600  # A mark this long before the recording is early, and not on the next day.


@dataclass(frozen=True)
class _Column:
    """A column of times.

    Attributes:
        unit_s: None if its title names no unit.
        elapsed: Whether HH:MM:SS is a length of time in it, and not the time of day.
    """

    number: int
    unit_s: float | None
    elapsed: bool


def read_table(
    path: Path, clock: time | None, event_types: Collection[str] | None
) -> list[Annotation]:
    """Every row as a mark, in seconds from the start of a recording that began at `clock`."""
    rows, columns = _find_table(path)
    (_, titles), *body = rows
    body = [(line, cells) for line, cells in body if cells != titles and not _is_comment(cells)]
    start = columns["start"]
    if start.elapsed or (body and re.fullmatch(_ELAPSED_FIRST, _cell(body[0][1], start.number))):
        columns = {role: replace(column, elapsed=True) for role, column in columns.items()}
    others = {
        number: title
        for number, title in enumerate(titles)
        if number not in {column.number for column in columns.values()}
    }
    marks = []
    for (line, cells), name in zip(body, _names(body, others, event_types), strict=True):
        try:
            marks.append(Annotation(*_span(cells, columns, clock), name))
        except InputError as error:
            if is_counted(name, event_types):
                raise InputError(f"line {line}: {error}") from None
            marks.append(Annotation(math.nan, 0.0, name))
    # A list of events may give only the stage that each fell in. Stages last whole epochs.
    in_epochs = sum(mark.duration_s % EPOCH_S == 0 for mark in marks)
    only_stages = not event_types and all(is_stage(mark.text) for mark in marks)
    if only_stages and in_epochs < len(marks) / 2:
        return [replace(mark, text="") for mark in marks if math.isfinite(mark.start_s)]
    return marks


def _names(body: Rows, titles: dict[int, str], event_types: Collection[str] | None) -> list[str]:
    """What each row marks. The names are empty if none of these columns says."""

    def holds_types(title: str, cells: set[str]) -> bool:
        # One short word proves little: "MH" may be the scorer, and "3" a drop in SpO2.
        known = [c for c in cells if re.search("[a-z]", c, re.I) and is_familiar(c)]
        named = any(len(cell) > 3 and is_counted(cell, event_types) for cell in cells)
        return bool(re.search(_TYPE_TITLE, title, re.I)) or named or len(known) > 1

    def events_named(names: list[str]) -> tuple[int, int]:
        counted = [name for name in names if is_counted(name, event_types)]
        return sum(not is_vague(name) for name in counted), len(counted)

    columns = {number: [_cell(cells, number) for _, cells in body] for number in titles}
    typed = [cells for number, cells in columns.items() if holds_types(titles[number], set(cells))]
    # The user's own codes may stand under any title.
    typed = typed or (list(columns.values()) if event_types else [])
    # Exports often have several such columns: a stage, a class of event, and the event itself.
    named = ([cell or _NO_TYPE for cell in cells] for cells in typed)
    return max(named, key=events_named, default=[""] * len(body))


def seconds_between(clock: time, later_s: float) -> float:
    """From a recording's start to a time of day, given in seconds since midnight."""
    return (later_s - seconds_of_day(clock) + _EARLY_S) % _DAY_S - _EARLY_S


def seconds_of_day(clock: time) -> float:
    return 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6


def _span(cells: list[str], columns: dict[str, _Column], clock: time | None) -> tuple[float, float]:
    def seconds(role: str) -> float:
        text, unit_s = _cell(cells, columns[role].number), columns[role].unit_s
        if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", text, re.I):
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
                raise InputError(f"the comma in {quoted(text)} could mark thousands or decimals")
            return float(text.replace(",", ".")) * (unit_s or 1)
        if role == "duration" and (short := re.fullmatch(r"(\d\d?):(\d\d(?:\.\d+)?)", text)):
            return 60 * int(short[1]) + float(short[2])
        parts = None if unit_s else re.fullmatch(_CLOCK, text, re.I)
        if not parts or int(parts[1]) > 24:
            raise InputError(f"the {role}, {quoted(text)}, is neither seconds nor HH:MM:SS")
        hour = int(parts[1]) % 12 + 12 * (parts[5].lower() == "p") if parts[5] else int(parts[1])
        of_day = 3600 * hour + 60 * int(parts[3]) + float(re.sub("[,:]", ".", parts[4]))
        if columns[role].elapsed:
            return of_day
        if clock is None:
            raise InputError(
                f"{quoted(text)} is a time of day, and the recording has no clock or runs for over"
                ' 23 hours; give the night start = "HH:MM:SS" in the manifest'
            )
        return seconds_between(clock, of_day)

    start = seconds("start")
    duration = seconds("duration") if "duration" in columns else seconds("end") - start
    if not (math.isfinite(start) and 0 <= duration < math.inf):
        raise InputError("the event ends before it starts")
    return start, duration


def _cell(cells: list[str], number: int) -> str:
    return cells[number] if number < len(cells) else ""


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#")


def _find_table(path: Path) -> tuple[Rows, dict[str, _Column]]:
    """The rows from the titles on, and the columns of times."""
    for rows in _sheets(path) if path.suffix.lower() == ".xlsx" else _splittings(path):
        rows = [(line, cells) for line, cells in rows if any(cells)]
        # Titles may begin with "#", as a column of numbers or as a comment, so those go last.
        for first, (_, titles) in sorted(enumerate(rows), key=lambda row: _is_comment(row[1][1])):
            columns = _time_columns(titles)
            if "start" in columns and len(columns) > 1:
                return rows[first:], columns
    raise InputError(
        "needs a line that names the columns, such as start_s and duration_s, or start and end,"
        " with commas, semicolons or tabs between them"
    )


def _time_columns(titles: list[str]) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for number, title in enumerate(titles):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()
        words = re.findall(r"[a-z]+", re.sub(r"(h+:)?mm:ss\S*", "", spaced))
        elapsed = not _ELAPSED_WORDS.isdisjoint(words)
        words = [word for word in words if word not in _ELAPSED_WORDS]
        unit_s = _UNITS_S.get(words[-1]) if words else None
        plain = " ".join(words[:-1] if unit_s else words) or "time" * elapsed
        for role, pattern in _TITLES.items():
            column = _Column(number, unit_s, elapsed or role == "duration")
            if re.fullmatch(pattern, plain):
                # Of two columns for one time, take one that needs no clock.
                first = columns.get(role, column)
                columns[role] = max(first, column, key=lambda c: (bool(c.unit_s), c.elapsed))
    return columns


def _splittings(path: Path) -> Iterator[Rows]:
    """The text's rows under each separator in turn."""
    lines = "".join(text_blocks(plain_source(path))).splitlines()
    for separator in "\t;,|":
        try:
            yield [(n, _split(line, separator)) for n, line in enumerate(lines, 1) if line.strip()]
        except csv.Error as error:
            raise InputError(f"is not a table ({error})") from None


def _split(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    # A comment ends with its cell, so that a title such as "Epoch #" hides no later column.
    return [re.sub(r"(?<=.)#.*", "", cell.strip()).strip() for cell in cells]


def _sheets(path: Path) -> list[Rows]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            sheets = openpyxl.load_workbook(file, data_only=True).worksheets
        except Exception as error:  # It signals damage with exceptions of many types.
            raise InputError(f"is a damaged workbook ({error})") from None
    return [
        [
            (line, ["" if cell is None else str(cell).strip() for cell in cells])
            for line, cells in enumerate(sheet.iter_rows(values_only=True), 1)
        ]
        for sheet in sheets
    ]
