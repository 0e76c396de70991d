import numpy as np
import pytest

from apnea_tf import read_recording
from apnea_tf.datasets.render import render_ecg
from apnea_tf.features import RRAmplitude, compute
from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.beats import beat_times
from apnea_tf.signals.hamilton import hamilton_peaks

BEATS_S = np.arange(0.5, 300, 0.8)


def lead(samples):
    return Channel(samples.astype(np.float32), 100.0, "mV", "ECG")


def test_each_beat_is_found_once_and_an_artefact_does_not_end_the_search():
    ecg = render_ecg(BEATS_S, 300)
    ecg[7000:7100] += 50 * np.sin(np.arange(100))
    times_s, amplitudes = hamilton_peaks(lead(ecg))
    np.testing.assert_allclose(times_s[times_s > 120], BEATS_S[BEATS_S > 120], atol=0.03)
    assert (amplitudes[times_s > 120] > 0).all()


@pytest.mark.parametrize("samples", [np.zeros(50), np.zeros(6001), np.full(6000, np.nan)])
def test_a_lead_without_a_signal_has_no_peaks(samples):
    assert not len(hamilton_peaks(lead(samples))[0])


def test_the_papers_features_take_these_peaks_and_no_others():
    night = Recording("night", 300, channels={"ecg": lead(render_ecg(BEATS_S, 300))})
    for detector, rr_s in (("hamilton", 0.8), ("own", 1.6)):
        settings = RRAmplitude(scaling="none", detector=detector)
        window = compute(night, settings, beat_times_s=BEATS_S[::2]).window(2)
        assert np.median(window[:, 0]) == pytest.approx(rr_s, abs=0.011)


def test_it_finds_the_beats_of_a_real_night(real_data):
    recording = read_recording(real_data / "apnea-ecg-excerpts" / "a01_3600s.edf")
    ours, (theirs, _) = beat_times(recording), hamilton_peaks(recording.channels["ecg"])
    apart_s = np.abs(ours[:, None] - theirs)
    assert min((apart_s.min(axis=axis) < 0.05).mean() for axis in (0, 1)) > 0.98
