import numpy as np
import pytest

from apnea_tf.datasets.simulate import simulate_night, simulated_cohort
from apnea_tf.features import Frames, WaveSeries, compute
from apnea_tf.features.cache import PreparedNight
from apnea_tf.features.wave_series import OFF, POINTS_PER_MINUTE, SILENT
from apnea_tf.training.pipeline.labelled_steps import select
from apnea_tf.training.pipeline.wave_crops import wave_crop_batches, with_swings_scaled
from apnea_tf.training.spec.crop_settings import CropSettings

FEATURES = WaveSeries(past_minutes=2, future_minutes=1, sensors=("resp_n",))


def batch(**settings):
    """Apnea minutes are silent. Those from 30 on are another fold's, and 1 in the last channel."""
    labels = np.random.default_rng(0).integers(2, size=40).astype(np.int8)
    values = np.full((43, POINTS_PER_MINUTE, 4), OFF, np.float32)
    values[2:-1] = np.where(labels, SILENT, 0.2)[:, None, None]
    values[32:-1, :, 3] = 1
    night = PreparedNight(simulated_cohort()[0], Frames(values, 2, 1), labels)
    examples = select(FEATURES, [night], [np.arange(40) < 30])
    return next(wave_crop_batches(examples, CropSettings(minutes=6, **settings), 40, seed=0))


def test_labels_stay_with_their_minutes_and_no_other_fold_s_minute_has_weight():
    series, labels, weights = batch(warp=0.3, gain=0, sensor_off=0, gaps=0)
    middles = series.reshape(40, 9, -1, 4)[:, 2:-1, POINTS_PER_MINUTE // 2, 3]
    assert 0.5 < weights.mean() < 1
    expected = np.where(labels[..., 0], SILENT, 0.2)
    np.testing.assert_allclose(middles[weights > 0], expected[weights > 0], atol=1e-6)


def test_a_point_is_either_off_or_in_range_and_the_ecg_is_never_taken_away():
    series, _, _ = batch(gain=1, sensor_off=1, gaps=1)
    assert ((series == OFF) | ((series >= SILENT) & (series <= 1))).all()
    assert (series[..., 3] == OFF).all()
    assert (series[..., 0] > OFF).any(axis=1).all()


@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_heart_rate_swings_are_scaled_and_the_mean_rate_is_kept(factor):
    night = simulate_night(0, 20, apnea_share=0.9, wanted={"ecg"})
    qrs = compute(night, WaveSeries(past_minutes=0, future_minutes=0)).values[..., 0].ravel()
    points = np.arange(len(qrs), dtype=np.float64)
    beats = night.beat_times_s[50:-50] * POINTS_PER_MINUTE / 60
    before = np.diff(beats)
    after = np.diff(np.interp(beats, with_swings_scaled(qrs, points, factor), points))
    assert after.std() / before.std() == pytest.approx(factor, rel=0.15)
    assert after.mean() == pytest.approx(before.mean(), rel=0.01)


@pytest.mark.parametrize("start", [-5000, 0, 5000])
def test_a_stretch_without_beats_is_left_as_it_is(start):
    points = start + np.arange(4000.0)
    assert (with_swings_scaled(np.full(4000, OFF, np.float32), points, 2) == points).all()
