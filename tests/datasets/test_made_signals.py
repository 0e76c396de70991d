from dataclasses import replace

import numpy as np
import pytest

from apnea_tf.datasets import open_cohort, unseen_withheld
from apnea_tf.datasets.render import render_ecg, with_rendered_ecg
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.features.cache import input_of
from apnea_tf.recording import Channel
from apnea_tf.signals.beats import detect_beats


@pytest.mark.parametrize("fs", [100, 250])
def test_beats_are_placed_between_samples(fs):
    beats = np.cumsum(np.random.default_rng(0).uniform(0.7, 1.1, 50))
    ecg = render_ecg(beats, 60, fs, hiss_mv=0, wander_mv=0)
    at = np.rint(beats * fs).astype(int)
    left, top, right = ecg[at - 1], ecg[at], ecg[at + 1]
    peaks_s = (at + 0.5 * (left - right) / (left - 2 * top + right)) / fs
    assert np.abs(peaks_s - beats).max() < 0.0015


def test_the_seed_chooses_the_shape_and_noise_is_added_as_given():
    beats = np.arange(0, 10.0)
    ecg = render_ecg(beats, 10, seed=1)
    assert (ecg.dtype, ecg.shape) == (np.float32, (1000,))
    np.testing.assert_array_equal(ecg, render_ecg(beats, 10, seed=1))
    assert np.abs(ecg - render_ecg(beats, 10, seed=2)).max() > 0.1
    noisy = render_ecg(beats, 10, seed=1, noise=[1, 2, 3])
    np.testing.assert_allclose((noisy - ecg)[:5], [1, 2, 3, 1, 2], atol=1e-5)
    assert np.abs(render_ecg([], 10)).max() < 0.3


def heights(ecg, beats):
    at = np.rint(beats * 100).astype(int)
    return ecg[at] - ecg[at - 8]


@pytest.mark.parametrize(("fs", "unit"), [(1, 1.0), (32, 5000.0)])
def test_size_and_baseline_follow_a_belt_of_any_rate_and_unit(fs, unit):
    def belt(time_s):
        return np.sin(2 * np.pi * 0.22 * time_s) * (time_s % 60 < 40)

    beats = np.arange(1, 299, 0.8)
    breathing = Channel(np.float32(unit * (3 + belt(np.arange(300 * fs) / fs))), fs)
    ecg = render_ecg(beats, 300, breathing=breathing)
    still = render_ecg(beats, 300, breathing=Channel(np.full(300, np.nan, np.float32), 1))
    swell = np.log(heights(ecg, beats) / heights(still, beats))
    assert np.corrcoef(swell, belt(beats))[0, 1] > 0.97
    assert swell.std() == pytest.approx(0.1, abs=0.02)
    between = np.rint((beats + 0.52) * 100).astype(int)
    assert np.corrcoef((ecg - still)[between], belt(between / 100))[0, 1] > 0.97


def test_the_shape_varies_more_within_a_night_than_between_people():
    beats = np.arange(1, 4 * 3600 - 1.0)
    nights = np.array([heights(render_ecg(beats, 4 * 3600, seed=n), beats) for n in range(4)])
    tens = nights[:, :14_000].reshape(4, -1, 500).mean(axis=2)
    assert tens.std(axis=1).min() > 2 * tens.mean(axis=1).std()


def test_a_rendered_record_breathes_with_its_own_chest_belt():
    made = open_cohort("simulated")[0]
    night = with_rendered_ecg(replace(made, origin="real")).load(["ecg"])
    assert set(night.channels) == {"ecg"}
    beats, belt = night.beat_times_s[2:-2], made.load(["resp_c"]).channels["resp_c"]
    breath = np.interp(beats, np.arange(len(belt.samples)) / belt.fs, belt.samples)
    for ecg in (night.channels["ecg"], made.load(["ecg"]).channels["ecg"]):
        assert (
            np.corrcoef(np.diff(np.log(heights(ecg.samples, beats))), np.diff(breath))[0, 1] > 0.8
        )


def test_a_rendered_record_is_marked_and_blind_to_its_labels(published):
    (published / "apnea-ecg/a01.dat").unlink()
    record = open_cohort("apnea-ecg", published)[0]
    rendered = with_rendered_ecg(record)
    night = rendered.load(["ecg", "resp_n"])
    assert (night.origin, input_of(rendered)) == ("rendered", "rendered ecg")
    assert night.channels["resp_n"].label == "Resp N"
    assert rendered.fingerprint() != record.fingerprint()

    opposite = replace(record, reader=lambda w: replace(record.load(w), labels=1 - night.labels))
    other = with_rendered_ecg(opposite).load(["ecg"])
    np.testing.assert_array_equal(other.channels["ecg"].samples, night.channels["ecg"].samples)


def test_a_simulated_ecg_carries_its_beats():
    night = simulate_night(3, 10)
    found = detect_beats(night.channels["ecg"].samples, 100)
    assert abs(len(found) - len(night.beat_times_s)) <= 2
    assert np.abs(found[:, None] - night.beat_times_s).min(axis=1).max() < 0.03


def test_simulated_apnea_shows_in_heart_breath_and_oxygen():
    night = simulate_night(1, 90, apnea_share=0.5, wanted=["spo2", "resp_n"])
    apnea, beats = night.labels == 1, night.beat_times_s
    assert apnea.mean() == pytest.approx(0.5, abs=0.07)
    swing = np.interp(np.arange(5400), beats[1:], np.diff(beats)).reshape(90, 60).std(axis=1)
    lowest = night.channels["spo2"].samples.reshape(90, 60).min(axis=1)
    quietest = night.channels["resp_n"].samples.reshape(90, 12, 50).std(axis=2).min(axis=1)
    assert swing[apnea].mean() > 2 * swing[~apnea].mean()
    assert lowest[apnea].mean() < lowest[~apnea].mean() - 2
    assert np.mean((quietest < 0.3 * quietest.max()) == apnea) > 0.95
    np.testing.assert_array_equal(beats, simulate_night(1, 90, apnea_share=0.5).beat_times_s)


def test_the_simulated_cohort_serves_every_protocol():
    records = open_cohort("simulated")
    assert len({record.subject for record in records if not record.withheld}) == 8
    assert [record.name for record in unseen_withheld(records)] == ["w02", "w03", "w04"]
    assert len({record.fingerprint() for record in records}) == 12
    assert {input_of(record) for record in records} == {"simulated"}
