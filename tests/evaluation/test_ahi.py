from dataclasses import replace

import numpy as np
import pytest

from apnea_tf.evaluation.ahi import RatedNight, covered, fit_ahi


def nights(count, seed=0):
    """√AHI is 1.2 √(true rate), give or take 0.3. The model reads √rate 0.4 off."""
    rng = np.random.default_rng(seed)
    true = rng.uniform(2, 7, count)
    read, ahi = true + rng.normal(0, 0.4, count), 1.2 * true + rng.normal(0, 0.3, count)
    return [RatedNight("c", str(i), true[i] ** 2, read[i] ** 2, ahi[i] ** 2) for i in range(count)]


def share_inside(fit, new):
    return np.mean([fit.estimate(n.rate)[1] <= n.ahi <= fit.estimate(n.rate)[2] for n in new])


def test_the_interval_covers_nine_new_nights_in_ten():
    own = nights(400)
    fit = fit_ahi(own, own)
    assert fit.estimate(16)[0] == 16
    assert share_inside(fit, nights(2000, seed=1)) == pytest.approx(0.9, abs=0.03)
    few = own[:60]
    assert np.mean(covered(few, few)["c"]) == pytest.approx(0.9, abs=0.04)


def test_nights_without_an_ahi_still_give_an_interval_that_covers():
    unlisted = [replace(night, ahi=None) for night in nights(300, seed=2)]
    fit = fit_ahi(unlisted, nights(300))
    assert (fit.nights, fit.slope) == (0, 1)
    assert share_inside(fit, nights(2000, seed=1)) == pytest.approx(0.9, abs=0.03)


def test_eight_nights_give_no_fit():
    assert fit_ahi(nights(8), nights(60)) is None
