"""The search for beat_tcn's design: its experiment file, and the table that compares its runs."""

import keras
import numpy as np
import pytest
from scipy.special import expit, logit

from apnea_tf.evaluation.predictions import Predictions
from apnea_tf.features.beat_series import SWING
from apnea_tf.locations import EXPERIMENTS
from apnea_tf.training.fit.building import build_model
from apnea_tf.training.spec.experiment import load_experiments
from benchmarks import search

VARIANTS = {each.name: each for each in load_experiments(EXPERIMENTS / "search" / "search.toml")}


def two_nights(logits):
    """Two cohorts, each with a night of the same name: apnea, apnea, normal, normal."""
    cohort = np.repeat(["a", "b"], 4)
    return Predictions(
        labels=np.array([1, 1, 0, 0] * 2, np.int8),
        probabilities=expit(np.array(logits, float)),
        night=np.full(8, "n"),
        subject=cohort,
        cohort=cohort,
        step=np.tile(np.arange(4), 2),
    )


def test_the_search_uses_no_protocol_that_reads_the_withheld_nights():
    assert {each.protocols for each in VARIANTS.values()} == {("subject_cv", "cross_dataset")}


def test_every_variant_is_compared_at_the_width_of_the_base():
    widths = {repr(each.model.options["encoder"]) for each in VARIANTS.values()}
    assert len(VARIANTS) > 1
    assert len(widths) == 1


def test_cycle_power_peaks_at_the_period_of_the_swing():
    model = build_model(VARIANTS["cycle_power"])
    joined = next(layer for layer in model.layers if isinstance(layer, keras.layers.Concatenate))
    series = np.zeros((1, 19 * 128, 6), np.float32)
    series[0, :, SWING] = 0.25 * np.sin(2 * np.pi * np.arange(19 * 128) * 60 / 128 / 40)
    power = np.arctanh(keras.Model(model.input, joined.output)(series)[0, 1200, 6:])
    assert power.argmax() == 1
    assert power[1] == pytest.approx(4 * 0.25**2, rel=0.05)


def test_smoothing_and_the_mean_stay_within_a_night():
    predictions = two_nights([4, 0, 0, 4, -4, -4, -4, -4])
    assert logit(search.smoothed(predictions).probabilities) == pytest.approx(
        [3, 1, 1, 3, -4, -4, -4, -4]
    )
    assert logit(search.with_night_mean(predictions).probabilities) == pytest.approx(
        [3.6, 0.4, 0.4, 3.6, -4, -4, -4, -4]
    )


def test_a_gain_is_over_the_base_of_the_same_seed():
    right = two_nights([1, 1, -1, -1] * 2)
    one_miss = two_nights([1, 1, -1, -1, 1, -0.5, -1, -1])
    rows = search.table(
        {"base": {0: one_miss, 1: right, 2: one_miss}, "other": {0: right, 1: right}}
    ).splitlines()
    assert rows[2] == "| base | 3 | 100.0 | 83.3 |  |  |"
    assert rows[3] == "| other | 2 | 100.0 | 100.0 | +6.2 (+0.0 to +12.5) | +0.0 |"
