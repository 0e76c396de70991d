import numpy as np
import pytest

from apnea_tf.models.layers import recurrent


@pytest.mark.parametrize("cell", ["lstm", "gru"])
def test_with_its_span_an_untrained_last_state_hears_the_first_half_too(cell):
    import keras

    def heard(span):
        keras.utils.set_random_seed(0)
        windows = np.zeros((3, 200, 4), np.float32)
        windows[1, :100] = windows[2, 100:] = 1
        silence, early, late = np.asarray(recurrent(cell, 32, span)(windows))
        return np.linalg.norm(early - silence) / np.linalg.norm(late - silence)

    assert heard(None) < 0.01
    assert heard(200) > 0.1
