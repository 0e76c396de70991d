"""Every column, section and row of a table is used, or named as unused."""

from datetime import UTC, datetime, time, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apnea_tf.readers.text import decoding, reader

NIGHT = datetime(2024, 11, 5, 22, 41, 7)


def steps_ms(recording):
    return np.round(1000 * np.diff(recording.beat_times_s))


@pytest.mark.parametrize(
    "headings",
    [
        "t,bpm,rr,second rr,third rr",
        "t,bpm,IBI_0,IBI_1,IBI_2",
        "t,bpm,RR a,RR b,RR c",
        "t,bpm,rr,,",
        "t,bpm,rr,rr,rr",
    ],
)
def test_a_packet_s_intervals_in_several_columns(read_lines, make_intervals, headings):
    ms = make_intervals(500, mean=560)
    seconds = np.ceil(np.cumsum(ms) / 1000)
    rows = (
        ",".join([f"{s + 0.01:.2f}", "107", *map(str, ms[seconds == s]), "", ""][:5])
        for s in np.unique(seconds)
    )
    recording = read_lines(headings, rows)
    assert_array_equal(steps_ms(recording), ms)
    assert recording.description.endswith("not used: 'bpm'.")


def test_two_full_columns_of_intervals(read_lines, refusal, make_intervals):
    first, second = make_intervals(100), make_intervals(100, 1)
    rows = list(map("{},{}".format, first, second))
    assert "Name one with --channel" in refusal("rr1,rr2", rows)
    assert_array_equal(steps_ms(read_lines("rr1,rr2", rows, channel="rr2")), second)
    recording = read_lines("RR raw,RR corrected", rows)
    assert_array_equal(steps_ms(recording), second)
    assert "not used: 'RR raw'" in recording.description


def test_a_wristband_s_few_intervals_keep_their_times(read_lines, make_intervals):
    ms = make_intervals(2000)
    kept = np.arange(2000) % 50 > 46
    ends_s = np.cumsum(ms)[kept] / 1000
    rows = map("{:.6f},{}".format, ends_s, ms[kept] / 1000)
    recording = read_lines("1700000000.000000, IBI", rows)
    assert_allclose(np.delete(recording.beat_times_s, slice(None, None, 4)), ends_s)
    assert recording.start == datetime.fromtimestamp(1_700_000_000, UTC)
    assert "94% missing" in recording.description


@pytest.mark.parametrize(
    ("titles", "chosen"),
    [
        (["Korrektur\tAktiv\n\nRR-Intervalle - Rohwerte (Nicht aktiv)", "\nRR (Aktiv)"], 1),
        (["RR-Intervalle - Rohwerte (Aktiv)", "\nRR - Korrigierte Werte (Nicht aktiv)"], 0),
        (["Original RR intervals", "Artefact-corrected RR intervals"], 1),
        (["# cleaned RR", "\n# raw RR"], 0),
        (["[Heart rate]", "[RR]"], 1),
        (["[HEADER]\n[CUSTOM1]", "[CUSTOM2]"], 0),
    ],
)
def test_of_two_sections_one_is_read_and_the_other_named(
    read_lines, make_intervals, titles, chosen
):
    lists = make_intervals(90), make_intervals(80, 1)
    recording = read_lines(titles[0], lists[0], titles[1], lists[1])
    assert_array_equal(steps_ms(recording), lists[chosen])
    assert "not used" in recording.description


def test_sections_that_are_alike_need_the_flag(read_lines, refusal, make_intervals):
    lines = "Ada Byron", make_intervals(90), "", "Second night", make_intervals(80, 1)
    assert "'section 1', 'section 2'. Name one with --channel" in refusal(*lines)
    recording = read_lines(*lines, channel="section 2")
    assert_array_equal(steps_ms(recording), make_intervals(80, 1))
    assert "Byron" not in repr(recording)


def test_another_table_far_into_a_file_is_refused(refusal, make_intervals, monkeypatch):
    monkeypatch.setattr(decoding, "_BLOCK_CHARACTERS", 500)
    monkeypatch.setattr(reader, "_HEAD_CHARACTERS", 400)
    assert "another table starts at line 302" in refusal("RR", make_intervals(300), "HR", [60] * 50)


@pytest.mark.parametrize("row", ["{};", "{}", "{};;"])
def test_an_empty_column_is_refused_by_name(refusal, make_intervals, row):
    stamps = (NIGHT + timedelta(milliseconds=int(ms)) for ms in np.cumsum(make_intervals(99)))
    rows = (row.format(stamp.isoformat(timespec="milliseconds")) for stamp in stamps)
    assert "column 'IBI (ms)' is empty" in refusal("Time;IBI (ms)", rows)


