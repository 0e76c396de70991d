"""Known beats, samples and gaps in random layouts: each is read back right or refused."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from apnea_tf import InputError, read_recording

LAYOUTS = 100
START = datetime(2025, 1, 30, 23, 58, 20)
UNIX = START.replace(tzinfo=UTC).timestamp()


def dated(layout, cut=0):
    return lambda t: (START + timedelta(seconds=round(t, 3))).strftime(layout)[: cut or None]


# Headings, the writer of a stamp, and its resolution in seconds.
CLOCKS = [
    (["time", "t", "Zeit (s)", "elapsed_s"], lambda t: f"{t:.3f}", 0),
    (["time [ms]", "millis", "timestamp"], lambda t: f"{5000 + 1000 * t:.0f}", 0),
    (["ts", "epoch"], lambda t: f"{UNIX + t:.3f}", 0),
    (["Timestamp", "unix_ms"], lambda t: f"{(UNIX + t) * 1000:.0f}", 0),
    (["Phone timestamp", "date"], dated("%Y-%m-%dT%H:%M:%S.%f", -3), 0),
    (["Time", "clock"], dated("%H:%M:%S.%f", -3), 0),
    (["Time", "Date/Time"], dated("%d/%m/%Y %H:%M:%S"), 1),
    (["Time"], dated("%I:%M:%S %p %b %d %Y"), 1),
    (["time"], lambda t: f"{UNIX + t // 1:.0f}", 1),
]


@dataclass
class Writer:
    """Draws one way to write a table."""

    rng: np.random.Generator

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return self.rng.random() < share

    def clock(self, fine=False):
        headings, stamp, tick_s = self.pick(*(c for c in CLOCKS if not (fine and c[2])))
        return self.pick(*headings), stamp, tick_s

    def text(self, headings, rows):
        separator = self.pick(",", ",", ";", "\t", "|", ", ")
        quote = self.pick("", "", '"')
        comma = self.chance(0.3) and "," not in separator and len(rows[0]) > 1
        if self.chance(0.3):
            headings, rows = [*headings, "battery"], [[*row, "87"] for row in rows]
        if self.chance(0.2):
            headings, rows = ["index", *headings], [[str(i), *row] for i, row in enumerate(rows)]

        def line(cells):
            return separator.join(quote + cell + quote for cell in cells)

        lines = [line(c.replace(".", ",") if comma else c for c in row) for row in rows]
        above = [line(headings)] * self.chance(0.8)
        strays = ["", "# battery low", "Reconnecting...", separator * (len(headings) - 1), *above]
        for _ in range(self.pick(0, 0, 1, 3)):
            lines.insert(self.rng.integers(15, len(lines)), self.pick(*strays))
        total = line(["Total", *["1234567"] * (len(headings) - 1)])
        below = self.pick([], [], [total], ["", total], ["End of file"])
        title = self.pick([], [], ["Export of 30 January", ""], ["# Subject: 12", "# Age: 54"])
        return self.pick("\n", "\r\n").join([*title, *above, *lines, *below, ""]), bool(above)


def kept_rows(writer, times_s, least_s):
    """Rows outside a few gaps, which leave the first and the last alone."""
    kept = np.ones(len(times_s), bool)
    for share in (0.2, 0.45, 0.7)[: writer.pick(0, 1, 3)]:
        first_s = share * times_s[-1]
        length_s = least_s + writer.rng.uniform(0, 0.1) * times_s[-1]
        kept &= (times_s < first_s) | (times_s > first_s + length_s)
    return kept


def intervals(writer, make_intervals, _):
    ms = make_intervals(400, writer.rng.integers(99), writer.pick(600, 800, 950, 1200))
    ends_s = np.cumsum(ms) / 1000
    unit, cell = writer.pick(("ms", str), ("s", lambda value: f"{value / 1000:.3f}"))
    name = writer.pick("RR", "rr", "IBI", "RR-interval", "NN")
    heading = writer.pick(name, f"{name} [{unit}]", f"{name}_{unit}")
    form = writer.pick("list", "stamped", "stamped", "columns", "cell")
    kept = kept_rows(writer, ends_s, 6) if form != "list" else ms > 0
    time, stamp, tick_s = writer.clock()
    if form == "list":
        table = [heading], [[cell(value)] for value in ms]
    elif form == "stamped":
        table = (
            [time, heading],
            [[stamp(t), cell(int(v))] for t, v in np.c_[ends_s, ms][kept].tolist()],
        )
    else:
        seconds, tick_s = np.ceil(ends_s), 1
        packets = [(s, [*map(cell, ms[kept & (seconds == s)])]) for s in np.unique(seconds[kept])]
        if form == "columns":
            pad = [writer.pick("", "0")] * 3
            table = (
                [time, *(f"{name}{number}" for number in (1, 2, 3))],
                [[stamp(s), *(packet + pad)[:3]] for s, packet in packets],
            )
        else:
            table = [time, heading], [[stamp(s), " ".join(packet)] for s, packet in packets]

    def check(recording):
        beats_s = recording.beat_times_s
        expected_s = np.unique(np.round([*ends_s[kept], *(ends_s - ms / 1000)[kept]], 3))
        assert_allclose(beats_s, expected_s, atol=0.002 + tick_s * (not kept.all()))
        assert_allclose(np.diff(beats_s)[np.diff(beats_s) < 2.5], ms[kept] / 1000)

    return table, check


def ecg(writer, _, make_ecg):
    fs = writer.pick(100, 125, 200, 250)
    times_s = np.arange(8 * fs) / fs
    kept, millivolts = kept_rows(writer, times_s, 0.3), np.round(make_ecg(times_s), 3)
    heading, scale = writer.pick(("ECG", 1), ("ecg [uV]", 1000), ("Lead II (mV)", 1), ("EKG", 1))
    time, stamp, _ = writer.clock(fine=True)
    rows = [[stamp(t), f"{v * scale:g}"] for t, v in np.c_[times_s, millivolts][kept].tolist()]

    def check(recording):
        channel = recording.channels["ecg"]
        assert channel.fs == fs
        samples = channel.samples / (1 if channel.unit else scale)
        assert_allclose(samples, np.where(kept, millivolts, np.nan), atol=1e-5)

    return ([time, heading], rows), check


def oximeter(writer, *_):
    step_s = writer.pick(1, 2, 4)
    times_s = step_s * np.arange(300.0)
    spo2 = np.round(93 + 4 * np.sin(times_s / 9))
    spo2[100 : 100 + writer.pick(0, 20)] = np.nan
    kept, off = kept_rows(writer, times_s, 10), writer.pick("--", "", "NaN")
    time, stamp, _ = writer.clock()
    headings = [time, writer.pick("SpO2", "SpO2(%)", "Oxygen Level", "SaO2"), "Pulse"]
    rows = [
        [stamp(t), off if np.isnan(value) else f"{value:.0f}", f"{60 + t % 7:.0f}"]
        for t, value in np.c_[times_s, spo2][kept].tolist()
    ]

    def check(recording):
        assert (list(recording.channels), recording.beat_times_s) == (["spo2", "pulse"], None)
        channel = recording.channels["spo2"]
        assert channel.fs == 1
        assert_allclose(channel.samples, np.repeat(np.where(kept, spo2, np.nan), step_s))

    return (headings, rows), check


@pytest.mark.parametrize("signal", [intervals, ecg, oximeter])
def test_never_misread(tmp_path, make_intervals, make_ecg, signal):
    path, faults = tmp_path / "night.csv", []
    for seed in range(LAYOUTS):
        writer = Writer(np.random.default_rng(seed))
        table, check = signal(writer, make_intervals, make_ecg)
        text, headed = writer.text(*table)
        path.write_bytes(text.encode())
        try:
            check(read_recording(path))
        except (InputError, AssertionError, KeyError, TypeError) as error:
            # Only a table without headings has an excuse to be refused.
            if headed or not isinstance(error, InputError):
                faults.append((seed, text[:150], str(error)[-200:]))
    assert not faults, "\n".join(map(str, faults))
