import numpy as np
import pytest

from apnea_tf.features import compute
from apnea_tf.features.beat_series import (
    FLAG,
    LEVEL,
    NO_BEATS,
    STEP,
    SWING,
    SWING_SIZE,
    BeatSeries,
)
from apnea_tf.features.sensors import SENSOR_OFF, sensor_on
from apnea_tf.recording import Channel, Recording

BARE = BeatSeries(past_minutes=0, future_minutes=0)


def cyclic_beats(minutes, swing):
    times = [0.0]
    while times[-1] < minutes * 60:
        times.append(times[-1] + np.exp(swing * np.sin(2 * np.pi * times[-1] / 60)))
    return np.array(times)


def series(beats, minutes, settings=BARE, **channels):
    return compute(Recording("night", minutes * 60, channels, beats), settings).values


def test_a_steady_heart_gives_only_its_level():
    values = series(np.arange(0, 601, 0.8), 10)
    assert values.shape == (10, 128, 6)
    assert values[..., [SWING, STEP, FLAG]] == pytest.approx(0, abs=1e-5)
    assert values[..., LEVEL] == pytest.approx(1.25 * (np.log(0.8) + 0.1), abs=1e-5)


def test_the_size_of_a_swing_is_kept_apart_from_its_shape():
    small, large = (series(cyclic_beats(12, swing), 12)[6] for swing in (0.06, 0.18))
    assert np.abs(small[:, SWING] - large[:, SWING]).max() < 0.12
    for values, swing in ((small, 0.06), (large, 0.18)):
        size = 2 / np.pi * swing + 0.005
        assert values[:, SWING_SIZE] == pytest.approx(0.5 * (np.log(size) + 3.3), abs=0.02)


def test_a_missed_beat_is_flagged_and_leaves_no_swing():
    values = series(np.delete(np.arange(601.0), 330), 10).reshape(-1, 6)
    flagged_s = (np.flatnonzero(values[:, FLAG] == 1) + 0.5) * 60 / 128
    assert 329 < flagged_s.min() < 329.5 and 330.5 < flagged_s.max() <= 331
    assert values[:, SWING] == pytest.approx(0, abs=1e-5)


def test_gaps_and_padding_have_no_beats():
    values = series(np.r_[0:121.0, 180:301.0], 5, BeatSeries(past_minutes=1, future_minutes=1))
    assert (values == NO_BEATS).all(axis=(1, 2)).tolist() == [1, 0, 0, 1, 0, 0, 1]


@pytest.mark.parametrize("beats", [[], [3.0], [3.0, 50.0]])
def test_too_few_beats_are_no_beats(beats):
    assert (series(np.array(beats), 1) == NO_BEATS).all()


def test_a_minute_does_not_depend_on_beats_more_than_100_s_after_it():
    beats = cyclic_beats(12, 0.1)
    whole = series(beats, 12)[5]
    assert series(beats[beats < 360 + 100], 12)[5] == pytest.approx(whole, abs=1e-6)
    assert series(beats[beats < 360 + 60], 12)[5] != pytest.approx(whole, abs=1e-3)


def test_a_desaturation_lands_in_its_minute_and_a_loose_probe_is_off():
    percent = np.full(600, 96, np.float32)
    percent[200:220] = 90
    percent[420:480] = 0
    settings = BARE.model_copy(update={"sensors": ("spo2",)})
    night = Recording("night", 600, {"spo2": Channel(percent.repeat(8), 8)}, np.arange(601.0))
    values = compute(night, settings).values[..., 6:]
    assert np.flatnonzero(values[..., 0].max(axis=1) > 0.1).tolist() == [3]
    assert values[3, :, 0].max() == pytest.approx(np.log(4) / 1.5 - 0.5)
    assert (values[7] == SENSOR_OFF).all()
    assert np.flatnonzero(~sensor_on(night, settings, 10)).tolist() == [7]


def test_breath_size_ignores_the_belts_unit_and_offset():
    seconds = np.arange(6000) / 10
    belt = np.sin(1.4 * seconds) * np.where((seconds > 310) & (seconds < 340), 0.05, 1)
    settings = BARE.model_copy(update={"sensors": ("resp_a",)})
    first, second = (
        series(np.arange(601.0), 10, settings, resp_a=Channel(samples.astype("f4"), 10))[..., 6]
        for samples in (belt, 4000 - 900 * belt)
    )
    assert first == pytest.approx(second, abs=1e-3)
    assert np.flatnonzero(first.min(axis=1) < -0.3).tolist() == [5]


def test_a_short_gap_is_bridged_and_a_long_one_is_not():
    beats = cyclic_beats(12, 0.1)
    whole = series(beats, 12)[5]
    short, long = (series(beats[(beats < 325) | (beats > 325 + s)], 12)[5] for s in (6, 25))
    assert (short[:, FLAG] == 0).all()
    assert np.abs(short[:, SWING] - whole[:, SWING]).max() < 0.05
    assert (long[:, FLAG] == -1).sum() == pytest.approx(26 * 128 / 60, abs=3)


def test_an_early_beat_and_its_pause_are_replaced():
    beats = np.arange(601.0)
    beats[330] -= 0.2
    assert np.abs(series(beats, 10)[5, :, STEP]).max() > 0.9
    values = series(beats, 10, BARE.model_copy(update={"premature_fraction": 0.12}))[5]
    assert values[:, [SWING, STEP]] == pytest.approx(0, abs=1e-5)
    assert (values[:, FLAG] == 1).sum() == pytest.approx(2 * 128 / 60, abs=1)
