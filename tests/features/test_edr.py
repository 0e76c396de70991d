import numpy as np
import pytest

from apnea_tf.datasets.render import render_ecg
from apnea_tf.features import BeatSeries, compute
from apnea_tf.features.sensors import SENSOR_OFF
from apnea_tf.recording import Channel, Recording

BEATS_S = np.arange(0.5, 600, 0.803)
GRID_S = (np.arange(1280) + 0.5) * 60 / 128


def breath(time_s):
    return np.sin(2 * np.pi * 0.22 * time_s) * (time_s % 60 < 35)


def ecg(fs=100):
    return render_ecg(BEATS_S, 600, fs, breathing=Channel(breath(np.arange(6000) / 10), 10))


def edr(samples, fs=100, beats_s=BEATS_S):
    night = Recording("night", 600, {"ecg": Channel(samples, fs)}, beat_times_s=beats_s)
    settings = BeatSeries(past_minutes=0, future_minutes=0, edr=True)
    return compute(night, settings).values.reshape(settings.window_shape[0] * 10, -1)[:, 6:]


def test_it_follows_the_breaths_and_falls_when_they_stop():
    size, depth, shape, _ = edr(ecg()).T
    assert np.corrcoef(size, breath(GRID_S))[0, 1] > 0.8
    assert abs(np.corrcoef(shape, breath(GRID_S))[0, 1]) > 0.3
    second = GRID_S % 60
    assert depth[(second > 42) & (second < 53)].max() < depth[(second > 5) & (second < 30)].min()


@pytest.mark.parametrize(("fs", "unit", "late_s"), [(100, -900, 0), (256, 1, 0), (100, 1, 0.03)])
def test_polarity_unit_rate_and_where_beats_are_marked_hardly_matter(fs, unit, late_s):
    other = edr(unit * ecg(fs), fs, BEATS_S + late_s)
    assert np.corrcoef(other[5:-5, 0], edr(ecg())[5:-5, 0])[0, 1] > 0.97


def test_one_odd_beat_is_left_out():
    samples, peak = ecg(), round(BEATS_S[430] * 100)
    samples[peak - 10 : peak + 10] *= 3
    assert np.abs(edr(samples) - edr(ecg()))[:, :2].max() < 0.3


def test_lost_samples_and_absent_beats_are_off():
    samples = ecg()
    samples[12_000:18_000] = np.nan
    assert (edr(samples)[256:384] == SENSOR_OFF * 2).all()
    assert (edr(samples, beats_s=np.empty(0)) == SENSOR_OFF * 2).all()
    assert (edr(np.zeros(60_000, np.float32)) == SENSOR_OFF * 2).all()
