import numpy as np
import pytest

from apnea_tf.signals.filters import band_pass, bridge_gaps, notch, resample


def tone(hz, fs, seconds=120):
    return np.sin(2 * np.pi * hz * np.arange(int(seconds * fs)) / fs)


def assert_close_inside(actual, expected, atol):
    inside = slice(len(expected) // 10, -len(expected) // 10)
    np.testing.assert_allclose(actual[inside], expected[inside], atol=atol)


def test_the_band_is_kept_in_phase_and_the_rest_removed():
    mixed = 5 + tone(0.05, 250) + tone(10, 250) + tone(100, 250)
    assert_close_inside(band_pass(mixed, 250, 0.5, 40), tone(10, 250), 0.001)


def test_an_edge_above_nyquist_is_left_open():
    assert_close_inside(band_pass(3 + tone(0.3, 1, 600), 1, 0.1, 15), tone(0.3, 1, 600), 0.001)


@pytest.mark.parametrize("fs", [100, 128, 360])
def test_mains_hum_goes_even_where_it_is_aliased(fs):
    assert_close_inside(notch(tone(5, fs) + tone(60, fs), fs, 60), tone(5, fs), 0.002)


@pytest.mark.parametrize("fs", [8, 128, 130.03])
def test_resampling_keeps_time_to_the_end_of_an_hour(fs):
    result = resample(tone(0.7, fs, 3600), fs, 100)
    assert abs(len(result) - 360_000) <= 1
    np.testing.assert_allclose(
        result[-2000:-200], tone(0.7, 100, 3600)[: len(result)][-2000:-200], atol=0.002
    )


def test_resampling_does_not_alias():
    assert_close_inside(resample(tone(80, 500), 500, 100), np.zeros(12_000), 0.001)


def test_gaps_are_bridged_and_reported():
    bridged, bad = bridge_gaps(np.array([np.nan, 1, np.inf, 3]))
    assert (bridged.tolist(), bad.tolist()) == ([1, 1, 2, 3], [True, False, True, False])
