import numpy as np
import pytest

from apnea_tf.training.fit.muon import Muon, keras


def step(shape, gradient):
    variable = keras.Variable(np.zeros(shape, np.float32))
    Muon(0.1, 0.0).apply([keras.ops.convert_to_tensor(gradient, "float32")], [variable])
    return variable.numpy()


def test_a_kernel_moves_about_equally_in_strong_and_weak_directions():
    strengths = np.array([1.0, 0.3, 0.1, 0.03])
    gradient = (np.eye(6, 4) * strengths).reshape(1, 3, 2, 4)
    moved = -step((1, 3, 2, 4), gradient).reshape(6, 4).diagonal()
    assert moved == pytest.approx(0.1 * 0.3 * np.sqrt(6), rel=0.35)


@pytest.mark.parametrize("shape", [(4,), (1, 1, 4, 1)])
def test_a_vector_takes_adams_first_step(shape):
    moved = step(shape, np.reshape([1.0, -0.3, 0.1, -0.03], shape))
    assert moved.ravel() == pytest.approx([-0.1, 0.1, -0.1, 0.1], rel=1e-3)
