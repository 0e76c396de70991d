import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree import DecisionTreeClassifier

from apnea_tf.models.classical import decision_tree, qrs_count_rule, random_forest


@pytest.mark.parametrize(
    ("builder", "reference"),
    [(decision_tree, DecisionTreeClassifier), (random_forest, RandomForestClassifier)],
)
def test_reloaded_trees_answer_as_scikit_learn_does(builder, reference, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 5, 2)).astype(np.float32)
    y, weights = x[:, 0, 0] + rng.normal(size=300) > 0, rng.uniform(0.5, 2, 300)
    flat = x.reshape(300, -1)
    expected = reference(max_depth=6, random_state=3).fit(flat[:200], y[:200], weights[:200])

    builder((5, 2), seed=3, max_depth=6).fit(x[:200], y[:200], weights[:200]).save(tmp_path)

    found = builder((5, 2)).load(tmp_path).predict_proba(x[200:])
    np.testing.assert_allclose(found, expected.predict_proba(flat[200:]), atol=1e-12)


@pytest.mark.parametrize("label", [0, 1])
def test_a_tree_that_saw_one_class_gives_that_class(label):
    x = np.ones((4, 3, 1))
    assert (decision_tree((3, 1)).fit(x, np.full(4, label)).predict_proba(x)[:, 1] == label).all()


@pytest.mark.parametrize(
    ("labels", "weights", "called"),
    [
        ([1, 1, 0, 0, 1, 0], None, [1, 1, 0, 0, 0, 0]),
        ([1, 1, 0, 0, 1, 0], [1, 1, 1, 1, 5, 1], [1, 1, 1, 1, 1, 0]),
        ([0, 0, 0, 0, 1, 1], None, [0, 0, 0, 0, 0, 0]),  # The rule never calls a fast heart apnea.
    ],
)
def test_the_rule_takes_the_most_accurate_threshold(labels, weights, called, tmp_path):
    counts = np.array([50, 55, 60, 65, 70, 75]).reshape(-1, 1, 1)
    qrs_count_rule((1, 1)).fit(counts, np.array(labels), weights).save(tmp_path)
    apnea = qrs_count_rule((1, 1)).load(tmp_path).predict_proba(counts)[:, 1]
    assert (apnea >= 0.5).tolist() == called
