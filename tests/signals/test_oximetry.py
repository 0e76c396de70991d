"""Worked examples of ODI, T90 and the lowest saturation."""

import numpy as np
import pytest

from apnea_tf.signals.oximetry import Oximetry, oximetry


def hour(*depths, baseline=96):
    """A dip every two minutes: 20 s down, 10 s at the bottom and 10 s up."""
    percent = np.full(3600, float(baseline))
    shape = np.interp(np.arange(40), [0, 20, 30, 40], [0, 1, 1, 0])
    for index, depth in enumerate(depths):
        percent[120 * index + 60 :][:40] -= depth * shape
    return np.rint(percent)


def test_a_worked_hour():
    percent = hour(*[2] * 5, *[3] * 7, *[4] * 6, *[10] * 4)
    # A dip of 10 is below 89.5 for the last 6 s down, the 10 s at the bottom, and 4 s up.
    assert (percent < 90).sum() == 4 * 20
    assert oximetry(percent) == Oximetry(odi3=17, odi4=10, t90_percent=2.2, lowest_percent=86)


def test_rates_are_per_hour_of_signal_and_a_dropout_is_no_dip():
    percent = hour(*[5] * 10)
    percent[1500:3300] = np.nan
    percent[1400:1500] = percent[3300:3400] = 91
    assert oximetry(percent) == Oximetry(20, 20, 0, 91)


def test_a_dip_that_flickers_at_its_bottom_counts_once():
    percent = hour(6)
    percent[80:90:2] += 1
    assert oximetry(percent).odi4 == 1


@pytest.mark.parametrize(("seconds", "lowest"), [(2, 96), (6, 85)])
def test_a_brief_spike_is_no_dip(seconds, lowest):
    percent = hour()
    percent[100 : 100 + seconds] = 85
    assert (oximetry(percent).odi3, oximetry(percent).lowest_percent) == (0, lowest)


def test_a_few_minutes_give_no_figures():
    assert oximetry(hour()[:599]) is None
