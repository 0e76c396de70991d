"""The settings above a table. Only known keys are read, so a patient's details stay behind."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, time

from apnea_tf.readers.channels import words
from apnea_tf.readers.table.columns import Header
from apnea_tf.readers.table.headings import is_unit, meaning_of, seconds_in
from apnea_tf.readers.table.stamps import parse_start

_VALUE = r"(?P<value>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_LINK = r"""(?:\W*?\b(?:in )?(?P<named>k?hz|[mu\xb5\u03bc]?s)\b)?(?: of| is| - )?[\s"':=,;|)\]]*"""
_RATE_KEY = (
    r"sampl\w*[ .-]?(?:rate|freq\w*\.?)(?: e[ck]g)?|samples per second|"
    r"\b(?:fs|sfreq|srate|sps)\b|abtast\w+|messrate|[ée]chantillonnage|muestreo|campionamento|amostragem|"
    r"^\W*(?:e[ck]g )?(?:rate|fr[eé]q\w*|sampling|sr|hz)\b"
)
_RATES = [
    rf"(?:{_RATE_KEY}){_LINK}{_VALUE} ?(?P<unit>khz)?(?!\.?\d| ?(?:bpm|[mu]?s(?:ec)?\b|-))",
    rf"(?:^\W*|@ ?|\bat |e[ck]g[ ,:(]+){_VALUE} ?(?P<unit>k?hz)[\W]*$",
    rf"(?:sampled at |@ ?){_VALUE} ?(?P<unit>k?hz)",
    rf"{_VALUE}\s?(?P<unit>hertz|sps\b|samples ?(?:/|per) ?s)",  # Apple's, in any language.
]
_PERIODS = [
    rf"(?:sampl\w* ?(?:interval|period|time)|^\W*(?:interval|dt|delta ?t)\b){_LINK}{_VALUE}"
    r" ?(?P<unit>[a-z\xb5\u03bc]+)?",
    rf"{_VALUE} ?(?P<unit>[a-z]+) ?/ ?sample",
]
_FILTER = re.compile(r"filt|notch|pass|cut|band|mains|line freq|power|\b[hl]pf?\b")
_OTHER_SENSOR = re.compile(r"\b(acc\w*|gyro\w*|imu|ppg|eeg|emg|resp\w*|spo2|temp\w*|hr|audio)\b")
_START = re.compile(
    r"\W*(?:(?:recording[ _])?start(?:ed)?(?:[ _]?(?:date|time|at))*|date(?: ?time)?|time|"
    r"record(?:ed|ing)(?: date| on| at)?|(?:aufzeichnungs)?datum|uhrzeit|startzeit)"
    r"""[\s"':=,;|]+(.*?)[\s"',;|]{0,99}""",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\W*(?:units?|einheit|unité|unidad|unità|eenheid)\W+(\w+)\W*", re.IGNORECASE)
_LABELS = re.compile(
    r"\W*(?:labels?|columns?|channels?|(?:signal|sensor|data)s?(?: type| id| name)?) ?[:=]+(.*)",
    re.IGNORECASE,
)
_TOPICS = {
    "ecg": r"\be[ck]g\b",
    "rr": r"\b(rri?|r r|ibi|nn|ppi|hrv|intervals)\b",
    "pulse wave": r"\b(ppg|bvp|\w*pleth\w*|pulse wave\w*)\b",
    "other sensor": r"\b(e[emo]g|eda|gsr|accelerometer|respiration)\b",
}


def read_preamble(lines: Sequence[str]) -> Header:
    """What the lines above a table say of its rate, unit, start and columns."""
    lines = [line.strip()[:500] for line in lines if line.strip()]
    text = words(" ".join(lines))
    starts, units, labels = (
        [found[1] for line in lines if (found := setting.fullmatch(line))]
        for setting in (_START, _UNIT, _LABELS)
    )
    names = ([n for n in map(str.strip, re.split(r"[,;\t]", each)) if n] for each in labels)
    return Header(
        rates=_rates(lines),
        unit=next(filter(is_unit, units), ""),
        start=_start(starts[:10]),
        mentions=frozenset(topic for topic, pattern in _TOPICS.items() if re.search(pattern, text)),
        labels=tuple((n, "") for n in next((ns for ns in names if any(map(meaning_of, ns))), [])),
    )


def _start(texts: list[str]) -> datetime | time | None:
    """The date and the time may be two settings."""
    pairs = (f"{date} {clock}" for date in texts for clock in texts if ":" not in date)
    starts = [start for text in [*texts, *pairs] if (start := parse_start(text))]
    unix = (text[:10] for text in texts if re.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?", text))
    starts += [datetime.fromtimestamp(int(text), UTC) for text in unix]
    return max(starts, key=lambda start: isinstance(start, datetime), default=None)


def _rates(lines: list[str]) -> tuple[float, ...]:
    found: dict[float, bool] = {}
    for line, following in zip(lines, [*lines, ""][1:], strict=True):
        if not re.search(r"\d", line) and re.fullmatch(r"[\d.,]+", following):
            line = f"{line} {following}"  # A key with its value on the next line.
        for clause in re.split(r"[,;] +(?=[a-z])", line.casefold().replace("_", " ")):
            names_ecg = bool(re.search(r"\be[ck]g\b", clause))
            if (rate := _rate(clause)) and (names_ecg or not _OTHER_SENSOR.search(clause)):
                found[rate] = found.get(rate, False) or names_ecg
    return tuple(rate for rate, named in found.items() if named) or tuple(found)


def _rate(line: str) -> float | None:
    for pattern in _RATES + _PERIODS:
        match = re.search(pattern, line)
        if not match or _FILTER.search(line[: match.start("value")]):
            continue
        unit = match["unit"] or match.groupdict().get("named") or ""
        value = float(match["value"].replace(",", "."))
        if pattern in _PERIODS:
            period_s = value * (seconds_in(unit) or 0)
            return float(f"{1 / period_s:.6g}") if 0 < period_s < 0.2 else None
        if seconds_in(unit) is None:
            grouped = re.fullmatch(r"\d,\d{3}", match["value"])
            return value * (1000 if unit == "khz" or grouped else 1) or None
    return None
