"""Joins networks of one design, each trained from its own seed, into one that averages them."""

from collections.abc import Sequence

from apnea_tf.backend import load_tensorflow
from apnea_tf.training.building import is_series_model, series_convolutions

load_tensorflow()

import keras  # noqa: E402


def ensemble(members: Sequence[keras.Model]) -> keras.Model:
    """Series models are averaged in the logit, where their export ends; others in probability."""
    first = members[0]
    inputs = keras.Input(first.inputs[0].shape[1:])
    if not is_series_model(first):
        return keras.Model(inputs, _mean(members, inputs, "probability"), name=first.name)
    series = keras.layers.Reshape((1, -1, inputs.shape[-1]))(inputs)
    logit = _mean([series_convolutions(member) for member in members], series, "logit")
    probability = keras.layers.Activation("sigmoid")(keras.layers.Reshape((-1, 1))(logit))
    return keras.Model(inputs, probability, name=first.name)


def _mean(members: Sequence[keras.Model], x: keras.KerasTensor, name: str) -> keras.KerasTensor:
    """The members' layers go into one flat graph, which is what pruning and Grad-CAM can read."""
    outputs = []
    for number, member in enumerate(members, 1):

        def renamed(layer: keras.Layer, prefix: str = f"member{number}_") -> keras.Layer:
            return type(layer).from_config({**layer.get_config(), "name": prefix + layer.name})

        copy = keras.models.clone_model(member, clone_function=renamed)
        copy.set_weights(member.get_weights())
        outputs.append(copy.call(x))  # `copy(x)` would nest it.
    return keras.layers.Average(name=name)(outputs)
