"""One line into cells, and cells into numbers.

With every digit turned to 0, a column has only a few distinct shapes. Each shape is matched once,
and the digits at the matched places are then summed as arrays.
"""

import csv
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apnea_tf.readers.table.columns import BLANK, NUMBER, STAMP, TEXT
from apnea_tf.readers.table.digits import Digits, integer
from apnea_tf.readers.table.stamps import find_clock, match_stamp, read_stamps

WHITESPACE = " "
"""As a separator: any run of spaces and tabs."""
_EXACT_DIGITS = 15
_UNIX_DIGITS = 10
"""A longer number is summed in two parts, so that Unix time keeps its fraction."""
ZEROED = str.maketrans("123456789", "000000000")

# A value, or a mark for none, may stand between a label and a unit: `SPO2=097%`, `SPO2=---%`.
_LABEL = r"(?:(?P<label>[a-z][\w ]{0,30}?) ?[:=] *)?"
_UNIT = r"(?:\s?(?P<unit>[mu\xb5\u03bc]?[vs]|bpm|%))?"
# AD8232 sketches print `!` or `Leads off` in place of a sample while a lead is off.
_MISSING = re.compile(
    rf"|{_LABEL}(?:[-+]?(nan|inf)|n/?a|#n/a|#nv|#\w+/?0?[!?]|<na>|nat|null|none|[!?*.]|"
    rf"\+?-{{1,3}}([.,]-+)?|leads?[ _-]?off[!.]*){_UNIT}",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    rf"{_LABEL}(?P<sign>[-+]?)"
    r"(?P<digits>\d{1,3}(?:[ '\u2019.,]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d*)?|[.,]\d+)"
    rf"(?:e(?P<power>[-+]?\d{{1,3}}))?{_UNIT}\*?",  # A monitor stars a reading in alarm.
    re.IGNORECASE | re.ASCII,
)
_INTERVAL = re.compile(r"[2-9]\d\d|[12]\d{3}|[012][.,]\d+")
# Quotes, a spreadsheet's ="512", a list's or a tuple's brackets, and Python's b'512\r\n'.
_WRAPPING = re.compile(
    r"""^(?:[\s"'\[{]|b(?=['"])|=(?=")|\((?=.*,|\)))+|(?:[\s"'\]};]|\\[rn]|,?\)){1,80}$"""
)


class Style(NamedTuple):
    """How a column is written.

    Attributes:
        type: As `type_of` gives it.
        whole: Whether its numbers are whole, so that `812,790` cannot be one with a decimal comma.
        lists: Whether a cell may hold several, as a strap's packet of intervals does.
        stamps: "worded" if they are in no known form, so that only their time of day is read.
            "minutes" if `12:34` is mm:ss. "lengths" if they are intervals, as `00:00:00.812` is.
        words_for_none: Whether any word, such as `Finger out`, stands for a missing reading.
    """

    type: str
    thousands: str = ""
    whole: bool = False
    lists: bool = False
    stamps: Literal["", "worded", "minutes", "lengths"] = ""
    words_for_none: bool = False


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
    """Whether a line starts with `#`, `%` or `//`, and not with a spreadsheet's `#N/A`."""
    line = line.lstrip(' \t"')
    return line.startswith(("#", "%", "//")) and not is_missing(re.split("[,;\t|]", line)[0])


@lru_cache(maxsize=4096)
def _bare(cell: str) -> str:
    return cell if cell[:1].isdigit() and cell[-1].isdigit() else _WRAPPING.sub("", cell)


@lru_cache(maxsize=4096)
def is_missing(cell: str) -> bool:
    """Whether a cell is empty or marks a missing value."""
    return bool(_MISSING.fullmatch(_bare(cell)))


def match_number(cell: str) -> re.Match[str] | None:
    """A number, with the label before it (`ECG:512`) and the unit after it (`812 ms`) if any."""
    return _NUMBER.fullmatch(_bare(cell))


def match_value(cell: str) -> re.Match[str] | None:
    """A number or a mark for none. Either has the groups `label` and `unit`."""
    return match_number(cell) or _MISSING.fullmatch(_bare(cell))


@lru_cache(maxsize=4096)
def type_of(cell: str) -> str:
    """NUMBER, STAMP, TEXT or BLANK. A number's type goes on with its label, as in `number:ECG`."""
    return _type_of_shape(cell.translate(ZEROED)) if len(cell) < 100 else TEXT


@lru_cache(maxsize=4096)
def _type_of_shape(cell: str) -> str:
    if value := match_value(cell):
        return NUMBER + (f":{value['label']}" if value["label"] else "") if value[0] else BLANK
    return STAMP if match_stamp(cell) else NUMBER if listed(cell, False) else TEXT


