from types import SimpleNamespace

import numpy as np
import pytest

from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.features import compute
from apnea_tf.features.beat_series import FLAG, LEVEL, NO_BEATS, BeatSeries
from apnea_tf.features.cache import PreparedNight
from apnea_tf.features.frames import Frames
from apnea_tf.signals.seconds import each_second
from apnea_tf.training.pipeline import crops
from apnea_tf.training.pipeline.crops import CropSettings, crop_batches

FEATURES = BeatSeries(past_minutes=3, future_minutes=2)


def batch(mask=None, **settings):
    """Crops of a night whose level channel spells out its labels."""
    labels = np.random.default_rng(0).integers(0, 2, 100).astype(np.int8)
    values = np.tile(np.array(NO_BEATS, np.float32), (105, 128, 1))
    values[3:-2, :, FLAG] = 0
    values[3:-2, :, LEVEL] = labels[:, None]
    night = SimpleNamespace(
        frames=Frames(values, 3, 2), labels=labels, record=SimpleNamespace(cohort="made")
    )
    mask = np.ones(100, bool) if mask is None else mask(labels)
    own = CropSettings(**{"minutes": 8, "level": 0, "gaps": 0, **settings})
    series, y, weight = next(crop_batches([night], [mask], FEATURES, own, 64, seed=1))
    return series[..., LEVEL].reshape(64, 13, 128)[:, 3:-2], y[..., 0], weight


@pytest.mark.parametrize(("warp", "tolerance"), [(0, 1e-6), (0.3, 0.01)])
def test_labels_stay_with_their_minutes(warp, tolerance):
    spelt, y, weight = batch(warp=warp)
    assert np.abs(spelt.mean(axis=2) - y)[weight == 1].max() < tolerance


def test_a_label_shift_moves_the_labels_and_not_the_signal():
    spelt, y, weight = batch(warp=0, label_shifts_s={"made": -60})
    assert (y[:, :-1] == spelt[:, 1:, 0])[weight[:, :-1] == 1].all()


def test_masked_labels_never_reach_the_loss_even_when_warped():
    _, y, weight = batch(mask=lambda labels: labels == 0, warp=0.3)
    assert weight.sum() > 100
    assert (y * weight).max() == 0


def test_minutes_without_signal_have_no_weight():
    _, _, whole = batch(warp=0)
    _, _, cut = batch(warp=0, gaps=1)
    assert cut.mean() < whole.mean() - 0.05


def prepared(features):
    night = simulate_night(0, 60, apnea_share=0, wanted={"resp_c"})
    signals = {"beats": night.beat_times_s, "resp_c": each_second(night.channels["resp_c"], "")}
    record = SimpleNamespace(cohort="made")
    return PreparedNight(record, compute(night, features), night.labels, signals)


def test_a_remade_crop_lines_up_with_the_stored_one(monkeypatch):
    features = FEATURES.model_copy(update={"sensors": ("resp_c",), "sensor_form": "causal"})
    night = prepared(features)
    for name in ("damaged_beats", "damaged_sensor"):
        monkeypatch.setattr(crops, name, lambda signal, *_: signal)
    calm = {"gain": 0, "step_gain": 0, "level": 0, "noise": 0, "missed_beats": 0, "gaps": 0}
    settings = CropSettings(minutes=8, sensor_off=0, **calm)
    for seed in range(8):
        stored, remade = (
            next(crop_batches([night], [night.labels == 0], features, own, 1, seed))[0]
            for own in (settings, settings.model_copy(update={"faults": 1}))
        )
        assert np.abs(stored - remade).mean() < 0.003


def test_made_events_weaken_the_breathing_in_the_minutes_that_they_label():
    features = BeatSeries(
        past_minutes=0, future_minutes=0, beats=False, sensors=("resp_c",), sensor_form="causal"
    )
    night = prepared(features)
    settings = CropSettings(minutes=8, made_events=1, gaps=0, warp=0)
    series, y, weight = next(crop_batches([night], [night.labels == 0], features, settings, 64, 0))
    low = np.quantile(series[..., 0].reshape(64, 8, 128), 0.05, axis=2)
    assert np.median(low[(y[..., 0] == 1) & (weight == 1)]) < -0.45
    assert np.median(low[(y[..., 0] == 0) & (weight == 1)]) > -0.35
