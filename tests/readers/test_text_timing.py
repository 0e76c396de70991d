"""Every row lands at its time, whatever goes wrong with the stamps."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def rows(times, values, digits=6):
    return [f"{time:.{digits}f},{value}" for time, value in zip(times, values, strict=True)]


def places(recording):
    """Where each row landed, in seconds, for rows whose value is their number."""
    ecg = recording.channels["ecg"]
    landed = np.flatnonzero(np.isfinite(ecg.samples))
    return ecg.samples[landed], landed / ecg.fs


@pytest.mark.parametrize("fs", [100, 128, 130.16, 360, 512, 750, 1000, 2000])
def test_stamps_rounded_to_milliseconds_give_the_rate(read_lines, fs):
    count = int(20 * fs)
    ecg = read_lines("time,ecg", rows(np.arange(count) / fs, range(count), 3)).channels["ecg"]
    assert ecg.fs == pytest.approx(fs, rel=1e-4)
    assert_array_equal(ecg.samples, np.arange(count))


@pytest.mark.parametrize(("packet", "jitter_s"), [(1, 0), (1, 0.002), (16, 0.02), (73, 0.08)])
@pytest.mark.parametrize("seed", range(3))
def test_dropouts_do_not_shift_later_samples(read_lines, packet, jitter_s, seed):
    rng = np.random.default_rng(seed)
    numbers = np.arange(130 * 120 // packet * packet).reshape(-1, packet)
    stamps = numbers[:, -1] / 130 + rng.uniform(0, jitter_s, len(numbers))
    kept = ((stamps < 30) | (stamps > 71.3)) & ((stamps < 100) | (stamps > 101.2))
    numbers = numbers[kept].ravel()
    recording = read_lines("time,ecg", rows(np.repeat(stamps[kept], packet), numbers))
    values, times_s = places(recording)
    assert_array_equal(values, numbers)
    assert_allclose(times_s, numbers / 130, atol=0.008 + jitter_s / 2)
    assert "2 gap(s)" in recording.warnings[0]


def test_stamps_counted_back_from_each_packet_s_arrival(read_lines):
    numbers = np.delete(np.arange(73 * 200), range(73 * 90, 73 * 100))
    delays_s = np.random.default_rng(0).uniform(0, 0.1, 200)[numbers // 73]
    recording = read_lines("time,ecg", rows(numbers / 130 + delays_s, numbers, 3))
    values, times_s = places(recording)
    assert_array_equal(values, numbers)
    assert_allclose(times_s, numbers / 130, atol=0.06)
    assert "1 gap(s)" in recording.warnings[0]


def test_a_stall_that_the_radio_catches_up_on_is_no_gap(read_lines):
    numbers = np.arange(12_000)
    stamps = (numbers // 20 + 1) / 5
    stamps[(stamps > 50) & (stamps < 54)] = 54
    recording = read_lines("time,ecg", rows(stamps, numbers))
    assert recording.channels["ecg"].fs == pytest.approx(100, rel=1e-3)
    assert_array_equal(recording.channels["ecg"].samples, numbers)


def test_a_log_that_is_mostly_gaps(read_lines):
    numbers = np.flatnonzero(np.arange(30_000) % 2000 < 300)
    values, times_s = places(read_lines("time,ecg", rows(numbers / 100, numbers)))
    assert_array_equal(values, numbers)
    assert_allclose(times_s, numbers / 100)


def test_uneven_sampling_is_interpolated_at_its_stamps(read_lines):
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.003, 0.012, 8000))
    times_s[5000:] += 7
    times_s -= times_s[0]
    values, landed_s = places(read_lines("time,ecg", rows(times_s, times_s)))
    assert_allclose(values, landed_s, atol=0.005)
    assert np.diff(landed_s).max() == pytest.approx(7, abs=0.03)


def test_a_rate_that_changes_is_followed(read_lines):
    times_s = np.cumsum([0] + [0.005] * 12_000 + [0.0052] * 12_000)
    values, landed_s = places(read_lines("time,ecg", rows(times_s, times_s)))
    assert_allclose(values, landed_s, atol=0.1)


def test_a_counter_shows_lost_samples(read_lines):
    numbers = np.delete(np.arange(2000), range(700, 709))
    recording = read_lines("nSeq,ecg", (f"{n % 16},{n}" for n in numbers), fs=100)
    assert_allclose(places(recording)[1], numbers / 100)


@pytest.mark.parametrize("stray", [0.5, 99_999])
def test_one_garbled_stamp_moves_nothing(read_lines, stray):
    times_s = 100 + np.arange(2000) / 100
    times_s[900] = stray
    ecg = read_lines("time,ecg", rows(times_s, range(2000))).channels["ecg"]
    assert ecg.fs == 100
    assert_array_equal(ecg.samples, np.arange(2000))


def test_a_clock_that_is_reset_is_refused_unless_another_runs_on(read_lines, refusal):
    times_s = np.arange(6000) / 100
    assert "backwards by 40 s at row 4,001" in refusal("time,ecg", rows(times_s % 40, range(6000)))
    lines = (f"{t % 40 * 1000:.0f},{1.7e9 + t:.2f},{t}" for t in times_s)
    assert read_lines("sensor time [ms],phone time,ecg", lines).duration_s == 60


def test_newest_first(read_lines):
    lines = rows(np.arange(500) / 100, range(500))[::-1]
    assert_array_equal(read_lines("time,ecg", lines).channels["ecg"].samples, np.arange(500))


def test_rates_that_disagree(read_lines, refusal):
    table = ["time [s],ecg", *rows(np.arange(500) / 100, range(500))]
    assert "shows 100 Hz, not the 250 Hz of --fs" in refusal(table, fs=250)
    assert "say which is right with --fs" in refusal("fs: 250", table)
    for fs in (100, 250):
        assert read_lines("fs: 250", table, fs=fs).channels["ecg"].fs == fs


def test_stamps_of_whole_minutes_need_a_rate(read_lines, refusal):
    table = ["time,ecg", *(f"19/03/2024 23:{10 + i // 6000},{i % 9}" for i in range(13_000))]
    assert "--fs" in refusal(table)
    assert read_lines(table, fs=100).duration_s == 130


def test_a_stamp_years_away_is_refused_before_a_grid_is_made(refusal):
    times_s = np.arange(500) / 100
    times_s[300:] += 1e8
    assert "the limit is 31 days" in refusal("time [s],ecg", rows(times_s, range(500)))


@pytest.mark.parametrize("delay_s", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_dropouts_do_not_shift_later_beats(read_lines, make_intervals, delay_s, seed):
    intervals = make_intervals(1500, seed)
    ends_s = np.cumsum(intervals) / 1000
    stamps = ends_s + np.random.default_rng(seed).uniform(0, delay_s, 1500)
    kept = np.delete(np.arange(1500), [*range(200, 500), *range(800, 806), *range(1200, 1300)])
    recording = read_lines("time,rr", rows(np.sort(stamps)[kept], intervals[kept]))
    expected_s = np.unique(np.round([*ends_s[kept], *(ends_s - intervals / 1000)[kept]], 3))
    assert_allclose(recording.beat_times_s, expected_s, atol=1e-6 + delay_s / 2)
    sound = np.diff(expected_s) < 2
    assert_allclose(np.diff(recording.beat_times_s)[sound], np.diff(expected_s)[sound])
    assert "3 dropout(s)" in recording.warnings[0]


def test_single_lost_beats_do_not_add_up(read_lines, make_intervals):
    intervals = make_intervals(3000)
    ends_s, kept = np.cumsum(intervals) / 1000, np.arange(3000) % 40 != 20
    recording = read_lines("time,rr", rows(np.ceil(ends_s[kept]), intervals[kept]))
    assert recording.duration_s == pytest.approx(ends_s[-1], abs=6)


def test_stamps_of_whole_minutes_still_show_a_long_dropout(read_lines, make_intervals):
    intervals = make_intervals(1000)
    ends_s = np.cumsum(intervals) / 1000 + 600 * (np.arange(1000) >= 500)
    recording = read_lines("time [s],rr", rows(ends_s // 60 * 60, intervals))
    assert recording.duration_s == pytest.approx(ends_s[-1], abs=2)


def test_rows_that_were_logged_twice(read_lines, make_intervals):
    intervals = make_intervals(1000)
    table = np.repeat(rows(np.cumsum(intervals) / 1000, intervals), 1 + (np.arange(1000) % 42 == 0))
    assert_allclose(np.diff(read_lines("time,rr", table).beat_times_s), intervals / 1000)


def test_intervals_in_bluetooth_ticks(read_lines, make_intervals):
    ticks = make_intervals(1000)
    recording = read_lines("time,rr", rows(np.ceil(np.cumsum(ticks) / 1024), ticks))
    assert_allclose(np.diff(recording.beat_times_s), ticks / 1024)


@pytest.mark.parametrize("step_s", [0.25, 30])
def test_intervals_sampled_on_a_tick_are_not_beats(refusal, make_intervals, step_s):
    table = rows(np.arange(1000) * step_s, make_intervals(1000))
    assert "does not list every beat" in refusal("time [s],rr", table)


@pytest.mark.parametrize(
    ("start", "layout", "known"),
    [
        (datetime(2024, 3, 1, 23, 58), "%H:%M:%S", False),
        (datetime(2024, 3, 1, 23, 58), "%d/%m/%Y %H:%M:%S", True),
        (datetime(2024, 3, 1, 23, 58), "%m/%d/%y %H:%M:%S", True),
        (datetime(2024, 3, 1, 23, 58), "2024-03-01,%H:%M:%S", True),
        (datetime(2024, 3, 1, 22, 58), "%m/%d/%Y %H:%M:%S", False),
    ],
)
def test_midnight_and_the_order_of_dates(read_lines, make_intervals, start, layout, known):
    intervals = make_intervals(300)
    ends_s = np.cumsum(intervals) / 1000
    stamps = [(start + timedelta(seconds=end)).strftime(layout) for end in ends_s]
    recording = read_lines(map("{},{}".format, stamps, intervals))
    assert_allclose(recording.beat_times_s[1:], ends_s)
    assert abs(recording.start - start) < timedelta(seconds=1) if known else recording.start is None


@pytest.mark.parametrize("zones", [("", ""), ("+02:00", "+01:00")])
def test_the_end_of_summer_time(read_lines, make_intervals, zones):
    intervals = make_intervals(300)
    ends_s = np.cumsum(intervals) / 1000
    moments = [datetime(2024, 10, 27, 2, 58) + timedelta(seconds=end) for end in ends_s]
    stamps = [moment.replace(hour=2).isoformat() + zones[moment.hour - 2] for moment in moments]
    recording = read_lines("time,rr", map("{},{}".format, stamps, intervals))
    assert_allclose(recording.beat_times_s[1:], ends_s)


@pytest.mark.parametrize("seed", range(3))
def test_short_runs_under_whole_second_stamps_each_keep_their_place(
    read_lines, make_intervals, seed
):
    rng = np.random.default_rng(seed)
    intervals = make_intervals(3000, seed)
    ends_s = np.cumsum(intervals) / 1000
    lengths = np.column_stack([rng.choice([2, 5, 25, 25], 200), rng.integers(6, 12, 200)]).ravel()
    kept = np.repeat(np.arange(400) % 2 == 0, lengths)[:3000]
    recording = read_lines("time,rr", rows(np.floor(ends_s[kept]), intervals[kept]))
    expected_s = np.unique(np.round([*ends_s[kept], *(ends_s - intervals / 1000)[kept]], 3))
    assert_allclose(recording.beat_times_s, expected_s, atol=1)
    steps_s = np.diff(recording.beat_times_s)
    assert_allclose(steps_s[steps_s < 2.5], intervals[kept] / 1000)


def test_one_interval_kept_of_each_second_s_is_refused(refusal, make_intervals):
    intervals = make_intervals(2000, mean=960)
    seconds, firsts = np.unique(np.ceil(np.cumsum(intervals) / 1000), return_index=True)
    assert "does not list every beat" in refusal(
        "time,rr", rows(np.arange(len(seconds)) + 0.01 * (seconds % 3), intervals[firsts])
    )
