import numpy as np
import pytest

from apnea_tf.features.causal_sensors import HOLD_S, causal_pairs
from apnea_tf.recording import Channel
from apnea_tf.signals.seconds import each_second


def breathing(seconds, fs=1):
    return np.sin(2 * np.pi * np.arange(seconds * fs) / fs / 4 + 0.7)


def test_a_fall_of_three_points_is_half_way_down():
    percent = np.r_[np.full(300, 96.0), np.full(10, 93.0)]
    pairs = causal_pairs(percent, "spo2")
    assert pairs[299] == pytest.approx([0, 0])
    assert pairs[300:] == pytest.approx(np.full((10, 2), -0.5))


def test_a_halved_breath_reads_alike_in_any_unit_and_polarity():
    belt = breathing(330) * np.r_[np.ones(300), np.full(30, 0.5)]
    pairs = causal_pairs(belt, "resp_a")
    assert causal_pairs(4000 - 900 * belt, "resp_a")[20:] == pytest.approx(pairs[20:])
    assert pairs[309, 0] == pytest.approx(np.log(0.52) / (1 - np.log(0.52)))


def test_no_second_depends_on_a_later_one():
    belt = np.random.default_rng(0).normal(size=400)
    np.testing.assert_array_equal(
        causal_pairs(belt[:255], "resp_n"), causal_pairs(belt, "resp_n")[:255]
    )


def test_a_short_dropout_holds_and_a_long_one_is_off():
    percent = np.full(400, 95.0)
    percent[200:260] = np.nan
    off = np.flatnonzero(np.isnan(causal_pairs(percent, "spo2")[10:, 0])) + 10
    assert off.tolist() == list(range(200 + HOLD_S, 260))


@pytest.mark.parametrize("fs", [8, 25, 100])
def test_a_heartbeat_on_a_belt_is_not_folded_onto_the_breath(fs):
    heartbeat = np.sin(2 * np.pi * 1.1 * np.arange(120 * fs) / fs)
    breath, beat = (
        each_second(Channel(samples.astype("f4"), fs), "resp_c")[2:-2]
        for samples in (breathing(120, fs), heartbeat)
    )
    assert breath == pytest.approx(0.81 * breathing(120)[2:-2], abs=0.01)
    assert np.abs(beat).max() < 0.02


def test_impossible_saturations_are_lost():
    percent = np.array([96, 0, 127, 95], "f4")
    np.testing.assert_array_equal(
        each_second(Channel(percent, 1), "spo2"), [96, np.nan, np.nan, 95]
    )
