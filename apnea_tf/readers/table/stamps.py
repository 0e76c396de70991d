"""Dates and clock times. All stamps of one shape are read at once, from their digits' places."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers.table.digits import Digits, integer

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    rf"(?P<a>\d{{4}}|\d\d?|{_MONTH})(?P<mark>[-/ ]|\. ?)(?P<b>\d\d?|{_MONTH}),?(?P=mark)"
    r"(?P<c>\d{4}|\d\d?)(?:\.(?= ))?"
)
_CLOCK = (
    r"(?P<h>\d{1,3}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?:(?P<utc>z|utc|gmt)|[a-z]{1,2}[sd]t|[cew]et)?"
    r"(?:(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?"
)
# Beside a date, the first field is the hour whatever parts them: 23.55.00, 23:55.00, 23-55-00.
_DOTTED = r"(?P<h>\d\d?)[-.:](?P<m>\d\d)[-.](?P<s>\d\d)(?:[.,](?P<fraction>\d+))?"
_SHAPES = [
    re.compile(rf"""[\s'"\[]*{shape}[\s'"\]]*""", re.IGNORECASE | re.ASCII)
    for shape in (
        r"(?P<a>\d{4})(?P<mark>)(?P<b>\d\d)(?P<c>\d\d)[t_](?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)",
        rf"[a-z]{{3}} (?P<a>{_MONTH})(?P<mark> ) ?(?P<b>\d\d?) {_CLOCK} (?P<c>\d{{4}})",  # ctime
        rf"{_DATE}[-t_ ]+{_DOTTED}",
        rf"(?:(?:[a-z]{{3}},? )?{_DATE}(?:[-t_]|,? +(?:- |at )?)|(?P<days>\d+) days?,? )?{_CLOCK}",
        rf"{_CLOCK},? {_DATE}",
        _DATE,
    )
]
_AMONG_WORDS = re.compile(
    r"(?P<a>)(?=(?:.*(?<![a-z])(?P<half>[ap])\.? ?m\b)?).*?(?<![\d:+-])"
    r"(?P<h>\d\d?):(?P<m>\d\d):(?P<s>\d\d)(?:\.(?P<fraction>\d+))?(?![\d:])",
    re.IGNORECASE | re.ASCII,
)
_EPOCH = date(1970, 1, 1)


def match_stamp(cell: str) -> re.Match[str] | None:
    for shape in _SHAPES:
        if match := shape.fullmatch(cell):
            # Three numbers with spaces between them are three columns.
            plain = match["mark"] == " " and (match["a"] + match["b"]).isdigit()
            yearless = match["mark"] and len(match["a"] + match["c"]) < 3
            return None if plain or yearless else match
    return None


def find_clock(cell: str) -> re.Match[str] | None:
    """The time of day beside a date in any language. It is placed by bytes, as digits are."""
    cell = re.sub("下午|午後|오후", "  pm  ", re.sub("上午|午前|오전", "  am  ", cell))
    return _AMONG_WORDS.match(cell.encode().decode("ascii", "replace"))


def read_stamps(
    match: re.Match[str], digits: Digits, minutes_first: bool = False
) -> list[NDArray[np.float64]]:
    """Seconds from midnight (UTC where there is a zone), and codes for the date.

    `digits` are those of stamps that look like the matched one. The code is 0 without a date, else
    YYYYMMDD, or its negative where day and month could be the other way round. With
    `minutes_first`, a stamp of two fields is mm:ss.
    """
    return [_seconds(match, digits, minutes_first), _date_code(match, digits)]


def _field(match: re.Match[str], digits: Digits, name: str) -> NDArray[np.float64]:
    text = match.groupdict().get(name) or ""
    if not text.isdigit():
        return np.array([_MONTHS.index(text[:3].lower()) + 1.0 if text else 0.0])
    return integer(digits, range(*match.span(name)))