def style_of(cells: Sequence[str], meaning: str | None) -> Style:
    """From some of a column's cells, none of them missing, and what its heading says it holds."""
    if meaning in ("spo2", "heart rate") and (read := [c for c in cells if re.search(r"\d", c)]):
        return style_of(read, None)._replace(words_for_none=True)
    texts = [_bare(cell) for cell in cells]
    whole = sum(map(str.isdigit, texts)) > 0.3 * len(texts)
    packets = [listed(cell, whole) for cell in cells]
    parts = [part for packet in packets for part in packet]
    # Groups of thousands take any value, and intervals only some.
    lists = meaning == "rr" or (len(parts) > 9 and all(map(_INTERVAL.fullmatch, parts)))
    types = [
        NUMBER if lists and some else type_of(c) for c, some in zip(cells, packets, strict=True)
    ]
    common = max(dict.fromkeys(types), key=types.count, default=BLANK)
    if common == TEXT and all(map(find_clock, cells[len(cells) // 2 :][:20])):
        return Style(STAMP, stamps="worded")
    for mark in ",.":  # `987` beside `1,012`
        marked = [text for text in texts if mark in text and not (lists and listed(text, whole))]
        grouped = rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d+)?"
        if marked and all(re.fullmatch(grouped, text) for text in marked):
            hundreds = any(re.fullmatch(r"[-+]?\d{3}", text) for text in texts)
            if hundreds or any(text.count(mark) > 1 for text in marked):
                return Style(common, mark, whole, lists)
    return Style(common, "", whole, lists)


def restyled_stamps(style: Style, seconds: NDArray[np.float64], example: str, label: str) -> Style:
    """The style of stamps whose values, when read as times of day, show that they are none."""
    steps = np.diff(seconds)
    if len(steps) < 2:
        return style
    if np.mean(seconds < 3) > 0.9 and min(np.mean(steps > 0), np.mean(steps < 0)) > 0.1:
        return Style(NUMBER, stamps="lengths")
    # As hh:mm, elapsed mm:ss passes 24:00, or leaves midnight with a new stamp in nearly each row.
    hours = seconds.max() / 3600
    counts_on = seconds[0] < 600 and np.mean(steps > 0) > 0.7 and not 23 < hours <= 24
    two_fields = re.fullmatch(r"\d+:\d\d", _bare(example)) and "h:m" not in label.lower()
    return Style(STAMP, stamps="minutes") if two_fields and (hours > 24 or counts_on) else style


def read_shape(shape: str, digits: Digits, style: Style) -> Sequence[NDArray[np.float64]] | None:
    """The first value of each cell of one shape, the second and so on; None if they do not fit."""
    # Whatever a logger writes after a value's label in place of digits, it means no reading.
    label = style.type.partition(":")[2]
    labelled = bool(label) and shape.lstrip().startswith(label)
    value = shape.replace(label, "", 1)
    if is_missing(shape) or ((style.words_for_none or labelled) and "0" not in value):
        return []
    if style.type == STAMP or style.stamps:
        match = (find_clock if style.stamps == "worded" else match_stamp)(shape)
        found = match and read_stamps(match, digits, style.stamps == "minutes")
        return found[:1] if found and style.stamps == "lengths" else found
    parts = (style.lists and listed(shape, style.whole)) or [shape]
    if not all(map(match_number, parts)) or (type_of(parts[0]) != style.type != BLANK):
        return None
    # The n-th 0 of the text is the n-th 0 of its bytes, however long its other characters are.
    places = [place for place, byte in enumerate(shape.encode()) if byte == ord("0")]
    values = []
    for number in filter(None, map(match_number, parts)):
        own, places = places[: number[0].count("0")], places[number[0].count("0") :]
        values.append(_value(number, digits, own[(number["label"] or "").count("0") :], style))
    return values


def listed(cell: str, whole: bool) -> list[str]:
    """The numbers of `812 790` or `[812, 790]`; none for `1 012` or a decimal comma."""
    if len(cell) < 7:
        return []
    marks = r"[;|/,] |[;|/ ]" + ("|," if whole or "[" in cell or "." in cell else "")
    parts = re.split(marks, _bare(cell))
    sound = all(re.fullmatch(r"\d{3,5}|\d+[.,]\d+", part) for part in parts)
    return parts if sound and len(parts) > 1 else []


def _value(
    number: re.Match[str], digits: Digits, places: list[int], style: Style
) -> NDArray[np.float64]:
    written = number["digits"].replace(style.thousands, "")
    marks, count = re.findall(r"[.,]", written), written.count("0")
    is_decimal = marks and marks.count(marks[-1]) == 1
    decimals = written.rpartition(marks[-1])[2].count("0") if is_decimal else 0
    sign = -1.0 if number["sign"] == "-" else 1.0
    if count <= _EXACT_DIGITS and not number["power"]:
        value = integer(digits, places)
        value /= sign * 10**decimals  # Whole powers of ten are exact, and their inverses are not.
        return value
    power = integer(digits, places[count:]) * (-1 if "-" in (number["power"] or "") else 1)
    cut, value = count if count <= _EXACT_DIGITS else _UNIX_DIGITS, np.zeros(len(digits))
    for part, shift in ((places[:cut], count - cut), (places[cut:count], 0)):
        up = np.clip(power + shift - decimals, -99, 99) if number["power"] else shift - decimals
        value += integer(digits, part) * 10.0 ** np.maximum(up, 0) / 10.0 ** np.maximum(-up, 0)
    return np.where(value < 1e30, sign * value, np.nan)
