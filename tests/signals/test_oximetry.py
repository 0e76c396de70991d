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
    assert oximetry(percent) == Oximetry(17, 10, 2.2, 86, round(percent.mean(), 2), 1.3, 0.9)


def test_rates_are_per_hour_of_signal_and_a_dropout_is_no_dip():
    percent = hour(*[5] * 10)
    percent[1500:3300] = np.nan
    percent[1400:1500] = percent[3300:3400] = 91
    figures = oximetry(percent)  # The 15 s on each side of the loss are not counted either.
    assert (figures.odi3, figures.lowest_percent) == (round(10 * 3600 / 1770, 1), 91)


def test_a_dip_that_flickers_at_its_bottom_counts_once():
    percent = hour(6)
    percent[80:90:2] += 1
    assert oximetry(percent).odi4 == 1


@pytest.mark.parametrize("seconds", [2, 6, 30])
def test_a_sudden_step_down_is_neither_a_dip_nor_the_lowest_value(seconds):
    percent = hour()
    percent[100 : 100 + seconds] = 85
    assert (oximetry(percent).odi3, oximetry(percent).lowest_percent) == (0, 96)


def test_a_few_minutes_give_no_figures():
    assert oximetry(hour()[:599]) is None


def test_a_value_that_a_loose_probe_returns_at_is_not_the_lowest():
    percent = np.full(1800, 96.0)
    percent[600:620] = 92
    percent[1500:1700] = np.nan
    percent[1530:1600] = 81
    assert oximetry(percent).lowest_percent == 92
