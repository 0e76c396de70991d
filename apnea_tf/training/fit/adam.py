"""Keras's Adam with the same mathematics, in one TensorFlow operation for each variable.

Keras's own makes several copies of each weight in every step. With SleepNet's or VGG16's hundred
million weights, that takes as long as the rest of the step.
"""

from typing import Any

from apnea_tf.backend import load_tensorflow

load_tensorflow()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402


class FusedAdam(keras.optimizers.Adam):
    def update_step(self, gradient: Any, variable: Any, learning_rate: Any) -> None:
        if not isinstance(gradient, tf.Tensor):  # An embedding's is sparse.
            super().update_step(gradient, variable, learning_rate)
            return
        index, step = self._get_variable_index(variable), self.iterations + 1
        rate, step, beta_1, beta_2, epsilon = (
            keras.ops.cast(number, variable.dtype)
            for number in (learning_rate, step, self.beta_1, self.beta_2, self.epsilon)
        )
        tf.raw_ops.ResourceApplyAdam(
            var=variable.handle,
            m=self._momentums[index].handle,
            v=self._velocities[index].handle,
            beta1_power=beta_1**step,
            beta2_power=beta_2**step,
            lr=rate,
            beta1=beta_1,
            beta2=beta_2,
            epsilon=epsilon,
            grad=gradient,
        )

    def _clip_gradients(self, gradients: Any) -> Any:
        """TensorFlow finds the norm without a squared copy of each gradient."""
        if not self.global_clipnorm:
            return super()._clip_gradients(gradients)
        return tf.clip_by_global_norm(gradients, self.global_clipnorm)[0]
