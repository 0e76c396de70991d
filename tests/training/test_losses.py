import numpy as np
import pytest

from apnea_tf.training.fit.losses import classification_loss
from apnea_tf.training.spec.experiment import TrainingRecipe

LABELS, OUTPUTS = np.float32([[1], [0]]), np.float32([[0.25], [0.36]])


def test_the_generalized_loss_has_its_known_values():
    loss = classification_loss(TrainingRecipe(loss_power=0.5), softmax=False)
    assert np.asarray(loss(LABELS, OUTPUTS)) == pytest.approx([1.0, 0.4], abs=1e-6)


@pytest.mark.parametrize("softmax", [False, True])
def test_a_small_power_gives_cross_entropy(softmax):
    pair = [np.hstack([1 - x, x]) if softmax else x for x in (LABELS, OUTPUTS)]
    plain, near = (
        np.mean(
            classification_loss(TrainingRecipe(loss_power=q, label_smoothing=0.1), softmax)(*pair)
        )
        for q in (0, 0.002)
    )
    assert near == pytest.approx(plain, rel=0.005)
