"""What the files of known programs leave unsaid. A layout with plain headings needs no entry."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial

from apnea_tf.errors import MissingInputError
from apnea_tf.readers.table.beat_times import HEART_RATE_ONLY
from apnea_tf.readers.table.columns import Header
from apnea_tf.readers.table.stamps import parse_start


@dataclass(frozen=True)
class Device:
    """One program's layout.

    Attributes:
        sign: A pattern that the start of its files matches, with `^` at any line.
        columns: The headings of its last columns, where the file has none or misleading ones.
        fs: The sampling rate, where it is fixed and the file does not state it.
        section: A pattern for the title of the section to read.
        start: A pattern for the start time, whose groups are a year, month, day and time of day,
            or Unix time alone.
        rewrite: Makes plain rows of a block of lines.
        refusal: Why such a file cannot be scored.
        header: Reads a header that is too intricate to declare, from its lines.
    """

    name: str
    sign: str = ""
    columns: Sequence[str] = ()
    section: str = ""
    start: str = ""
    rewrite: Callable[[str], str] | None = None
    refusal: str = ""
    header: Callable[[list[str], Header], Header] | None = None
    fs: float | None = None

    def amend(self, header: Header, above: list[str]) -> Header:
        """A table's header, with what this layout adds."""
        if self.columns:
            header = replace(header, labels=tuple((name, "") for name in self.columns))
        if self.fs:
            header = replace(header, rates=(self.fs,))
        if self.start and (found := re.search(self.start, "\n".join(above), re.DOTALL)):
            if len(parts := found.groups()) == 1:
                return replace(header, start=datetime.fromtimestamp(float(parts[0]), UTC))
            return replace(header, start=parse_start("{}-{}-{} {}".format(*parts)))
        return self.header(above, header) if self.header else header


def _opensignals(lines: list[str], general: Header) -> Header:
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
        start = parse_start(f"{first.get('date')} {first.get('time')}")
        return Header((float(first["sampling rate"]),), start=start, labels=tuple(labels))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return general


def _labchart(lines: list[str], general: Header) -> Header:
    settings = {key: value.strip() for key, _, value in (line.partition("=") for line in lines)}
    titles, ranges, names = (
        settings.get(key, "").split("\t") for key in ("ChannelTitle", "Range", "UnitName")
    )
    blanks = [""] * len(titles)
    pairs = zip(names + blanks, ranges + blanks, strict=False)
    units = [name.strip("*") or span.rpartition(" ")[2] for name, span in pairs]
    return replace(general, labels=tuple(zip(titles, units, strict=False)))


def _acqknowledge(lines: list[str], general: Header) -> Header:
    """A line of name and a line of unit for each channel follow their number."""
    found = re.search(r"^(\d+) channels?.*\n((?s:.*))", "\n".join(lines), re.MULTILINE)
    if not found:
        return general
    listed = [line.rstrip(",;") for line in found[2].split("\n")[: 2 * int(found[1])]]
    timed = [("time", unit) for unit in re.findall(r"(?m)^(\w+)[,;\t ]+CH1\b", found[2])[:1]]
    return replace(general, labels=(*timed, *zip(listed[::2], listed[1::2], strict=False)))


def _join_clock(text: str) -> str:
    text = re.sub(r"(?im)^(year.month.day.)?hour.minute.seconds?", "Time", text)
    text = re.sub(r"(?m)^(\d{4})[,;\t](\d\d?)[,;\t](\d\d?)[,;\t]", r"\1-\2-\3 ", text)
    return re.sub(r"(?m)^([\d-]+ )?(\d\d?)[,;\t](\d\d?)[,;\t](?=\d)", r"\1\2:\3:", text)


def _unpack(text: str) -> str:
    """A row for each value, all under the stamp of their packet."""
    return re.sub(
        _PACKET, lambda row: "\n".join(row[1] + x for x in row[2].split(row[3])), text, flags=re.M
    )


_PACKET = r'^([^,;\t\n]+[,;\t])[ "\[]*(-?[\d.]+(, ?|[;\t ])(?:-?[\d.]++\3){6,}+-?[\d.]+)["\]]*$'
DEVICES = (
    Device(
        "Polar HRM",
        r"^Interval=238\b(?s:.*)^\[HRData\]",
        columns=["RR [ms]"],
        section=r"\[HRData\]",
        start=r"Date=(\d{4})(\d\d)(\d\d).*?StartTime=([\d:.]+)",
    ),
    Device("Polar HRM", r"^\[HRData\]", refusal=HEART_RATE_ONLY),
    Device("Suunto SDF", r"^\[CUSTOM1\]", columns=["RR [ms]"], section=r"\[CUSTOM1\]"),
    Device("VNS Analyse", r"^RR-Intervalle - Rohwerte", columns=["RR"], section=r"\(Aktiv\)"),
    Device(
        "Empatica E4",
        r"\A\W*\d{10}[.,\d]*\W+IBI\b",
        columns=["elapsed [s]", "pulse IBI [s]"],
        start=r"(\d{10})",
    ),
    Device(
        "Empatica E4",
        r"\A\d{10}\.0{6}.*\n\d{1,2}\.0{6}",
        refusal="is one of an Empatica wristband's own signals; score its IBI.csv",
    ),
    Device(
        "Withings",
        r"\[(-?[\d.]+, ?){200}.*\]\"",
        refusal="holds a whole strip of samples in each row, as exports of spot checks do; "
        "scoring needs one continuous recording with a sample a row",
    ),
    Device("Text", r"(?i)^(year.month.day.)?hour.minute.second", rewrite=_join_clock),
    Device(
        "Text in packets",
        rf"(?i)^[\w ]*time[\w ]*[,;\t] ?(?:e[ck]g|sample|rr|ibi)[^,;\t\n]*\n{_PACKET}",
        rewrite=_unpack,
    ),
    Device(
        "Nellcor",
        r"(?i)^TIME +%SpO2 +BPM +PA\b",
        columns=["Time", "SpO2", "BPM", "PA"],
        # Its headings come again every page, and a star marks each value that set off an alarm.
        rewrite=partial(re.compile(r"(?m)^(?!\d\d-).*|\*| +[A-Z][A-Z ]*$").sub, ""),
    ),
    Device(
        "Text",
        r"(?i)\bspo2 ?[:=] +[\d-].*\n.*\bspo2 ?[:=] ",
        # `SPO2= 97` and `SPO2=100` must be as many cells.
        rewrite=partial(re.compile(r"(?<=[:=]) +(?=[\d-])| (?=%|(?i:bpm)\b(?! ?[:=]))").sub, ""),
    ),
    Device("OpenSignals", r'^#\s*\{.*"column"', header=_opensignals),
    Device("LabChart", r"^ChannelTitle=", header=_labchart),
    Device(
        "AcqKnowledge",
        r"/sample.*\n\d+ channels?\b",
        # The line under its headings counts each channel's samples.
        rewrite=partial(re.compile(r"(?m)(\bCH\d.*\n)\W*(\d\d+)([\t,; ]+\2)*[\t,; ]*$").sub, r"\1"),
        header=_acqknowledge,
    ),
)
"""The first whose sign matches is taken."""


def identify(opening: str) -> Device | None:
    """The program that wrote a file with this beginning, if it is a known one."""
    for device in DEVICES:
        if re.search(device.sign, opening, re.MULTILINE):
            if device.refusal:
                raise MissingInputError(device.refusal)
            return device
    return None
