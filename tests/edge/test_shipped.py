import json

import pytest

from apnea_tf.edge.bundle.model_card import RESULT_FILE, model_card
from apnea_tf.edge.recipe import load_recipes
from apnea_tf.scoring.bundle import shipped_bundles

pytestmark = pytest.mark.parametrize("bundle", shipped_bundles(), ids=lambda b: b.manifest.name)


def test_a_shipped_card_is_the_one_that_its_figures_give(bundle):
    result = json.loads((bundle.folder / RESULT_FILE).read_bytes())
    card = (bundle.folder / "README.md").read_text(encoding="utf-8")
    assert card == model_card(bundle.manifest, result)


def test_a_shipped_bundle_has_its_recipes_threshold_and_limits(bundle):
    (recipe,) = load_recipes(bundle.manifest.name)
    assert bundle.manifest.threshold == recipe.threshold
    assert set(recipe.limits) <= set(bundle.manifest.limits)
