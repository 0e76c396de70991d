"""Columns that are named for a signal and are not it, and clocks that hardly look like one."""

from datetime import UTC, datetime, time, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

NIGHT = datetime(2025, 6, 21, 23, 58, 11)
SPO2 = 90 + np.arange(300) % 9


def at(seconds, layout="%F %T"):
    return (NIGHT + timedelta(seconds=float(seconds))).strftime(layout)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("rrAvailable", lambda t, ms: 1),
        ("RR ok", lambda t, ms: 1),
        ("RR", lambda t, ms: 12 + ms % 5),
        ("interval", lambda t, ms: 1000),
        ("rr_smoothed", lambda t, ms: (ms + 950) // 2),
        ("rrs", lambda t, ms: round(ms * 1.024)),
        ("ECG amplitude", lambda t, ms: 1 + ms % 9 / 10),
    ],
)
def test_a_column_before_the_intervals(read_lines, make_intervals, heading, cell):
    ms = make_intervals(300).tolist()
    ends_s = np.cumsum(ms) / 1000
    rows = (f"{t:.3f},{cell(t, each)},{each}" for t, each in zip(ends_s, ms, strict=True))
    recording = read_lines(f"time,{heading},rrsMs", rows)
    assert_allclose(recording.beat_times_s, [0, *ends_s])
    assert f"not used: '{heading}'" in recording.description


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("SpO2 Hi", lambda i: 100),
        ("SpO2 Wave", lambda i: i * 37 % 120),
        ("SpO2 PI", lambda i: 0.4 + i % 30 / 10),
        ("O2", lambda i: 20.9),
        ("O2 flow (l/min)", lambda i: 2 + i % 3),
        ("Interval (ms)", lambda i: 1000),
        ("RR", lambda i: 700 + i % 90),
    ],
)
def test_a_column_before_the_spo2(read_lines, heading, cell):
    rows = (f"{at(i)},{cell(i)},{value}" for i, value in enumerate(SPO2))
    recording = read_lines(f"time,{heading},SpO2 value", rows)
    assert (list(recording.channels), recording.beat_times_s) == (["spo2"], None)
    assert_array_equal(recording.channels["spo2"].samples, SPO2)
    assert any("intervals were not used" in w for w in recording.warnings) == (heading == "RR")


@pytest.mark.parametrize("headings", ["ecg_fs,ecg_data", "ECG1,ECG2", "II,I"])
def test_a_constant_is_no_lead(read_lines, headings):
    counts = np.arange(500) * 37 % 101
    recording = read_lines(headings, map("250,{}".format, counts), fs=250)
    assert_array_equal(recording.channels["ecg"].samples, counts)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: at(t, "%T März %d %Y"),
        lambda t: at(t, "%Y年%m月%d日 %T"),
        lambda t: at(t, "%a %b %d %Y %T GMT+0200 (Central European Summer Time)"),
        lambda t: at(t, "%Y/%m/%d %p %I:%M:%S").replace("PM", "下午").replace("AM", "上午"),
        lambda t: at(t, "%d/%m/%Y %I:%M:%S %p").replace("PM", "p. m.").replace("AM", "a. m."),
        lambda t: f"{(86_291 + t) / 86_400 % 1:.8f}",
        lambda t: f"{45_829 + (86_291 + t) / 86_400:.8f}",
    ],
)
def test_an_oximeter_s_clock_in_any_language(read_lines, stamp):
    recording = read_lines(
        "Time;SpO2", (f"{stamp(t)};{SPO2[t]}" for t in range(300) if t % 99 < 80)
    )
    expected = np.where(np.arange(300) % 99 < 80, SPO2, np.nan)
    assert_array_equal(recording.channels["spo2"].samples, expected)
    assert recording.clock == time(23, 58, 11)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("event_time", lambda t: 1.75e9 + t),
        ("RR cumulative", lambda t: round(1000 * t)),
        ("Ticks", lambda t: 638 * 10**15 + round(1e7 * t)),
        ("Time", lambda t: round(t / 3600, 7)),
    ],
)
def test_any_clock_shows_a_dropout(read_lines, make_intervals, heading, cell):
    ms = make_intervals(300)
    ends_s = np.cumsum(ms) / 1000 + 50 * (np.arange(300) > 99)
    recording = read_lines(f"{heading},RR", map("{},{}".format, map(cell, ends_s), ms))
    assert recording.duration_s == pytest.approx(ends_s[-1], abs=0.01)


