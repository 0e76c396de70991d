"""Averages networks of one design in a single model, and sets a student to learn its answers."""

from collections.abc import Sequence
from typing import Any

from apnea_tf.backend import load_tensorflow
from apnea_tf.training.fit.building import is_series_model, series_convolutions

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


def beside_teacher(student: keras.Model, teacher: keras.Model, temperature: float) -> keras.Model:
    """A shell to fit with `imitation_loss`. It gives the teacher's answer, then the student's."""
    with student.distribute_strategy.scope():
        inputs = keras.Input(student.inputs[0].shape[1:])
        answers = [_Teacher(teacher, temperature)(inputs), student(inputs)[..., -1:]]
        return keras.Model(inputs, keras.layers.Concatenate()(answers))


def imitation_loss(labels: Any, answers: Any) -> Any:
    return keras.losses.binary_crossentropy(answers[..., :1], answers[..., 1:])


class _Teacher(keras.Layer):
    def __init__(self, model: keras.Model, temperature: float) -> None:
        super().__init__()
        self.model, self._temperature = model, temperature
        model.trainable = False

    def call(self, x: Any) -> Any:
        epsilon = keras.config.epsilon()
        p = keras.ops.clip(self.model(x, training=False)[..., -1:], epsilon, 1 - epsilon)
        return keras.ops.sigmoid(keras.ops.log(p / (1 - p)) / self._temperature)

    def compute_output_shape(self, input_shape: Any) -> tuple[int | None, ...]:
        return (*self.model.output_shape[:-1], 1)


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
