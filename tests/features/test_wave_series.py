from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.features import WaveSeries, compute
from apnea_tf.features.wave_series import MEMORY_MINUTES, OFF, POINTS_PER_MINUTE, SILENT
from apnea_tf.recording import Channel, Recording

BARE = WaveSeries(past_minutes=0, future_minutes=0, sensors=("resp_c",))
NIGHT = simulate_night(0, 10)


def series(**channels):
    night = replace(NIGHT, channels={**NIGHT.channels, **channels})
    return compute(night, BARE).values.reshape(-1, 4)


def altered(change):
    return {name: change(NIGHT.channels[name]) for name in ("ecg", "resp_c")}


def test_a_steady_sine_has_the_size_that_the_definition_gives():
    time_s = np.arange(60_000) / 100
    belt = Channel(np.float32(np.sin(2 * np.pi * 0.2 * time_s)), 100)
    # A sine's peak power is twice its mean.
    assert series(resp_c=belt)[-1200:, 3].max() == pytest.approx(-0.5 + 1.5 / 32**0.25, abs=0.005)


def test_the_ecg_alone_shows_when_the_chest_is_still():
    night = simulate_night(1, 30, apnea_share=0.9)
    from_ecg, from_belt = compute(night, BARE).values[1:, :, 2:].reshape(-1, 100, 2).mean(axis=1).T
    assert np.corrcoef(from_ecg, from_belt)[0, 1] > 0.8


def test_unit_offset_and_polarity_change_nothing():
    other = altered(lambda one: replace(one, samples=2048 - 700 * one.samples))
    np.testing.assert_allclose(series(**other), series(), atol=0.01)


def test_a_faster_rate_with_hum_gives_the_same_series():
    def faster(channel):
        samples = resample_poly(channel.samples, round(500 / channel.fs), 1)
        hum = 0.1 * np.sin(2 * np.pi * 60 * np.arange(len(samples)) / 500)
        return Channel(np.float32(samples + hum), 500)

    difference = series(**altered(faster)) - series()
    assert np.abs(difference[:, :3]).mean() < 0.001
    # A slow belt's samples are held, which delays its breaths by a point.
    assert np.abs(difference[:, 3].reshape(-1, 100).mean(axis=1)).mean() < 0.01


def test_nothing_later_and_nothing_long_past_bears_on_a_minute():
    first, last = 8 - MEMORY_MINUTES, 9
    part = altered(
        lambda c: replace(c, samples=c.samples[int(first * 60 * c.fs) : int(last * 60 * c.fs)])
    )
    alone = compute(Recording("part", 60 * (last - first), part), BARE).values[-1]
    np.testing.assert_allclose(alone, series().reshape(10, -1, 4)[8], atol=1e-4)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.3])
@pytest.mark.parametrize(("name", "column", "fs"), [("ecg", 0, 130), ("resp_c", 3, 8)])
def test_a_lost_or_flat_stretch_is_off_and_costs_only_its_own_time(name, column, fs, value):
    channel = NIGHT.channels[name]
    samples = np.float32(resample_poly(channel.samples, fs, round(channel.fs)))
    whole = series(**{name: Channel(samples.copy(), fs)})[:, column].reshape(10, -1)
    samples[205 * fs : 305 * fs] = value
    minutes = series(**{name: Channel(samples, fs)})[:, column].reshape(10, -1)
    assert (minutes[4] == OFF).all()
    assert minutes[6:].min() >= SILENT
    assert np.abs(minutes[6:] - whole[6:]).mean() < 0.05


def test_an_absent_sensor_and_the_padding_are_off():
    night = replace(NIGHT, channels={"ecg": NIGHT.channels["ecg"]})
    values = compute(night, WaveSeries(sensors=("resp_n",))).values
    assert values.shape == (6 + 10 + 2, POINTS_PER_MINUTE, 4)
    assert (values[..., 3] == OFF).all()
    assert (values[:6] == OFF).all()
    assert (values[-2:] == OFF).all()
    assert (values[7:-2, :, :3] >= SILENT).all()
