"""With the shipped models: a sensor that measures nothing must not pass for a healthy night."""

from dataclasses import replace

import numpy as np
import pytest

from apnea_tf import Channel, score
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE
from apnea_tf.signals.dead_sensors import without_dead_sensors

RNG = np.random.default_rng(0)
SECONDS = 120 * 60


@pytest.fixture(scope="module")
def severe():
    return simulate_night(0, minutes=120, apnea_share=0.7, wanted=())


def with_sensor(recording, name, samples):
    channel = Channel(np.float32(samples), len(samples) / SECONDS)
    return replace(recording, channels={name: channel})


@pytest.mark.parametrize(
    ("name", "samples"),
    [("spo2", np.full(SECONDS, 97)), ("resp_n", RNG.integers(-1, 2, 25 * SECONDS))],
)
def test_heartbeats_alone_score_beside_a_frozen_or_noisy_sensor(severe, name, samples):
    night = score(with_sensor(severe, name, samples))
    assert (night.bundle.name, night.summary.reading) == (DEFAULT_BUNDLE, "many")
    assert night.minutes == score(severe).minutes


def test_a_calm_sensor_against_a_troubled_heart_gives_no_reading(severe):
    calm = np.sin(1.5 * np.arange(SECONDS))
    night = score(with_sensor(severe, "resp_c", calm))
    assert night.no_reading_because == "the sensor and the heartbeats disagree"
    assert any("only 8 nights" in warning for warning in night.warnings)


def test_only_the_frozen_stretch_is_lost(severe):
    percent = 96.0 + np.arange(SECONDS) // 600 % 2
    percent[1200:2400] = 90
    kept = without_dead_sensors(with_sensor(severe, "spo2", percent.repeat(8)))
    lost = np.flatnonzero(np.isnan(kept.channels["spo2"].samples))
    assert lost.tolist() == list(range(8 * 1200, 8 * 2400))


def test_real_sensors_are_kept_and_used(real_data):
    records = [r for r in open_cohort("apnea-ecg", real_data) if "spo2" in r.channels]
    assert len(records) == 8
    for record in records:
        recording = record.load(record.channels - {"ecg"})
        for name, channel in without_dead_sensors(recording).channels.items():
            samples = recording.channels[name].samples
            was_on = samples > 40 if name == "spo2" else np.isfinite(samples)
            assert np.isnan(channel.samples[was_on]).mean() < 0.01
        night = score(recording)
        assert (night.bundle.name, night.no_reading_because) == ("beat_tcn_spo2", None)