@pytest.mark.parametrize("last", ["Sum,44850,7", "3000,44850,7", "Mean,5.0,0.2", "3000,0,7"])
def test_a_last_row_does_not_set_the_duration(read_lines, make_ecg, last):
    times_s = np.arange(3000) / 100
    rows = map("{},{:.2f},{:.3f}".format, range(3000), times_s, make_ecg(times_s))
    recording = read_lines("n,time,ecg", rows, last)
    assert recording.duration_s == 30
    assert len(recording.warnings) == 1


@pytest.mark.parametrize("place", [0, 50, 100])
def test_one_huge_interval_does_not_set_the_duration(read_lines, place):
    assert read_lines(np.insert([900] * 100, place, 9_000_000)).duration_s < 91


@pytest.mark.parametrize("row", ["{},{}", "{:.3f} {:.3f}"])
def test_times_beside_wild_intervals_need_no_heading(read_lines, make_intervals, row):
    ms = make_intervals(900) + 700 * (np.arange(900) % 60 < 3)
    scale = 1 if "," in row else 0.001
    recording = read_lines(map(row.format, np.cumsum(ms) * scale, ms * scale))
    assert_array_equal(steps_ms(recording), ms)


@pytest.mark.parametrize(
    "above", ["# Labels:= BVP", "Signal: pleth", "Finger photoplethysmogram, left hand", "PPG"]
)
def test_a_header_that_says_pulse_wave_outranks_the_numbers(read_lines, refusal, make_ecg, above):
    lines = "fs = 100", above, np.round(make_ecg(np.arange(900) / 100), 3)
    assert "pulse wave" in refusal(*lines)
    assert read_lines(*lines, kind="ecg").duration_s == 9


@pytest.mark.parametrize(
    ("setting", "start"),
    [
        ("STARTTIME=05.11.2024 22:41.07", NIGHT),
        ("Start: 2024-11-05 22.41.07", NIGHT),
        ("Date: 2024-11-05\nTime: 22:41:07", NIGHT),
        ("Start time: 05/11/2024 22:41:07", None),
        ("Start time: 22:41:07", None),
    ],
)
def test_start_times_in_a_header(read_lines, make_intervals, setting, start):
    recording = read_lines(setting, make_intervals(50))
    assert (recording.start, recording.clock) == (start, time(22, 41, 7))


@pytest.mark.parametrize("row", ["b'{}'", "b'{}\\r\\n'", 'b"{}\\n"', "\"b'{}'\""])
def test_a_serial_log_of_python_s_bytes(read_lines, row):
    counts = np.arange(400) * 37 % 500
    recording = read_lines(map(row.format, counts[:99]), "BPM: 61", counts[99:], fs=100)
    assert_array_equal(recording.channels["ecg"].samples, counts)