def _seconds(match: re.Match[str], digits: Digits, minutes_first: bool) -> NDArray[np.float64]:
    found = match.groupdict()
    hours, minutes, seconds, fraction, days, zone_h, zone_m = (
        _field(match, digits, name)
        for name in ("h", "m", "s", "fraction", "days", "zone_h", "zone_m")
    )
    # Spreadsheets and rdsamp write mm:ss.f.
    if (minutes_first or found.get("fraction")) and not found.get("s"):
        hours, minutes, seconds = np.zeros_like(hours), hours, minutes
    if found.get("half"):
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    zone = (60 * zone_h + zone_m) * (-1 if found.get("sign") == "-" else 1)
    fraction /= 10.0 ** len(found.get("fraction") or "")
    return 86_400 * days - 60 * zone + 3600 * hours + 60 * minutes + seconds + fraction


def _date_code(match: re.Match[str], digits: Digits) -> NDArray[np.float64]:
    if not match["a"]:
        return np.zeros(1)
    a, b, c = (_field(match, digits, name) for name in "abc")
    if match["a"].isdigit() and len(match["a"]) == 4:
        return 10_000 * a + 100 * b + c
    year = np.where(c < 70, c + 2000, np.where(c < 100, c + 1900, c))
    if not match["a"].isdigit():
        return 10_000 * year + 100 * a + b
    day_first = "." in match["mark"] or not match["b"].isdigit()
    return (10_000 * year + 100 * b + a) * (1 if day_first else -1)


def days_since_1970(codes: NDArray[np.float64]) -> tuple[NDArray[np.float64], bool]:
    """The day of each date code, and whether the order of day and month is certain.

    Where both orders give real dates, the one under which they lie closer together is right.
    """
    firsts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
    distinct, places = np.unique(codes[firsts], return_inverse=True)
    readings = set()
    for swapped in (False, True):
        with suppress(ValueError):
            readings.add(tuple(_day(int(code), swapped) for code in distinct))
    if not readings:
        raise InputError("its time column holds a date that does not exist")
    best, *others = sorted(readings, key=np.ptp)
    certain = not others or bool(np.ptp(others[0]) > np.ptp(best))
    return np.repeat(
        np.array(best, np.float64)[places], np.diff(firsts, append=len(codes))
    ), certain


def _day(code: int, swapped: bool) -> int:
    year, month, day = abs(code) // 10_000, abs(code) // 100 % 100, abs(code) % 100
    if swapped and code < 0:
        month, day = day, month
    return (date(year, month, day) - _EPOCH).days


def to_datetime(seconds_since_1970: float, like: str) -> datetime | None:
    """A moment, in the time zone of the stamp `like` if it has one."""
    match = match_stamp(like)
    found = match.groupdict() if match else {}
    with suppress(ValueError, OverflowError):
        moment = datetime(1970, 1, 1) + timedelta(seconds=round(seconds_since_1970, 3))
        if not (found.get("sign") or found.get("utc")):
            return moment
        offset = timedelta(hours=int(found["zone_h"] or 0), minutes=int(found["zone_m"] or 0))
        offset *= -1 if found["sign"] == "-" else 1
        return (moment + offset).replace(tzinfo=timezone(offset))
    return None


def parse_start(text: str) -> datetime | time | None:
    """A date with its time. Only the time, if the date is missing or could be either of two."""
    match = match_stamp(text)
    if not (match and match.groupdict().get("h")) or is_elapsed(text):
        return None
    digits = np.frombuffer(text.encode(), np.uint8) - np.uint8(ord("0"))
    (seconds,), (code,) = read_stamps(match, digits[None].astype(np.float32))
    with suppress(InputError):
        days, certain = days_since_1970(np.array([code])) if code else ([0], False)
        moment = to_datetime(86_400 * days[0] + seconds, text)
        return moment if certain or moment is None else moment.timetz()
    return None


def has_date(stamp: str) -> bool:
    """Whether a stamp gives more than the time of day."""
    return bool((match := match_stamp(stamp)) and match["a"])


def is_elapsed(stamp: str) -> bool:
    """Whether a recording's first stamp counts from its start, and so is no time of day."""
    return bool(re.fullmatch(r"\W*(\d+ days?.*|\d+:\d+[.,]\d+|0+:00(:[\d.,:]+)?)\W*", stamp))
