"""The loss that a recipe asks for."""

from typing import Any

from apnea_tf.backend import load_tensorflow
from apnea_tf.training.spec.experiment import TrainingRecipe

load_tensorflow()

import keras  # noqa: E402
from keras import ops  # noqa: E402


def classification_loss(recipe: TrainingRecipe, softmax: bool) -> Any:
    """Cross-entropy, or with a power q its generalized form: (1 - p^q) / q in place of -log p.

    That is at most 1 / q, so minutes whose label the signal does not bear out count for less.
    """
    power, smoothing = recipe.loss_power, recipe.label_smoothing
    if not power:
        kind = keras.losses.CategoricalCrossentropy if softmax else keras.losses.BinaryCrossentropy
        return kind(label_smoothing=smoothing)

    def generalized(labels: Any, outputs: Any) -> Any:
        apnea = labels[..., -1] * (1 - smoothing) + smoothing / 2
        p = ops.clip(outputs[..., -1], keras.config.epsilon(), 1 - keras.config.epsilon())
        return (1 - apnea * p**power - (1 - apnea) * (1 - p) ** power) / power

    return generalized