def test_local_time_goes_before_utc(read_lines):
    rows = (f"{at(t + 7200)},{at(t)},95" for t in range(99))
    assert read_lines("UTC,Local time,SpO2", rows).start == NIGHT


def test_a_header_s_start_in_unix_time_and_its_signal(read_lines):
    recording = read_lines("Start: 1750550291000", "Signal ID: SpO2", "Rate: 1", SPO2)
    assert recording.start == NIGHT.replace(tzinfo=UTC)
    assert_array_equal(recording.channels["spo2"].samples, SPO2)


@pytest.mark.parametrize("packet", ['"{}"'.format, lambda values: ",".join(map(str, values))])
def test_a_row_for_each_packet(read_lines, make_intervals, packet):
    counts = np.arange(1600) * 37 % 101 - 50
    rows = (f"{8 * i},{packet(counts[i : i + 16].tolist())}" for i in range(0, 1600, 16))
    ecg = read_lines("timestamp,ecg", rows).channels["ecg"]
    assert ecg.fs == 125
    assert_array_equal(ecg.samples, counts)

    ms = make_intervals(600)
    rows = (
        f"{at(ms[:i].sum() / 1000)},{packet(ms[i - 60 : i].tolist())}" for i in range(60, 601, 60)
    )
    assert_allclose(np.diff(read_lines("time,rr", rows).beat_times_s), ms / 1000)


def test_what_is_no_signal_is_refused(refusal):
    assert "no ECG" in refusal("start,stage", (f"{at(30 * i)},{i % 4}" for i in range(99)))
    assert "its 'device'" in refusal("device,rr", ["A,900", "B,700"] * 50)


@pytest.mark.parametrize("none", ["???", "***", "XXX", "", "Err"])
def test_any_mark_after_a_label_is_a_gap(read_lines, none):
    cells = [none if 100 <= t < 160 else value for t, value in enumerate(SPO2)]
    recording = read_lines(f"{at(t)} SPO2={cell}% BPM=61" for t, cell in enumerate(cells))
    expected = [np.nan if cell == none else cell for cell in cells]
    assert_array_equal(recording.channels["spo2"].samples, expected)
    assert recording.warnings == ()


def test_readings_that_are_starred_for_an_alarm_are_kept(read_lines):
    rows = (f"{at(t)},{value}{'*' * (t % 50 > 40)},61" for t, value in enumerate(SPO2))
    assert_array_equal(read_lines("Time,SpO2,PR", rows).channels["spo2"].samples, SPO2)


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("Czas,Poziom tlenu,Tętno,Przypomnienie SpO2", "{stamp},{spo2},{pulse},0"),
        ("Czas,Poziom tlenu,Tętno", "{second},{spo2},{pulse}"),
    ],
)
def test_an_oximeter_with_unknown_headings(read_lines, headings, row):
    percent = 93 + np.abs(np.arange(300) // 5 % 10 - 5)
    rows = (
        row.format(stamp=at(t), second=t, spo2=value, pulse=55 + t % 9)
        for t, value in enumerate(percent)
    )
    assert_array_equal(read_lines(headings, rows).channels["spo2"].samples, percent)


@pytest.mark.parametrize("form", ["%Y. %m. %d. %T", "%d. %m. %Y %T", "%d.%m.%Y. %T"])
def test_dates_with_points_and_spaces(read_lines, form):
    recording = read_lines("Time,SpO2", (f"{at(t, form)},{v}" for t, v in enumerate(SPO2)))
    assert_array_equal(recording.channels["spo2"].samples, SPO2)
    assert f"{recording.start:%F %T}" == at(0, "%F %T")


def test_spiky_intervals_beside_their_sum_with_some_missing(read_lines):
    ms = 1000 + np.random.default_rng(0).integers(-6, 7, 2400)
    ms[25::50] += 500  # These keep time, as an ECG's R waves do.
    cells = ["nan" if row in (40, 700, 1500) else value for row, value in enumerate(ms)]
    recording = read_lines(map("{},{}".format, np.cumsum(ms), cells))
    assert recording.channels == {}
    assert recording.duration_s == pytest.approx(ms.sum() / 1000, abs=1.1)


@pytest.mark.parametrize("form", ["%T Mär %d %Y", "%T 3月 %d %Y", "%d févr. %Y %T"])
def test_a_month_in_any_language_before_a_comma(read_lines, form):
    recording = read_lines("Time,SpO2", (f"{at(t, form)},{v}" for t, v in enumerate(SPO2)))
    assert_array_equal(recording.channels["spo2"].samples, SPO2)
    assert recording.clock == NIGHT.time()
