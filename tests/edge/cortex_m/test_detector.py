from dataclasses import replace

import numpy as np
import pytest

from apnea_tf import detect_beats, read_recording, score
from apnea_tf.datasets.render import render_ecg
from apnea_tf.edge.cortex_m.harness import find_beats, play, play_repeatedly
from apnea_tf.edge.cortex_m.inputs import device_samples
from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.quality import minute_faults

MINUTE = 6000
COUNT = np.arange(1000)
BEATS_S = 0.3 + np.cumsum(0.87 + 0.15 * np.sin(COUNT / 9) * np.sin(COUNT / 70))
BEATS_S = BEATS_S[BEATS_S < 719.7]
ECG = render_ecg(BEATS_S, 720)


def recording_of(samples, fs=100):
    ecg = Channel(np.float32(samples), fs)
    return Recording("ecg", ecg.duration_s, {"ecg": ecg})


def reasons(playback):
    return [minute.reason for minute in playback.minutes]


def found_share(found_s, true_s, within_s=0.02):
    return np.mean(np.abs(true_s[:, None] - found_s).min(axis=1) < within_s)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (-1, 0), (1e-6, 0), (-1e6, 0), (200, 32768)])
def test_beats_are_timed_between_samples_at_any_gain(host, gain, offset):
    found_s = find_beats(host, gain * ECG + offset)
    assert len(found_s) == len(BEATS_S)
    assert np.abs(found_s - BEATS_S).max() < 0.005
    assert np.std(np.diff(found_s - BEATS_S)) < 0.001  # whole samples would give 0.004


@pytest.mark.parametrize("per_minute", [32, 200])
def test_slow_and_fast_hearts(host, per_minute):
    beats_s = np.arange(6, 114, 60 / per_minute)
    found_s = find_beats(
        host, render_ecg(np.arange(6 - 600 / per_minute, 125, 60 / per_minute), 120)
    )
    found_s = found_s[(found_s > 5.9) & (found_s < beats_s[-1] + 0.1)]
    np.testing.assert_allclose(found_s, beats_s, atol=0.01)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_change_of_gain_costs_only_seconds(host, factor):
    samples = np.r_[ECG[:MINUTE], factor * ECG[MINUTE:]]
    assert found_share(find_beats(host, samples), BEATS_S[np.abs(BEATS_S - 60) > 3]) == 1


def assert_same_beats(host, ecg):
    """But for the last tenth of a second, which the chip cannot tell from a short gap."""
    ours, theirs = (
        times_s[times_s < ecg.duration_s - 0.2]
        for times_s in (find_beats(host, device_samples(ecg)), detect_beats(ecg.samples, ecg.fs))
    )
    np.testing.assert_allclose(ours, theirs, atol=0.001, rtol=0)


def test_beats_around_gaps_flat_lines_and_rails_are_the_desktops(host):
    ecg = damaged_ecg().channels["ecg"]
    ecg.samples[np.random.default_rng(0).random(len(ecg.samples)) < 0.01] = np.nan
    ecg.samples[200:900] = 10
    assert_same_beats(host, ecg)


@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("apnea-ecg-excerpts/a01_3600s.edf", 1),
        ("user-files/polar_h10_ecg/polar_h10_converted.csv", 1),
        ("mitdb/105.hea", 1),
        ("mitdb/108.hea", -1),
        ("mitdb/203.hea", -1),
    ],
)
def test_real_ecg_gives_the_desktop_beats(host, real_data, name, sign):
    ecg = read_recording(real_data / name).channels["ecg"]
    assert_same_beats(host, replace(ecg, samples=sign * ecg.samples))


RNG = np.random.default_rng(0)
SECONDS = np.arange(2 * MINUTE) / 100
BAD_SIGNALS = {
    "flat": (0.3, "flat"),
    "nan": (np.nan, "no signal"),
    "infinity": (RNG.choice([np.inf, -np.inf], 2 * MINUTE), "no signal"),
    "largest floats": (RNG.choice([3e38, -3e38], 2 * MINUTE), "no signal"),
    "rails": (RNG.choice([-5, 5], 2 * MINUTE), "clipped"),
    "white": (RNG.uniform(-5, 5, 2 * MINUTE), "noise"),
    "huge": (RNG.uniform(-9e14, 9e14, 2 * MINUTE), "noise"),
    "tiny": (RNG.normal(0, 1e-22, 2 * MINUTE), "noise"),
    "drift": (RNG.normal(0, 0.05, 2 * MINUTE).cumsum(), "noise"),
    "sway": (np.sin(7.5 * SECONDS), "noise"),
    "hum": (np.sin(252 * SECONDS) + RNG.normal(0, 0.02, 2 * MINUTE), "noise"),
}


@pytest.mark.parametrize("name", BAD_SIGNALS)
def test_bad_signal_gives_question_marks_and_detection_returns(host, name):
    values, reason = BAD_SIGNALS[name]
    samples = ECG[: 6 * MINUTE].copy()
    samples[2 * MINUTE : 4 * MINUTE] = values
    playback = play(host, recording_of(samples))
    assert reasons(playback) == [None, None, reason, reason, None, None]
    assert [(m.label, m.probability) for m in playback.minutes[2:4]] == [("?", None)] * 2


