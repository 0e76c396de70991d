"""Lists with no heading or clock to lean on, and files whose first rows are not like the rest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apnea_tf import read_recording

TIMES_S = np.arange(18_000) / 100


@pytest.fixture(scope="module")
def counts(make_ecg):
    """An ECG from a converter that rests where intervals in milliseconds do."""
    return np.round(1000 + 200 * make_ecg(TIMES_S)).astype(int)


@pytest.mark.parametrize("spread", [0, 20])
def test_an_ecg_that_opens_with_its_leads_off_is_not_taken_for_intervals(refusal, counts, spread):
    opening = np.random.default_rng(0).normal(1023, spread, 4000).astype(int)
    assert "Pass --kind rr, or for an ECG --fs" in refusal(opening, counts[4000:])


def test_severe_apnea_in_the_first_hour_is_not_taken_for_an_ecg(read_lines, real_data):
    beats_s = read_recording(real_data / "apnea-ecg" / "a03.qrs").beat_times_s
    recording = read_lines(np.round(1000 * np.diff(beats_s)).astype(int))
    assert_allclose(recording.beat_times_s, beats_s - beats_s[0], atol=1e-6)


def test_intervals_that_are_given_a_rate_say_what_to_pass(read_lines, make_intervals, counts):
    (warning,) = read_lines(make_intervals(1000), fs=100).warnings
    assert "--kind rr" in warning
    assert read_lines(make_intervals(1000), fs=100, kind="ecg").warnings == ()
    assert read_lines(counts, fs=100).warnings == ()


def test_an_ecg_is_not_read_as_intervals_on_request_unless_it_is_headed_so(
    read_lines, refusal, counts
):
    assert "looks like an ECG" in refusal(counts, kind="rr")
    assert read_lines("RR", counts).duration_s == pytest.approx(counts.sum() / 1000)


def test_heart_rate_with_a_few_wild_values_is_refused_as_heart_rate(refusal, make_intervals):
    assert "heart rate without beats" in refusal(60_000 // make_intervals(1000), [255, 8])


@pytest.mark.parametrize("first", ["8x2", "1.2.3", "\xff12", "--3"])
def test_a_damaged_first_row_is_reported(read_lines, make_intervals, first):
    recording = read_lines(first, make_intervals(100))
    assert len(recording.beat_times_s) == 101
    (warning,) = recording.warnings
    assert "line 1, could not be read" in warning


@pytest.mark.parametrize("above", ["2024-03-09 23:58", "A0", "# 1", "night 2", "12 March"])
def test_a_title_is_no_damaged_row(read_lines, make_intervals, above):
    assert read_lines(above, make_intervals(100)).warnings == ()


@pytest.mark.parametrize("junk", ["8#2", "nan", "950940", "9501010", "1710000000000"])
def test_a_garbled_interval_does_not_shift_later_beats(read_lines, junk):
    recording = read_lines([950] * 50, junk, [950] * 50)
    assert_allclose(recording.beat_times_s, 0.95 * np.delete(np.arange(102), 51))
    assert "1 interval(s) are missing or garbled" in recording.warnings[-1]


def test_a_long_interval_is_a_dropout_and_is_reported(read_lines):
    recording = read_lines([950] * 50, "300000", [950] * 50)
    assert recording.duration_s == pytest.approx(395)
    assert "dropouts, 300.0 s" in recording.warnings[0]


def test_a_resampled_tachogram_is_refused_without_a_unit_too(refusal, make_intervals):
    rows = map("{},{}".format, np.arange(1000) / 4, make_intervals(1000))
    assert "does not list every beat" in refusal("time,rr", rows)


@pytest.mark.parametrize("first", [0, 6000])
def test_lines_that_say_leads_off_keep_their_time(read_lines, counts, first):
    off = (np.arange(len(counts)) - first) // 4000 == 0
    recording = read_lines(np.where(off, "Leads off!", counts.astype(str)), fs=100)
    assert_array_equal(recording.channels["ecg"].samples, np.where(off, np.nan, counts))


@pytest.mark.parametrize("heading", [[], ["time,ecg"], ["time,value"]])
def test_a_column_that_is_empty_for_its_first_thousands_of_rows(read_lines, counts, heading):
    cells = np.where(TIMES_S < 40, "", counts.astype(str))
    ecg = read_lines(heading, map("{},{}".format, TIMES_S, cells)).channels["ecg"]
    assert ecg.fs == 100
    assert_array_equal(ecg.samples, np.where(TIMES_S < 40, np.nan, counts))


@pytest.mark.parametrize("setting", ["sampling_rate_ecg: 250", "Fréquence: 250 Hz", "SR=250"])
def test_more_ways_to_state_the_rate(read_lines, counts, setting):
    assert read_lines(setting, counts[:1000]).channels["ecg"].fs == 250


def test_time_in_hours(read_lines, counts):
    rows = map("{:.10f},{}".format, TIMES_S[:1000] / 3600, counts)
    assert read_lines("time (h),ecg", rows).channels["ecg"].fs == 100


def test_a_lead_that_is_off_throughout_is_still_an_ecg(read_lines):
    for recording in (
        read_lines(["nan"] * 600, kind="ecg", fs=100),
        read_lines("ECG", ["!"] * 600, fs=100),
    ):
        assert np.isnan(recording.channels["ecg"].samples).sum() == 600
