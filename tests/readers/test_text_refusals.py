"""What is ambiguous or damaged is refused by name, or read with a warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apnea_tf import InputError, read_recording

NOISE = np.random.default_rng(0).normal(size=600).round(3)
PULSE = (62 + 3 * NOISE).astype(int)


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        (["", "  "], {}, "is empty"),
        (["time,ecg"], {}, "no table of numbers"),
        (["Dear reader,", "no numbers here."], {}, "no table of numbers"),
        (['{"data": [{"ecg": {"Samples": [1, 2]}}]}'], {}, "no table of numbers"),
        (['<?xml version="1.0"?>', *NOISE], {}, "is XML"),
        (["date,signal", f'2024-03-19,"{list(range(999))}"'], {}, "spot checks"),
        (NOISE, {}, "pass --fs"),
        (["Low pass: 100 Hz", "Heart rate: 60 bpm", *NOISE], {}, "pass --fs"),
        (["fs = 100", "fs = 200", *NOISE], {}, "several sampling rates"),
        (["time,ecg", *(f"{i},{v}" for i, v in enumerate(NOISE))], {}, "pass --fs"),
        ((512 + 9 * NOISE).astype(int), {}, "Pass --kind rr, or.*--fs"),
        (["Sampling rate: 500 Hz", *(900 + 30 * NOISE)], {}, "Pass --kind rr, or.*--fs"),
        (np.cumsum(800 + 30 * NOISE).astype(int), {}, "pass --kind beats"),
        (np.cumsum(800 + 30 * NOISE).astype(int), {"kind": "beats"}, "--fs 1000"),
        (0.9 + NOISE / 30, {"kind": "beats"}, "try --kind rr"),
        (np.cumsum(0.9 + NOISE / 30), {"kind": "rr"}, "try --kind beats"),
        (NOISE, {"kind": "rr"}, "negative values"),
        (["RR (s)", *(900 + 30 * NOISE)], {}, "check the unit"),
        (PULSE, {}, "heart rate without beats"),
        (PULSE, {"kind": "rr"}, "heart rate without beats"),
        (["Heart Rate", *PULSE], {"fs": 100}, "heart rate without beats"),
        ([f"{1.7e9 + i},{v}" for i, v in enumerate(PULSE)], {}, "heart rate without beats"),
        (["unix,hr,pace", *(f"{1.7e9 + i},62,{v}" for i, v in enumerate(NOISE))], {}, "heart rate"),
        (["[Params]", "Interval=5", "[HRData]", *PULSE], {}, "heart rate without beats"),
        (["t,PPG", *(f"{i / 100},{v}" for i, v in enumerate(NOISE))], {}, "no ECG.*'PPG'"),
        (["t,ECG", *(f"{i / 100},({v})" for i, v in enumerate(NOISE))], {}, "plain numbers"),
        (["EEG", *NOISE], {"fs": 100}, "no ECG channel"),
        ([f"{v},{-v}" for v in NOISE], {"fs": 100}, "'column 2'.*--channel"),
        (["a,b", *(f"{v},{-v}" for v in NOISE)], {"channel": "c"}, "no channel 'c'"),
        (NOISE, {"fs": 1e6}, "the limit is 20,000 Hz"),
        (["ECG", *(v if i % 9 < 8 else "?x" for i, v in enumerate(NOISE))], {"fs": 100}, "line 10"),
    ],
)  # fmt: skip
def test_refusals(read_lines, lines, options, cause):
    with pytest.raises(InputError, match=rf"^\S*night\.csv: .*{cause}.*$"):
        read_lines(lines, **options)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04" + bytes(100), "damaged.*ZIP"),
        (np.random.default_rng(0).bytes(5000), "is binary"),
        ((np.arange(5000, dtype="<i2") % 200).tobytes(), "is binary"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\0abc", "gzip"),
    ],
    ids=["empty", "zip", "random", "samples", "gzip"],
)
def test_what_is_not_text(tmp_path, content, cause):
    (tmp_path / "night.dat").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "night.dat")


def test_the_flag_settles_what_is_ambiguous(read_lines):
    values = (512 + 9 * NOISE).astype(int)
    assert_allclose(np.diff(read_lines(values, kind="rr").beat_times_s), values / 1000)
    assert_array_equal(read_lines(values, fs=100).channels["ecg"].samples, values)


@pytest.mark.parametrize("mark", ["!", "nan", "NA", "#N/A", '""', "inf", "5l2"])
def test_a_missing_sample_keeps_its_place(read_lines, mark):
    recording = read_lines("ECG", NOISE[:50], mark, NOISE[50:], fs=100)
    assert_allclose(recording.channels["ecg"].samples, np.insert(NOISE, 50, np.nan), rtol=1e-6)
    assert any("line 52" in warning for warning in recording.warnings) == (mark == "5l2")


def test_a_lead_that_is_off_from_the_start(read_lines):
    samples = read_lines(["!"] * 4000, NOISE, fs=100).channels["ecg"].samples
    assert_allclose(samples, [np.nan] * 4000 + list(NOISE), rtol=1e-6)


@pytest.mark.parametrize("last", ["10", "106.00,", "1\0\0\0\0", "Total,600\nEnd of file\n"])
def test_a_cut_off_last_line_or_a_footer_is_left_out(read_lines, last):
    rows = (f"{100 + i / 100:.2f},{value}" for i, value in enumerate(NOISE))
    recording = read_lines("time,ecg", rows, last, end="")
    assert_allclose(recording.channels["ecg"].samples, NOISE, rtol=1e-6)
    assert "cut off or not data" in recording.warnings[0]


@pytest.mark.parametrize("first", ["9;8", "x9.99,120", "99.99,1?0"])
def test_a_damaged_first_row_does_not_hide_the_headings(read_lines, first):
    rows = (f"{100 + i / 100:.2f},{value},{i % 7}" for i, value in enumerate(NOISE))
    recording = read_lines("time,ecg [uV],aux", first, rows)
    assert_allclose(recording.channels["ecg"].samples, NOISE / 1000, rtol=1e-6)
    assert "line 2" in recording.warnings[0]


def test_a_spreadsheet_s_serial_dates_give_their_start(read_lines, make_intervals):
    intervals = make_intervals(200)
    days = 45_370.9 + np.cumsum(intervals) / 86_400_000
    recording = read_lines("date,rr", map("{:.9f},{}".format, days, intervals))
    assert_allclose(np.diff(recording.beat_times_s), intervals / 1000)
    assert f"{recording.start:%F %T}" == "2024-03-19 21:36:00"


def test_a_cut_off_last_interval_is_left_out(read_lines):
    assert_allclose(read_lines([900, 950, 910, 93], end="").beat_times_s, [0, 0.9, 1.85, 2.76])


def test_a_mean_under_the_table_is_no_interval(read_lines):
    recording = read_lines("n,RR", (f"{i},900" for i in range(20)), "Mean,900")
    assert recording.duration_s == pytest.approx(18)


def test_a_short_file_is_still_read(read_lines):
    assert_allclose(read_lines("RR", [800]).beat_times_s, [0, 0.8])
    assert read_lines("time,ecg", "0,0.1", "0.01,0.3").duration_s == 0.02
