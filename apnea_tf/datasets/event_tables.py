"""Tables of what a scorer marked, as text or as an Excel workbook."""

import csv
import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import time
from pathlib import Path

from apnea_tf.errors import InputError
from apnea_tf.readers.refusals import quoted
from apnea_tf.readers.source import plain_source
from apnea_tf.readers.text.decoding import text_blocks
from apnea_tf.recording import Annotation

Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""

_UNITS_S = {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 0.001, "min": 60, "minutes": 60}
_TITLES = {
    "start": r"(event )?(start|onset|begin)( time)?|(clock |elapsed )?time|clock|timestamp",
    "duration": r"(event )?(duration|dur|length)",
    "end": r"(event )?(end|stop)( time)?",
}
_TYPE_TITLE = r"type|event|name|label|annotation|description|concept|kind|class|stage|text|categ"
_CLOCK = r"(?:\S+[ T])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)\s*(?:([ap])\.?m\.?)?"
_NO_TYPE = "(no type)"
_DAY_S = 86_400
_EARLY_S = 3600  # A mark this long before the recording is early, and not on the next day.


@dataclass(frozen=True)
class _Column:
    """A column of times. `unit_s` is None if its title names no unit."""

    number: int
    unit_s: float | None


def read_table(
    path: Path, clock: time | None, is_counted: Callable[[str], bool]
) -> list[Annotation]:
    """Every row as a mark, in seconds from the start of a recording that began at `clock`."""
    rows, columns = _find_table(path)
    (_, titles), *body = rows
    body = [(line, cells) for line, cells in body if cells != titles]
    typed = [
        number
        for number, title in enumerate(titles)
        if number not in {column.number for column in columns.values()}
        and (
            re.search(_TYPE_TITLE, title.lower())
            or any(len(text := _cell(cells, number)) > 3 and is_counted(text) for _, cells in body)
        )
    ]

    def name(cells: list[str], column: int | None) -> str:
        return "" if column is None else _cell(cells, column) or _NO_TYPE

    # Exports often have several such columns: a stage, a class of event, and the event itself.
    best = max(
        typed, key=lambda n: sum(is_counted(name(cells, n)) for _, cells in body), default=None
    )
    marks = []
    for line, cells in body:
        text = name(cells, best)
        try:
            marks.append(Annotation(*_span(cells, columns, clock), text))
        except InputError as error:
            if is_counted(text):
                raise InputError(f"line {line}: {error}") from None
            marks.append(Annotation(math.nan, 0.0, text))
    return marks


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
        parts = None if unit_s else re.fullmatch(_CLOCK, text, re.I)
        if not parts or int(parts[1]) > 24:
            raise InputError(f"the {role}, {quoted(text)}, is neither seconds nor HH:MM:SS")
        hour = int(parts[1]) % 12 + 12 * (parts[4].lower() == "p") if parts[4] else int(parts[1])
        of_day = 3600 * hour + 60 * int(parts[2]) + float(parts[3].replace(",", "."))
        if role == "duration":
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


def _find_table(path: Path) -> tuple[Rows, dict[str, _Column]]:
    """The rows from the titles on, and the columns of times."""
    for rows in _sheets(path) if path.suffix.lower() == ".xlsx" else _splittings(path):
        rows = [(line, cells) for line, cells in rows if any(cells)]
        for first, (_, titles) in enumerate(rows):
            columns = _time_columns(titles)
            if "start" in columns and len(columns) > 1:
                return rows[first:], columns
    raise InputError(
        "needs a line that names the columns, such as start_s and duration_s, or start and end"
    )


def _time_columns(titles: list[str]) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for number, title in enumerate(titles):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()
        words = re.findall(r"[a-z]+", re.sub(r"h+:mm:ss\S*", "", spaced))
        unit_s = _UNITS_S.get(words[-1]) if words else None
        plain = " ".join(words[:-1] if unit_s else words)
        for role, pattern in _TITLES.items():
            # Of two columns for one time, that in seconds needs no clock.
            better = role not in columns or (unit_s and not columns[role].unit_s)
            if re.fullmatch(pattern, plain) and better:
                columns[role] = _Column(number, unit_s)
    return columns


def _splittings(path: Path) -> Iterator[Rows]:
    """The text's rows under each separator in turn."""
    lines = "".join(text_blocks(plain_source(path))).splitlines()
    kept = [(n, re.sub(r"(^|\s)#.*", "", line)) for n, line in enumerate(lines, 1)]
    for separator in "\t;,|":
        try:
            yield [(n, _split(line, separator)) for n, line in kept if line.strip()]
        except csv.Error as error:
            raise InputError(f"is not a table ({error})") from None


def _split(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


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