@pytest.mark.parametrize(
    ("headings", "stamp", "step_s"),
    [
        ("Time,SpO2(%),Pulse Rate(bpm),SpO2 Reminder", '"%I:%M:%S%p %b %d, %Y"', 4),
        ("Time,Oxygen Level,Pulse Rate,Motion", "%H:%M:%S %b %d %Y", 2),
        ("Date,Time,SpO2(%),PR(bpm),RR", "%Y/%m/%d,%H:%M:%S", 1),
        ("Year,Month,Day,Hour,Minute,Second,SpO2,Pulse,PI", "%Y,%m,%d,%H,%M,%S", 4),
        ("Date-Time,BloodOx,Pulse,PI", "%d.%m.%Y - %H:%M:%S", 1),
        ("Heure,Niveau d'oxygène,Pouls,Mouvement", '"%b %d, %Y at %H:%M:%S"', 4),
        ("Time,spo2_avg,hr_avg,Interval", "%Y-%m-%d-%H-%M-%S", 1),
        ("Datum,Uhrzeit,Sauerstoffsättigung,Puls,PI", "%d.%m.%Y,%H:%M:%S", 1),
    ],
)
def test_oximeters(read_lines, headings, stamp, step_s):
    spo2 = 90 + np.arange(200) % 9
    stamps = [(NIGHT + timedelta(seconds=step_s * i)).strftime(stamp) for i in range(200)]
    cells = np.where(np.arange(200) // 10 == 5, "--", spo2.astype(str))
    recording = read_lines(headings, map("{},{},61,{}".format, stamps, cells, spo2 - 78))
    expected = np.repeat(np.where(cells == "--", np.nan, spo2), step_s)
    assert_array_equal(recording.channels["spo2"].samples, expected)
    assert (recording.start, recording.duration_s) == (NIGHT, 200 * step_s)
    assert "5% missing" in recording.description


def test_spo2_that_is_too_slow_or_has_no_clock(read_lines, refusal):
    assert "at most 10 s apart" in refusal("time [s],SpO2", (f"{60 * i},96" for i in range(99)))
    assert "--fs" in refusal("SPO2,PULSE", ["96,60"] * 99)
    assert read_lines("SPO2,PULSE", ["96,60"] * 99, fs=1).duration_s == 99


def test_any_column_can_be_given_any_role(read_lines):
    rows = (f"{i / 10},{i % 7},{i % 5},{90 + i % 3}" for i in range(100))
    channels = read_lines("t,a,b,c", rows, channel={"resp_c": "b", "spo2": "4"}).channels
    assert {name: list(c.samples[5:7]) for name, c in channels.items()} == {
        "resp_c": [0, 1],
        "spo2": [92, 90],
    }


@pytest.mark.parametrize("first", ["1.0,about 75,817", "1.0,,817", "\x1b[32m1.0\x1b[0m,75,817"])
def test_an_odd_cell_in_the_first_row_hides_neither_it_nor_the_headings(read_lines, first):
    rows = (f"{1 + 0.817 * i:.3f},75,817" for i in range(1, 40))
    assert_array_equal(steps_ms(read_lines("time,hr,rr", first, rows)), [817] * 40)


def test_an_odd_first_interval_of_a_list_is_reported(read_lines):
    recording = read_lines("RR (s)", "about 0.9", [0.8, 0.9] * 20)
    assert "line 2, could not be read" in recording.warnings[0]
    assert "'RR (s)'" in recording.description


def test_a_second_clock_is_no_signal(refusal):
    rows = (f"{1.7e9 + i / 130:.3f};{i * 1000 / 130:.3f}" for i in range(500))
    assert "only a rising series" in refusal("phone time;timestamp [ms]", rows)


@pytest.mark.parametrize(
    "layout", ["%Y%m%d%H%M%S", "%H%M%S", "%Y%m%dT%H%M%S", "%a %b %d %H:%M:%S %Y", "%H:%M:%S CET"]
)
def test_more_ways_to_write_a_stamp(read_lines, make_intervals, layout):
    ms = make_intervals(300)
    stamps = (NIGHT + timedelta(milliseconds=int(end)) for end in np.cumsum(ms))
    recording = read_lines("time,rr", map("{},{}".format, (s.strftime(layout) for s in stamps), ms))
    assert_array_equal(steps_ms(recording), ms)
    assert recording.clock.replace(second=0, microsecond=0) == time(22, 41)


def test_times_that_cannot_be_read_are_reported(read_lines):
    assert "'time' could not be read" in read_lines("time,rr", ["late,900"] * 30).warnings[0]


def test_a_heading_that_gives_bluetooth_s_unit(read_lines):
    assert read_lines("RR (1/1024 s)", [1024] * 30).duration_s == 30


def test_a_table_in_long_form_is_refused(refusal):
    rows = (f"{i / 100},{kind},{i % 17}" for i in range(999) for kind in ("ecg", "acc"))
    assert "mixes several series, which its 'type'" in refusal("time,type,value", rows)
    assert "its 'subject'" in refusal("subject,rr", ["1,900"] * 50, ["2,700"] * 50)


def test_a_header_s_date_meets_the_rows_time_of_day(read_lines):
    rows = (f"00:01:{second:02},95" for second in range(5, 50))
    recording = read_lines("Start: 2024-11-05 23:59:58", "time,SpO2", rows)
    assert recording.start == datetime(2024, 11, 6, 0, 1, 5)


def test_intervals_in_samples_need_their_rate(read_lines, refusal):
    assert "--fs" in refusal("RR (samples)", [200, 250] * 20)
    assert_array_equal(
        steps_ms(read_lines("RR (samples)", [200, 250] * 20, fs=250))[:2], [800, 1000]
    )


def test_a_stated_rate_that_is_no_number(refusal):
    assert "sampling rate" in refusal("fs=1e999", (f"{i / 100} {i % 7}" for i in range(99)))


def test_a_header_that_names_another_sensor_needs_the_flag(refusal):
    assert "--kind ecg" in refusal("EMG recording", "fs=100", np.arange(500) * 37 % 101 - 50)
