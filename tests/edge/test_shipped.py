import json

import numpy as np
import pytest

from apnea_tf.datasets import open_cohort
from apnea_tf.edge.bundle.model_card import RESULT_FILE, model_card
from apnea_tf.edge.recipe import load_recipes
from apnea_tf.features import compute
from apnea_tf.scoring.bundle import shipped_bundles
from apnea_tf.scoring.inference import Model

NETWORKS = [own for bundle in shipped_bundles() for own in (bundle, *bundle.branches.values())]

pytestmark = pytest.mark.parametrize("bundle", NETWORKS, ids=lambda bundle: bundle.name)


def test_a_shipped_card_is_the_one_that_its_figures_give(bundle):
    result = json.loads((bundle.folder / RESULT_FILE).read_bytes())
    card = (bundle.folder / "README.md").read_text(encoding="utf-8")
    assert card == model_card(bundle.manifest, result)


def test_a_shipped_bundle_has_its_recipes_threshold_and_limits(bundle):
    (recipe,) = load_recipes(bundle.manifest.name)
    assert bundle.manifest.threshold == recipe.threshold
    assert set(recipe.limits) <= set(bundle.manifest.limits)


def test_a_shipped_bundle_scores_what_its_card_says(bundle, real_data):
    """An `official` figure is of these very weights. A fold's is of weights that had not met the
    nights, so the shipped ones, which have, should do no worse."""
    card, features = bundle.manifest.figures[0], bundle.manifest.features
    model, right = Model(bundle), []
    for record in open_cohort(card.cohort, real_data):
        if record.withheld == (card.protocol == "official") and features.needs <= record.channels:
            night = record.load(features.needs)
            minutes = np.flatnonzero(night.labels >= 0)
            frames = compute(night, features, len(night.labels))
            said = model.probabilities(frames, minutes) >= bundle.manifest.threshold
            right.extend(said == night.labels[minutes])
    assert len(right) == card.minutes
    if card.protocol == "official":
        assert np.mean(right) == pytest.approx(card.accuracy, abs=0.001)
    else:
        assert np.mean(right) >= card.accuracy - 0.001
