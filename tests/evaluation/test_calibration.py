import numpy as np
import pytest
from scipy.special import expit

from apnea_tf.evaluation.calibration import (
    calibration_error,
    conformal_half_width,
    cross_fit,
    fit_calibration,
    rate_errors,
)
from apnea_tf.scoring.bundle import Calibration


def overconfident(nights, minutes=200, seed=0):
    """Logits that are twice too steep and shifted, with an error of its own for each night."""
    rng = np.random.default_rng(seed)
    night = np.repeat(np.arange(nights), minutes)
    truth = rng.normal(0, 2, len(night)) + rng.normal(0, 1, nights)[night]
    labels = (rng.random(len(night)) < expit(truth)).astype(np.int8)
    return 2 * (truth + rng.normal(0, 0.2, nights)[night]) + 1, labels, night


def test_platt_scaling_recovers_the_true_line():
    calibration = fit_calibration(*overconfident(200)[:2])
    assert calibration.slope == pytest.approx(0.5, abs=0.02)
    assert calibration.intercept == pytest.approx(-0.5, abs=0.05)


def test_degenerate_minutes_still_give_a_usable_calibration():
    logits, labels = np.array([-2.0, -1, 1, 2]), np.array([0, 0, 1, 1])
    assert fit_calibration(logits, labels).slope < 1  # separable, and yet finite
    assert fit_calibration(-logits, labels).slope > 0
    assert fit_calibration(logits, np.zeros(4, int)) == Calibration()


def test_calibration_error_by_hand():
    probabilities = np.array([0.25, 0.25, 0.25, 0.25, 1.0, 1.0])
    assert calibration_error(probabilities, np.array([1, 0, 0, 0, 1, 0])) == pytest.approx(1 / 6)


def test_rate_errors_by_hand():
    labels = np.r_[np.arange(60) < 16, np.zeros(30)].astype(int)
    probabilities = np.r_[np.arange(60) < 25, np.arange(30) < 2] * 0.5
    assert rate_errors(probabilities, labels, np.repeat(["a", "b"], [60, 30])) == pytest.approx(
        [1, 2]
    )


@pytest.mark.parametrize(("nights", "width"), [(0, None), (8, None), (9, 9), (19, 18), (20, 19)])
def test_the_half_width_is_the_conformal_rank(nights, width):
    assert conformal_half_width(np.arange(nights, 0, -1.0)) == width


def test_cross_fitting_calibrates_and_covers_nine_nights_in_ten():
    logits, labels, night = overconfident(400)
    fit = cross_fit(logits, labels, night, night % 5)
    assert calibration_error(fit.probabilities, labels) < 0.01
    assert calibration_error(expit(logits), labels) > 0.1
    assert fit.coverage == pytest.approx(0.9, abs=0.02)


def test_a_fold_is_judged_by_what_the_other_folds_set():
    logits, labels, night = overconfident(100)
    own = night < 50
    honest = cross_fit(logits, labels, night, own)
    spoiled = cross_fit(logits, np.where(own, 1, labels), night, own)
    np.testing.assert_array_equal(spoiled.probabilities[own], honest.probabilities[own])
    assert spoiled.calibration != honest.calibration
    assert spoiled.coverage < 0.6  # measured on the nights that set it, it would stay at 0.9


def test_too_few_nights_give_no_interval():
    logits, labels, night = overconfident(8)
    fit = cross_fit(logits, labels, night, night)
    assert (fit.half_width_sqrt, fit.coverage) == (None, None)