def damaged_ecg():
    samples = ECG.copy()
    samples[1 * MINUTE + 500 : 1 * MINUTE + 1300] = np.nan  # too short to spoil the minute
    samples[3 * MINUTE + 1000 : 3 * MINUTE + 4500] = np.nan
    samples[5 * MINUTE + 1000 : 5 * MINUTE + 4500] = 0
    samples[7 * MINUTE : 8 * MINUTE] = samples[7 * MINUTE : 8 * MINUTE].clip(-0.05, 0.05)
    random_s = np.cumsum(np.random.default_rng(3).uniform(0.4, 1.6, 80))
    samples[9 * MINUTE : 10 * MINUTE] = render_ecg(random_s, 60)
    return recording_of(samples[:-1234])


def strap_log():
    random_s = 300 + np.cumsum(np.random.default_rng(3).uniform(0.4, 1.6, 80))
    beats_s = np.concatenate(
        [BEATS_S[BEATS_S < 100], BEATS_S[(BEATS_S > 245) & (BEATS_S < 300)], random_s]
    )
    beats_s = np.r_[beats_s, BEATS_S[beats_s[-1] + 0.5 < BEATS_S]]
    return Recording("strap", 750, beat_times_s=np.round(1024 * beats_s) / 1024)


def assert_agrees(minutes, expected, tolerance):
    assert [(m.start_s, m.reason) for m in minutes] == [(m.start_s, m.reason) for m in expected]
    spread = np.ptp([minute.probability for minute in expected if not minute.reason])
    assert spread > 3 * tolerance, "the model is stuck, so the comparison would prove nothing"
    for ours, theirs in zip(minutes, expected, strict=True):
        assert ours.probability == pytest.approx(theirs.probability, abs=tolerance)


def test_ecg_is_scored_as_on_the_desktop(host, bundle):
    expected = score(damaged_ecg(), bundle).minutes
    assert len({minute.reason for minute in expected}) == 5
    assert_agrees(play(host, damaged_ecg()).minutes, expected, tolerance=0.02)


def test_beats_are_scored_as_on_the_desktop(host, bundle):
    expected = score(strap_log(), bundle).minutes
    assert {minute.reason for minute in expected} == {None, "no signal", "implausible beats"}
    assert_agrees(play(host, strap_log()).minutes, expected, tolerance=0.02)  # one output count


def test_the_label_follows_the_calibrated_threshold(host, bundle):
    rr_s = 1 + 0.3 * np.sin(np.arange(9000) / 11) * np.sin(np.arange(9000) / 500)
    recording = Recording("long", 8000, beat_times_s=np.cumsum(rr_s)[:7990])
    minutes = play(host, recording).minutes
    assert {minute.label for minute in minutes} == {"A", "N"}
    assert all((m.label == "A") == (m.probability >= bundle.manifest.threshold) for m in minutes)


def test_quality_of_real_beats_is_judged_as_on_the_desktop(host, real_data):
    from apnea_tf.datasets import open_cohort

    poor = next(record for record in open_cohort("ucddb", real_data) if record.name == "ucddb006")
    night = poor.load()
    expected = minute_faults(night, night.beat_times_s)
    assert 0.02 < np.mean([fault is not None for fault in expected]) < 0.98
    assert np.mean(np.equal(reasons(play(host, night)), expected)) >= 0.99


def test_a_burst_of_beats_does_not_overrun_the_buffer(host):
    beats_s = np.r_[np.arange(0, 60, 0.01), np.arange(60, 181)]
    playback = play(host, Recording("burst", 180, beat_times_s=beats_s))
    assert reasons(playback)[0] is not None
    assert reasons(playback)[1:] == [None, None]


@pytest.mark.parametrize(("samples", "minutes"), [(1, 0), (5999, 0), (6000, 1), (11_999, 1)])
def test_finish_gives_the_whole_minutes(host, samples, minutes):
    assert reasons(play(host, recording_of(ECG[:samples]))) == [None] * minutes


@pytest.mark.parametrize("minute", [ECG[:MINUTE], np.zeros(MINUTE)], ids=["ecg", "flat"])
def test_minutes_come_within_the_stated_delay(host, minute):
    delay_s = play(host, recording_of(minute)).delay_s
    assert delay_s == 2 * 60 + 132
    assert len(play_repeatedly(host, minute, 10)) == (600 - delay_s) // 60


def test_nothing_changes_when_the_clock_and_the_counters_wrap(host):
    minutes = play_repeatedly(host, ECG[:MINUTE], 48 * 60)[10:]
    assert minutes[0].label != "?"
    assert minutes == [replace(minutes[0], start_s=60 * i) for i in range(10, 48 * 60 - 5)]


def test_a_night_after_two_days_of_silence_is_scored_as_the_first(host):
    first_s = BEATS_S[BEATS_S < 600]
    later = int((first_s[-1] - first_s[0] + 2**32 / 25_600) // 60) + 1
    beats_s = np.r_[first_s, first_s + 60 * later]
    minutes = play(host, Recording("two", 60 * later + 600, beat_times_s=beats_s)).minutes
    assert [m.probability for m in minutes[later:]] == [m.probability for m in minutes[:10]]
    assert {m.reason for m in minutes[10:later]} == {"no signal"}


@pytest.mark.parametrize("recording", [damaged_ecg, strap_log])
def test_the_chip_equals_the_host(host, image, recording):
    assert play(image, recording()).minutes == play(host, recording()).minutes


@pytest.mark.parametrize("fs", [64, 130.04, 512])
def test_other_rates_are_resampled(host, fs):
    ecg = Channel(render_ecg(BEATS_S, 120, fs), fs)
    found_s = find_beats(host, device_samples(ecg))
    assert found_share(found_s, BEATS_S[BEATS_S < 119.7], within_s=0.006) == 1
