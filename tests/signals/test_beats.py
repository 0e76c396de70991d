import numpy as np
import pytest
from scipy.signal import resample_poly

from apnea_tf import InputError, Recording, detect_beats
from apnea_tf.datasets.render import render_ecg
from apnea_tf.signals import qrs
from apnea_tf.signals.beats import beat_times
from benchmarks.beats import MITDB_FS, f1, read_mitdb

BEATS = 0.5 + np.cumsum(0.9 + 0.15 * np.sin(np.arange(130) / 5))
DURATION_S = 120


def ecg_at(fs=100):
    return render_ecg(BEATS, DURATION_S, fs)


def outside(times, start_s, end_s):
    return times[(times < start_s) | (times > end_s)]


def bumps(times_s, width_s, fs=100):
    clock = np.arange(DURATION_S * fs) / fs
    return np.exp(-0.5 * ((clock[:, None] - times_s) / width_s) ** 2).sum(axis=1)


def test_mitdb_at_100_hz_upright_and_inverted(real_data):
    records = read_mitdb(real_data / "mitdb").values()
    leads = [(resample_poly(leads[:, 0], 100, MITDB_FS), true_s) for leads, true_s in records]
    for sign in (1, -1):
        assert f1([(true_s, detect_beats(sign * ecg, 100)) for ecg, true_s in leads]) >= 0.995


@pytest.mark.parametrize("fs", [100, 128, 130.3, 200, 256, 360, 512, 1000])
def test_times_are_finer_than_a_sample_at_any_rate(fs):
    found = detect_beats(ecg_at(fs), fs)
    np.testing.assert_allclose(found, BEATS, atol=0.005)
    np.testing.assert_allclose(np.diff(found), np.diff(BEATS), atol=0.002)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (1e3, -5e4), (-1e9, 0)])
def test_unit_polarity_and_offset_change_nothing(gain, offset):
    ecg = ecg_at().astype(float)
    found = detect_beats(gain * ecg + offset, 100)
    np.testing.assert_allclose(found, detect_beats(ecg, 100), atol=1e-6)  # single precision


def test_takes_adc_counts_and_lists():
    counts = np.rint(200 * ecg_at() + 512).astype(np.uint16)
    for samples in (counts, counts.tolist()):
        np.testing.assert_allclose(detect_beats(samples, 100), BEATS, atol=0.005)


@pytest.mark.parametrize("per_minute", [30, 45, 120, 180])
def test_slow_and_fast_hearts(per_minute):
    beats = np.arange(0.7, DURATION_S - 0.5, 60 / per_minute)
    np.testing.assert_allclose(detect_beats(render_ecg(beats, DURATION_S), 100), beats, atol=0.01)


@pytest.mark.parametrize("lead_off", ["nan", "inf", "zero", "rail", "hiss"])
def test_no_beats_while_the_lead_is_off_and_none_lost_around_it(lead_off):
    ecg = ecg_at()
    hiss = np.random.default_rng(0).normal(0, 0.01, 4000)
    ecg[4000:8000] = {"nan": np.nan, "inf": np.inf, "zero": 0, "rail": 10, "hiss": hiss}[lead_off]
    found = detect_beats(ecg, 100)
    assert not ((found > 40.1) & (found < 79.9)).any()
    np.testing.assert_allclose(outside(found, 39.8, 80.2), outside(BEATS, 39.8, 80.2), atol=0.005)


def test_scattered_lost_samples_lose_no_beat():
    ecg = ecg_at(250)
    ecg[np.random.default_rng(0).random(len(ecg)) < 0.02] = np.nan
    np.testing.assert_allclose(detect_beats(ecg, 250), BEATS, atol=0.01)


@pytest.mark.parametrize("gain", [0.1, 10])
def test_follows_a_sudden_change_of_gain(gain):
    ecg = ecg_at()
    ecg[6000:] *= gain
    found = detect_beats(ecg, 100)
    np.testing.assert_allclose(outside(found, 58, 62), outside(BEATS, 58, 62), atol=0.005)


def test_a_t_wave_taller_than_the_r_wave_is_no_beat():
    ecg = bumps(BEATS, 0.012) + 1.5 * bumps(BEATS + 0.3, 0.04)
    np.testing.assert_allclose(detect_beats(ecg, 100), BEATS, atol=0.005)


def test_intervals_do_not_jump_as_the_s_wave_outgrows_the_r_wave():
    depth = np.linspace(0.5, 1.5, DURATION_S * 100)
    ecg = bumps(BEATS, 0.012) - depth * bumps(BEATS + 0.03, 0.012)
    np.testing.assert_allclose(np.diff(detect_beats(ecg, 100)), np.diff(BEATS), atol=0.005)


def test_a_faint_beat_is_found_but_a_pause_stays_empty():
    ecg = bumps(np.delete(BEATS, [40, 80]), 0.012) + 0.18 * bumps(BEATS[[40]], 0.012)
    ecg += np.random.default_rng(0).normal(0, 0.01, len(ecg))
    np.testing.assert_allclose(detect_beats(ecg, 100), np.delete(BEATS, 80), atol=0.005)


def test_a_spike_between_two_beats_is_dropped():
    ecg = bumps(BEATS, 0.012) + 0.6 * bumps((BEATS[[50]] + BEATS[[51]]) / 2, 0.012)
    np.testing.assert_allclose(detect_beats(ecg, 100), BEATS, atol=0.005)


@pytest.mark.parametrize(("fs", "mains_hz"), [(100, 60), (128, 50), (250, 60), (1000, 50)])
def test_mains_hum_of_a_millivolt(fs, mains_hz):
    ecg = ecg_at(fs)
    ecg += 0.5 * np.sin(2 * np.pi * mains_hz * np.arange(len(ecg)) / fs)
    np.testing.assert_allclose(detect_beats(ecg, fs), BEATS, atol=0.005)


def test_block_edges_leave_no_trace(real_data, monkeypatch):
    leads, _ = read_mitdb(real_data / "mitdb")["105"]  # the noisiest
    whole = detect_beats(leads[:, 0], MITDB_FS)
    monkeypatch.setattr(qrs, "BLOCK_S", 47)
    np.testing.assert_allclose(detect_beats(leads[:, 0], MITDB_FS), whole, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "samples", [[], [1.0], np.arange(30.0), np.zeros(9000), np.full(9000, np.nan)], ids=len
)
def test_nothing_to_find(samples):
    assert detect_beats(samples, 100).shape == (0,)


@pytest.mark.parametrize(
    ("samples", "fs"), [(np.zeros((500, 2)), 100), (["a"], 100), ([0.0], 20), ([0.0], np.nan)]
)
def test_bad_arguments_are_refused(samples, fs):
    with pytest.raises(InputError):
        detect_beats(samples, fs)


def test_beat_times_needs_beats_or_an_ecg():
    assert beat_times(Recording("night", 120, beat_times_s=BEATS)) is BEATS
    with pytest.raises(InputError, match="night: has neither"):
        beat_times(Recording("night", 120))
