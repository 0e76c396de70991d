import json

import numpy as np
import pytest
from sklearn import metrics as reference

from apnea_tf.evaluation.bootstrap import bootstrap_weights
from apnea_tf.evaluation.metrics import evaluate, minute_metrics, night_rates
from apnea_tf.evaluation.predictions import (
    Predictions,
    concatenate,
    read_predictions,
    write_predictions,
)


def night(name, labels, probabilities, subject=None, cohort="ward", step_s=60):
    count = len(labels)
    return Predictions(
        np.asarray(labels, np.int8),
        np.asarray(probabilities, np.float32),
        *(np.full(count, text) for text in (name, subject or name, cohort)),
        step=np.arange(count),
        step_s=step_s,
    )


def counted(name, true, predicted, minutes=480, **options):
    return night(name, np.arange(minutes) < true, np.arange(minutes) < predicted, **options)


@pytest.fixture(scope="module")
def noisy():
    """Twelve nights of eight subjects, with tied probabilities."""
    rng = np.random.default_rng(1)
    nights = []
    for number in range(12):
        labels = rng.random(100 + 10 * number) < number / 14
        scores = (0.3 + 0.3 * labels + rng.normal(0, 0.2, len(labels))).clip(0, 1).round(1)
        nights.append(night(f"n{number:02}", labels, scores, subject=f"s{number % 8}"))
    return concatenate(nights)


@pytest.mark.parametrize(
    ("cells", "printed"),
    [
        # Patel and Patel (2025), figures 10 and 11 (CNN+BiLSTM), and 15 and 16 (ResNet1D).
        ((9781, 674, 1037, 5453), (0.899, 0.89, 0.84, 0.86, 0.94)),
        ((9867, 588, 1391, 5099), (0.883, 0.90, 0.79, 0.84, 0.94)),
    ],
)
def test_patels_confusion_matrices_give_their_reports(cells, printed):
    found = minute_metrics(np.repeat([0, 0, 1, 1], cells), np.repeat([0, 1, 0, 1], cells))
    assert found["count"] == 16_945
    assert tuple(found["confusion"][cell] for cell in ("tn", "fp", "fn", "tp")) == cells
    assert round(found["accuracy"], 3) == printed[0]
    names = ("precision", "sensitivity", "f1", "specificity")
    assert tuple(round(found[name], 2) for name in names) == printed[1:]
    assert found["majority_rate"] == pytest.approx(10_455 / 16_945)


def test_figures_equal_scikit_learns(noisy):
    found = evaluate(noisy)["minute"]
    truth, called = noisy.labels, noisy.probabilities >= 0.5
    assert found["auc"] == pytest.approx(reference.roc_auc_score(truth, noisy.probabilities))
    assert found["kappa"] == pytest.approx(reference.cohen_kappa_score(truth, called))
    assert found["f1"] == pytest.approx(reference.f1_score(truth, called))
    assert found["accuracy"] == pytest.approx(reference.accuracy_score(truth, called))


def test_intervals_equal_a_plain_bootstrap_over_subjects(noisy, monkeypatch):
    monkeypatch.setattr("apnea_tf.evaluation.bootstrap.RESAMPLES", 100)
    nights, aucs, correlations = night_rates(noisy), [], []
    for draws in bootstrap_weights(8).astype(int):
        drawn = np.repeat(np.unique(noisy.subject), draws)
        rows = np.concatenate([np.flatnonzero(noisy.subject == subject) for subject in drawn])
        aucs.append(reference.roc_auc_score(noisy.labels[rows], noisy.probabilities[rows]))
        rates = [(n.true_rate, n.predicted_rate) for s in drawn for n in nights if n.subject == s]
        correlations.append(np.corrcoef(np.transpose(rates))[0, 1])
    found = evaluate(noisy)
    assert found["minute"]["intervals"]["auc"] == pytest.approx(np.quantile(aucs, [0.025, 0.975]))
    assert found["recording"]["intervals"]["rate_correlation"] == pytest.approx(
        np.quantile(correlations, [0.025, 0.975])
    )


def test_many_minutes_of_few_subjects_do_not_narrow_the_interval():
    nights = [counted(f"n{i}", 5000, 5000 * (i % 2), minutes=5000) for i in range(6)]
    low, high = evaluate(concatenate(nights))["minute"]["intervals"]["accuracy"]
    assert low < 0.2 and high > 0.8


def test_recordings_are_positive_above_five_minutes_an_hour():
    true, predicted = [40, 41, 200, 100, 4, 0], [40, 40, 150, 10, 41, 0]
    nights = [counted(f"n{i}", *pair) for i, pair in enumerate(zip(true, predicted, strict=True))]
    found = evaluate(concatenate(nights))["recording"]
    assert found["confusion"] == {"tn": 2, "fp": 1, "fn": 2, "tp": 1}
    assert (found["right"], found["count"]) == (3, 6)
    assert found["challenge"] == {"count": 4, "right": 2}
    assert found["auc"] == pytest.approx(reference.roc_auc_score(np.array(true) > 40, predicted))
    assert found["rate_correlation"] == pytest.approx(np.corrcoef(true, predicted)[0, 1])
    assert found["rate_error"] == pytest.approx((1 + 50 + 90 + 37) / 8 / 6)


def test_seconds_give_rates_in_minutes_per_hour():
    (rate,) = night_rates(counted("n", 600, 1200, minutes=7200, step_s=1))
    assert (rate.minutes, rate.true_rate, rate.predicted_rate) == (120, 5, 10)


def test_cohorts_and_unseen_subjects_get_their_own_figures():
    right = counted("n1", 100, 100, subject="a/1", cohort="a")
    wrong = counted("n1", 480, 0, subject="b/1", cohort="b")
    found = evaluate(concatenate([right, wrong]), unseen={"b/1"})
    assert found["recording"]["count"] == 2
    assert [found["cohorts"][name]["minute"]["accuracy"] for name in "ab"] == [1, 0]
    assert found["unseen"]["minute"]["accuracy"] == 0
    assert evaluate(right)["unseen"] is None


def test_undefined_figures_are_null():
    found = evaluate(concatenate([counted("n1", 0, 0), counted("n2", 0, 0)]))
    json.dumps(found, allow_nan=False)
    assert [found["minute"][name] for name in ("sensitivity", "auc", "kappa")] == [None] * 3
    assert found["minute"]["intervals"]["auc"] is None
    assert found["recording"]["rate_correlation"] is None


@pytest.mark.parametrize(("labels", "scores"), [([], []), ([-1], [0.5]), ([1], [np.nan])])
def test_unlabelled_or_missing_answers_are_refused(labels, scores):
    with pytest.raises(ValueError, match="metrics need"):
        minute_metrics(labels, scores)


def test_predictions_survive_their_file_exactly(tmp_path):
    scores = np.random.default_rng(0).random(200) ** 9
    written = night("007", scores > 0.1, scores, subject="NA", cohort='a,"b"')
    write_predictions(tmp_path / "p.csv", written)
    read = read_predictions(tmp_path / "p.csv", 60)
    for column in ("labels", "probabilities", "night", "subject", "cohort", "step"):
        np.testing.assert_array_equal(getattr(read, column), getattr(written, column))
