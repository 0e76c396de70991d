"""The settings above a table. Only known keys are read, so a patient's details stay behind."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from apnea_tf.errors import InputError
from apnea_tf.readers.channels import words
from apnea_tf.readers.text.headings import is_unit, seconds_in
from apnea_tf.readers.text.stamps import parse_datetime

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
    r"\W*(?:(?:recording )?start(?:ed)?(?: ?(?:date|time|at))*|record(?:ed|ing)(?: date| on| at)?|"
    r"""date(?: ?time)?|aufzeichnungsdatum)[\s"':=,;|]+(.*?)[\s"',;|]*""",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\W*(?:units?|einheit|unité|unidad|unità|eenheid)\W+(\w+)\W*", re.IGNORECASE)
_POLAR_RR_MODE = "238"


@dataclass(frozen=True)
class Preamble:
    """What is said above the table.

    Attributes:
        rates: Every distinct sampling rate that could be the ECG's.
        mentions: Which of "ecg" and "rr" the text speaks of.
        labels: Names and units of the table's last columns, where a format lists them up here.
    """

    rates: tuple[float, ...] = ()
    unit: str = ""
    start: datetime | None = None
    mentions: frozenset[str] = frozenset()
    labels: tuple[tuple[str, str], ...] = ()


def read_preamble(lines: Sequence[str]) -> Preamble:
    lines = [line.strip()[:10_000] for line in lines if line.strip()]
    text = words(" ".join(lines))
    topics = {"ecg": r"\be[ck]g\b", "rr": r"\b(rri?|r r|ibi|nn|ppi|hrv|intervals)\b"}
    starts = (parse_datetime(found[1]) for line in lines if (found := _START.fullmatch(line)))
    units = (found[1] for line in lines if (found := _UNIT.fullmatch(line)))
    general = Preamble(
        rates=_rates(lines),
        unit=next(filter(is_unit, units), ""),
        start=next(filter(None, starts), None),
        mentions=frozenset(topic for topic, pattern in topics.items() if re.search(pattern, text)),
    )
    for dialect in (_polar_hrm, _opensignals, _labchart, _acqknowledge):
        if specific := dialect(lines, general):
            return specific
    return general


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


def _settings(lines: list[str]) -> dict[str, str]:
    pairs = (line.partition("=") for line in lines)
    return {key.strip().casefold(): value.strip() for key, equals, value in pairs if equals}


def _polar_hrm(lines: list[str], general: Preamble) -> Preamble | None:
    if not any(line.casefold().startswith("[hrdata]") for line in lines):
        return None
    settings = {key: value.rstrip(",;") for key, value in _settings(lines).items()}
    if settings.get("interval") != _POLAR_RR_MODE:
        raise InputError(
            "holds heart rate without beats: the watch was not recording R-R intervals "
            f"(Interval={_POLAR_RR_MODE})"
        )
    day = settings.get("date", "")
    start = parse_datetime(f"{day[:4]}-{day[4:6]}-{day[6:]} {settings.get('starttime')}")
    return Preamble(start=start, labels=(("RR", "ms"),))


def _opensignals(lines: list[str], general: Preamble) -> Preamble | None:
    described = next((line for line in lines if re.match(r'#\s*\{.*"column"', line)), "")
    try:
        devices = list(json.loads(described.strip("#,; \t")).values())
        devices.sort(key=lambda device: device.get("position", 0))
        labels = []
        for device in devices:
            sensors = dict(zip(device["label"], device["sensor"], strict=False))
            for name in device["column"]:
                sensor = sensors.get(name, "RAW")
                labels.append((str(name) if sensor == "RAW" else f"{sensor} {name}", ""))
        first = devices[0]
        start = parse_datetime(f"{first.get('date')} {first.get('time')}")
        return Preamble((float(first["sampling rate"]),), start=start, labels=tuple(labels))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def _labchart(lines: list[str], general: Preamble) -> Preamble | None:
    settings = _settings(lines)
    if "channeltitle" not in settings:
        return None
    titles = settings["channeltitle"].split("\t")
    ranges = [text.rpartition(" ")[2] for text in settings.get("range", "").split("\t")]
    names = settings.get("unitname", "").split("\t")
    blanks = [""] * len(titles)
    units = [name.strip("*") or unit for name, unit in zip(names + blanks, ranges + blanks)]  # noqa: B905
    return replace(general, labels=tuple(zip(titles, units, strict=False)))


def _acqknowledge(lines: list[str], general: Preamble) -> Preamble | None:
    """BIOPAC lists a line of name and a line of unit for each channel, after their number."""
    for index, line in enumerate(lines[1:], 1):
        count = re.fullmatch(r"(\d+) channels?\W*", line)
        if count and "/sample" in lines[index - 1]:
            listed = [line.rstrip(",;") for line in lines[index + 1 :][: 2 * int(count[1])]]
            return replace(general, labels=tuple(zip(listed[::2], listed[1::2], strict=False)))
    return None
