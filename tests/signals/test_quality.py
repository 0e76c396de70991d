import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import lfilter, resample_poly

from apnea_tf import Channel, Recording, detect_beats, read_recording
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.render import render_ecg
from apnea_tf.signals.quality import minute_faults

BEATS = np.cumsum(0.9 + 0.2 * np.sin(np.arange(205) / 8))
CLOCK = np.arange(60_000) / 100
WHITE = np.random.default_rng(0).normal(size=len(CLOCK))
NOISES = {
    "white": WHITE,
    "red": lfilter([1], [1, -0.9], WHITE),
    "brown": WHITE.cumsum(),
    "impulses": np.random.default_rng(0).standard_cauchy(len(CLOCK)),
    "throbbing": WHITE * (1 + np.sin(2 * np.pi * CLOCK)) ** 2,
    "rail to rail": np.sign(WHITE),
    "slow rail to rail": np.sign(lfilter([1], [1, -0.95], WHITE)),
    "last bit": np.rint(0.2 * WHITE),
    "square wave": np.sign(np.sin(2 * np.pi * CLOCK + 0.1)),
    "sine at a heart's rate": np.sin(2 * np.pi * 1.1 * CLOCK),
    "mains": np.sin(2 * np.pi * 59.9 * CLOCK) + 0.01 * WHITE,
    "drift": CLOCK,
}


def ecg_faults(samples, fs=100):
    ecg = Channel(np.asarray(samples, np.float32), fs)
    return minute_faults(Recording("", ecg.duration_s, {"ecg": ecg}), detect_beats(samples, fs))


def beat_faults(beats_s, duration_s=180):
    return minute_faults(Recording("", duration_s, beat_times_s=beats_s), beats_s)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda ecg: np.nan, "no signal"),
        (lambda ecg: 0.0, "flat"),
        (lambda ecg: np.where(CLOCK[:6000] < 35, 5.0, ecg), "flat"),
        (lambda ecg: np.clip(50 * ecg, -1, 1), "clipped"),
        (lambda ecg: np.sign(WHITE[:6000]), "clipped"),
        (lambda ecg: ecg + WHITE[:6000], "noise"),
        (lambda ecg: np.minimum(ecg, 0.5), None),
        (lambda ecg: ecg + 0.05 * WHITE[:6000], None),
        (lambda ecg: np.where(CLOCK[:6000] < 4, np.nan, ecg), None),
    ],
)
def test_a_spoilt_minute_is_named_and_its_neighbours_are_kept(spoil, reason):
    ecg = render_ecg(BEATS, 185)
    ecg[6000:12000] = spoil(ecg[6000:12000])
    assert ecg_faults(ecg) == [None, reason, None]


@pytest.mark.parametrize("name", NOISES)
def test_noise_alone_is_never_usable(name):
    faults = ecg_faults(NOISES[name])
    assert len(faults) == 10 and None not in faults


@pytest.mark.parametrize("name", ["BW", "EM", "MA"])
def test_recorded_noise_alone_is_never_usable(real_data, name):
    stored = loadmat(real_data / "noise" / f"{name}.mat")
    (table,) = (values for key, values in stored.items() if not key.startswith("__"))
    for noise in table[:, 1:].T:
        assert None not in ecg_faults(np.tile(noise, 6), 360)
        assert None not in ecg_faults(np.tile(resample_poly(noise, 5, 18, padtype="line"), 6))


def test_real_ecg_is_usable(real_data):
    for path in sorted((real_data / "apnea-ecg-excerpts").glob("*.txt")):
        assert ecg_faults(np.loadtxt(path)) == [None], path.name
    for name, minutes in [
        ("apnea-ecg-excerpts/a01_3600s.edf", 20),
        ("user-files/edf_nox/subject1.edf", 2),
        ("user-files/polar_h10_ecg/polar_h10_converted.csv", 10),
        ("mitdb/108.hea", 30),
    ]:
        ecg = read_recording(real_data / name).channels["ecg"]
        assert ecg_faults(ecg.samples, ecg.fs) == [None] * minutes, name


def test_the_swings_of_severe_apnea_are_usable(real_data):
    (record,) = (r for r in open_cohort("apnea-ecg", real_data) if r.name == "a01")
    night = record.load()
    faults = minute_faults(night, night.beat_times_s)
    assert faults.count(None) >= 0.98 * len(faults)


@pytest.mark.parametrize("bounds_s", [(0.3, 2.0), (0.6, 1.2), (0.1, 0.2), (2.6, 2.7)])
def test_random_or_impossible_intervals_are_never_usable(bounds_s):
    beats_s = np.cumsum(np.random.default_rng(0).uniform(*bounds_s, 30_000))
    assert None not in beat_faults(beats_s, 3600)


def test_a_gap_in_the_beats():
    assert beat_faults(BEATS[(BEATS < 59.9) | (BEATS > 120)]) == [None, "no signal", None]
    assert beat_faults(BEATS[(BEATS < 70) | (BEATS > 105)]) == [None, "implausible beats", None]
    assert beat_faults(BEATS[(BEATS < 70) | (BEATS > 95)]) == [None] * 3
    assert beat_faults(np.empty(0)) == ["no signal"] * 3
    assert beat_faults(BEATS, 59) == []


def test_bigeminy_and_deep_breathing_are_patterns_not_noise():
    for cycle_s in ([0.6, 1.2], [0.8, 1.0, 1.25, 1.0]):
        assert beat_faults(np.cumsum(np.resize(cycle_s, 220))) == [None] * 3
