import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.errors import MissingInputError
from apnea_tf.features import (
    BeatCount,
    BeatSeries,
    FeatureSettings,
    RawWindows,
    RRAmplitude,
    compute,
)
from apnea_tf.recording import Channel, Recording

SLEEPNET = RawWindows(
    channels=("ecg", "resp_a"),
    ecg_highpass_hz=0.05,
    ecg_lowpass_hz=40,
    resp_highpass_hz=0.1,
    resp_lowpass_hz=15,
)
EVERY_KIND = [
    BeatSeries(),
    BeatCount(),
    RRAmplitude(),
    SLEEPNET,
    RawWindows(fs=128, window_s=11, step_s=1, lead_in_s=1, mains_hz=60, clip_sd=4),
]


def waveforms(duration_s, **channels):
    made = {name: Channel(np.float32(samples), fs) for name, (samples, fs) in channels.items()}
    return Recording("night", duration_s, made)


@pytest.mark.parametrize("settings", EVERY_KIND)
def test_every_kind_gives_the_shape_it_states(settings):
    assert TypeAdapter(FeatureSettings).validate_json(settings.model_dump_json()) == settings
    frames = compute(simulate_night(0, 3), settings)
    assert frames.steps == 180 // settings.step_s
    windows = frames.windows([0, frames.steps - 1])
    assert (windows.shape[1:], windows.dtype) == (settings.window_shape, np.float32)
    assert windows[0].any() and windows[1].any()
    np.testing.assert_array_equal(windows[0], frames.window(0))


@pytest.mark.parametrize("settings", EVERY_KIND)
@pytest.mark.parametrize("samples", [[], [1.0], [2.5] * 7000, [np.nan] * 7000], ids=len)
def test_a_dead_signal_gives_finite_features_of_nothing(settings, samples):
    dead = waveforms(70, ecg=(samples, 100), resp_a=(samples, 100))
    windows = compute(dead, settings, steps=2, beat_times_s=np.zeros(0)).windows([0, 1])
    assert np.isfinite(windows).all()
    assert not windows[..., :2].any()


@pytest.mark.parametrize(("ecg_fs", "resp_fs"), [(100, 100), (128, 8), (512, 1), (130.03, 25.6)])
def test_channels_line_up_whatever_their_rates(ecg_fs, resp_fs):
    def burst(fs):
        time_s = np.arange(int(600 * fs)) / fs - 512
        return np.cos(2 * np.pi * 0.25 * time_s) * np.exp(-((time_s / 8) ** 2)), fs

    frames = compute(waveforms(600, ecg=burst(ecg_fs), resp_a=burst(resp_fs)), SLEEPNET)
    window = frames.window(8)
    assert window.argmax(axis=0).tolist() == [3200, 3200]
    np.testing.assert_allclose(
        [window.mean(axis=0), window.std(axis=0)], [[0, 0], [1, 1]], atol=1e-3
    )


def test_a_gap_is_zero_and_outliers_are_clipped():
    ecg = np.sin(np.arange(12_000) / 3)
    ecg[1000:4000], ecg[9000] = np.nan, 50
    frames = compute(waveforms(120, ecg=(ecg, 100)), RawWindows(ecg_highpass_hz=0.5, clip_sd=3))
    first, second = frames.windows([0, 1])[..., 0]
    assert not first[1000:4000].any()
    assert first[4000:].std() == pytest.approx(1, abs=0.02)
    assert second.max() == pytest.approx(3)


def test_a_missing_channel_is_named():
    with pytest.raises(MissingInputError, match="night: the model needs resp_a"):
        compute(waveforms(60, ecg=(np.zeros(6000), 100)), SLEEPNET)


@pytest.mark.parametrize(
    "bad",
    [{"window_s": 11}, {"lead_in_s": 60}, {"ecg_highpass_hz": 45, "ecg_lowpass_hz": 1}, {"hz": 1}],
)
def test_contradictory_settings_are_refused(bad):
    with pytest.raises(ValidationError):
        RawWindows(**bad)


@pytest.fixture
def fast_fifth_minute():
    beats = np.r_[np.arange(0, 240.0), np.arange(240, 300, 0.5), np.arange(300, 600.0)]
    return Recording("night", 600, beat_times_s=beats)


def test_the_labelled_minute_is_the_middle_of_five(fast_fifth_minute):
    window = compute(fast_fifth_minute, RRAmplitude(scaling="none")).window(4)[:, 0]
    assert np.flatnonzero(window < 0.6)[[0, -1]].tolist() == pytest.approx([360, 540], abs=2)
    assert (window.min(), window.max()) == (0.5, 1)
    scaled = compute(fast_fifth_minute, RRAmplitude()).window(4)[:, 0]
    np.testing.assert_allclose(scaled, 2 * window - 1, atol=1e-6)


def test_beats_are_counted_in_their_own_minute(fast_fifth_minute):
    counts = compute(fast_fifth_minute, BeatCount()).values.ravel()
    assert counts.tolist() == [60] * 4 + [120] + [60] * 5


def test_a_missed_beat_is_smoothed_and_a_dropout_stays_empty():
    beats = np.delete(np.arange(300.0), [50, *range(150, 170)])
    rr = compute(Recording("night", 300, beat_times_s=beats), RRAmplitude(scaling="none")).window(2)
    assert set(rr[:, 0]) == {0, 1}
    assert not rr[450:510].any()


@pytest.mark.parametrize("polarity", [1, -1])
def test_amplitude_follows_the_r_peaks_either_way_up(polarity):
    beats, ecg = np.arange(1.0, 300), np.zeros(30_000)
    ecg[100::100] = polarity * (1 + beats / 300)
    recording = waveforms(300, ecg=(ecg, 100))
    amplitude = compute(recording, RRAmplitude(), beat_times_s=beats).window(2)[:, 1]
    np.testing.assert_allclose(amplitude[10:-10], np.linspace(0, 1, 900)[10:-10], atol=0.01)
    without = compute(recording, RRAmplitude(amplitude=False), beat_times_s=beats)
    assert not without.window(2)[:, 1].any()
