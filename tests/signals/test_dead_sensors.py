"""Sensors that give numbers but measure nothing, and working ones that must be kept."""

import numpy as np
import pytest

from apnea_tf import Channel, Recording
from apnea_tf.datasets import open_cohort
from apnea_tf.signals.dead_sensors import DOUBT_MINUTES, check_sensor, without_dead_sensors

SECONDS = np.arange(60 * 60)


def noise(size=1.0, count=3600):
    return np.random.default_rng(0).normal(0, size, count)


def belt(first_s=0, stop_s=0, gain=1.0):
    inside = (first_s <= SECONDS) & (stop_s > SECONDS)
    return np.sin(1.5 * SECONDS) * np.where(inside, gain, 1) + noise(0.02)


def faults(values, name="resp_c", fs=1.0):
    found = check_sensor(Channel(np.float32(values), fs), name).faults[:60]
    return {minute: str(fault) for minute, fault in enumerate(found) if fault}


@pytest.mark.parametrize("seconds", [20, 60, 100])
def test_an_apnea_is_not_lost_signal(seconds):
    assert faults(belt(1205, 1205 + seconds, 0.0)) == {}


@pytest.mark.parametrize("first_s", [1200, 1231, 1259])
def test_a_slack_belt_is_lost_from_its_first_minute_and_comes_back(first_s):
    found = faults(belt(first_s, 2400, 0.0))
    assert found[20] == "slack"
    assert set(range(20, 40)) <= found.keys() <= set(range(18, 45))


def test_a_belt_that_shifts_but_still_breathes_is_lost_only_for_a_while():
    assert {20, 21, 22} <= faults(belt(1200, 3600, 0.2)).keys() <= set(range(18, 28))


@pytest.mark.parametrize("seconds", [8, 20])
def test_dropouts_that_come_like_apneas_are_lost_signal(seconds):
    found = faults(np.where(seconds > SECONDS % 45, 0, belt()))
    assert found == dict.fromkeys(range(60), "flat")


def test_an_oximeter_that_fades_out_is_not_a_desaturation():
    percent = np.where((SECONDS >= 600) & (SECONDS < 630), 0, 96 + SECONDS // 90 % 2)
    assert faults(np.convolve(percent, np.ones(8) / 8)[:3600], "spo2")[10] == "jumps"


@pytest.mark.parametrize(
    ("values", "fs"), [(noise(), 1), (noise(count=90_000), 25), (noise().cumsum(), 1)]
)
def test_noise_is_not_breathing(values, fs):
    # By chance, about one minute of noise in a thousand passes.
    assert list(faults(values, fs=fs).values()).count("noise") >= 59


def test_an_oximeter_is_left_out_where_it_freezes_scatters_or_jumps():
    working = 96.0 + SECONDS // 600 % 2 - (SECONDS < 60)
    assert faults(working, "spo2") == {}
    assert faults(np.where(SECONDS == 1000, 70, working), "spo2") == {16: "jumps"}
    assert faults(np.rint(94 + noise(2)), "spo2") == dict.fromkeys(range(60), "noise")
    frozen = np.where(SECONDS < 1200, working, 90)
    assert faults(frozen, "spo2") == dict.fromkeys(range(37, 60), "flat")


def test_a_verdict_is_final_once_the_minutes_of_doubt_have_passed():
    values = belt(1200, 2400, 0.0)
    whole = check_sensor(Channel(np.float32(values), 1), "resp_a")
    for minutes in range(15, 50):
        part = check_sensor(Channel(np.float32(values[: 60 * minutes]), 1), "resp_a")
        np.testing.assert_array_equal(part.values, whole.values[: 60 * minutes])
        final = minutes - DOUBT_MINUTES
        assert part.faults[:final].tolist() == whole.faults[:final].tolist()


def test_a_recording_loses_only_the_dead_minutes_at_its_own_rate():
    percent = np.where(SECONDS == 1000, 70, 96 + SECONDS // 90 % 2).repeat(8)
    percent[8000:8032] = 50
    recording = Recording("night", 3600, {"spo2": Channel(np.float32(percent), 8)})
    lost = np.flatnonzero(np.isnan(without_dead_sensors(recording).channels["spo2"].samples))
    assert lost.tolist() == list(range(8 * 960, 8 * 1020))


def test_real_sensors_are_kept(real_data):
    records = [r for r in open_cohort("apnea-ecg", real_data) if "spo2" in r.channels]
    assert len(records) == 8
    nights = [record.load(record.channels - {"ecg"}).channels for record in records]
    # The oximeter of a04 glitches all night.
    for name, most in {"resp_a": 0.02, "resp_c": 0.01, "resp_n": 0.01, "spo2": 0.03}.items():
        found = np.concatenate([check_sensor(night[name], name).faults for night in nights])
        assert np.mean(found != "") < most, name
