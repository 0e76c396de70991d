import subprocess

import numpy as np
import pytest
from scipy.special import logit

from apnea_tf.edge.bundle.checks import check_in_micro
from apnea_tf.edge.bundle.micro import micro_is_installed
from apnea_tf.edge.compress import quantize
from apnea_tf.edge.compress.flatbuffer import operators, tensor_types
from apnea_tf.edge.compress.quantize import keras, to_tflite
from apnea_tf.errors import InputError
from apnea_tf.models.beat_tcn import beat_tcn
from apnea_tf.scoring.inference import Network

layers = keras.layers


def windows(shape):
    rng = np.random.default_rng(0)
    return np.tanh(rng.normal(size=(64, *shape)) + rng.normal(size=(64, 1, shape[1]))).astype("f4")


def outputs(tflite, x):
    network = Network(tflite)
    return network.dequantize(np.array([network.invoke(network.quantize(w))[-1] for w in x]))


def test_a_series_model_becomes_plain_int8_convolutions(monkeypatch):
    keras.utils.set_random_seed(0)
    x = windows((7 * 128, 4))
    model = beat_tcn(x.shape[1:], ((16, 8, 8, 1), (32, 4, 4, 1)), ((1, 1), (2, 0)))
    tflite = to_tflite(model, x)
    assert operators(tflite) == ["ADD", "AVERAGE_POOL_2D", "CONV_2D", "STRIDED_SLICE"]
    assert Network(tflite).input_shape == (1, 1, 7 * 128, 4)
    expected = logit(model(x).numpy().ravel())
    assert np.abs(outputs(tflite, x) - expected).max() < 0.05 * np.ptp(expected)
    if micro_is_installed():
        assert check_in_micro(tflite, x, gives_logit=True)["identical"] == len(x)

    monkeypatch.setattr(quantize, "compact", lambda converted: converted)
    bulky = to_tflite(model, x)
    assert len(tflite) < 0.85 * len(bulky)
    np.testing.assert_array_equal(outputs(tflite, x), outputs(bulky, x))


def recurrent():
    keras.utils.set_random_seed(0)
    inputs = keras.Input((3, 2))
    x = layers.LayerNormalization()(layers.Conv1D(16, 1)(inputs))
    x = layers.Add()([x, layers.MultiHeadAttention(2, 4)(x, x)])
    x = layers.Bidirectional(layers.GRU(4, return_sequences=True))(x)
    x = layers.LSTM(4, dropout=0.5)(x)
    head = layers.Dense(
        2, activation="softmax", kernel_initializer=keras.initializers.RandomNormal(0, 2)
    )
    return keras.Model(inputs, head(x), name="recurrent")


def test_recurrent_and_attention_layers_convert_to_full_int8():
    model, x = recurrent(), windows((3, 2))
    tflite = to_tflite(model, x)
    assert tensor_types(tflite) == {"int8", "int32"}
    expected = model(x).numpy()[:, 1]
    assert np.abs(outputs(tflite, x) - expected).mean() < 0.05 * np.ptp(expected)
    if micro_is_installed():
        assert check_in_micro(tflite, x, gives_logit=False)["largest_difference"] < 0.03


def test_recurrent_layers_convert_where_keras_sees_a_gpu(monkeypatch):
    from keras.src.backend.tensorflow import rnn

    monkeypatch.setattr(rnn, "_is_gpu_available", lambda: True)
    model, x = recurrent(), windows((3, 2))
    traced = quantize.tf.function(lambda batch: model(batch)).get_concrete_function(x)
    assert "CudnnRNN" in str(traced.graph.as_graph_def())  # Keras does believe in it.
    tflite = to_tflite(model, x, "float")
    monkeypatch.undo()
    np.testing.assert_allclose(outputs(tflite, x), model(x).numpy()[:, 1], atol=1e-4)


def test_a_refusal_of_the_converter_names_the_operator():
    inputs = keras.Input((2, 2))
    model = keras.Model(inputs, layers.Lambda(quantize.tf.math.erfinv)(inputs), name="odd")
    with pytest.raises(InputError, match=r"^the converter failed on odd: 'tf.Erfinv' op [^\n]*$"):
        to_tflite(model, windows((2, 2)), "float")


def test_a_crash_of_the_converter_is_one_clear_error(monkeypatch):
    said = "I0000 a.cc:1] starting\nF0000 b.cc:2] Check failed: scale > 0\n*** stack trace ***\n"
    crashed = subprocess.CompletedProcess([], returncode=-11, stderr=said)
    monkeypatch.setattr(quantize.subprocess, "run", lambda *args, **options: crashed)
    inputs = keras.Input((2, 2))
    model = keras.Model(inputs, layers.SimpleRNN(1)(inputs), name="looped")
    with pytest.raises(InputError, match=r"converter failed on looped: .*scale > 0; .* signal 11"):
        to_tflite(model, windows((2, 2)))


def test_a_float_island_is_refused_and_int8_weights_take_it():
    inputs = keras.Input((64, 2))
    x = keras.ops.sin(layers.Dense(64)(layers.Flatten()(inputs)))
    model, x = keras.Model(inputs, layers.Dense(1, activation="sigmoid")(x)), windows((64, 2))
    with pytest.raises(InputError, match=r"keeps float operators.*SIN"):
        to_tflite(model, x)
    tflite = to_tflite(model, x, "int8 weights")
    assert len(tflite) < 0.35 * len(to_tflite(model, x, "float"))
    np.testing.assert_allclose(outputs(tflite, x), model(x)[:, 0], atol=0.02)


def test_int8_weights_give_the_float_answer_from_a_layer_as_wide_as_sleepnets():
    keras.utils.set_random_seed(0)
    inputs = keras.Input((1500, 256))
    model = keras.Model(inputs, layers.Dense(1)(layers.Dense(8)(layers.Flatten()(inputs))))
    rng = np.random.default_rng(0)
    weights = model.get_weights()
    model.set_weights([rng.uniform(0, 1e-4, weights[0].shape), *weights[1:]])
    x = rng.uniform(-0.05, 0.3, (2, 1500, 256)).astype(np.float32)
    tflite = to_tflite(model, x, "int8 weights")
    assert len(tflite) < 1.1 * model.count_params()
    np.testing.assert_allclose(outputs(tflite, x), model(x)[:, 0], rtol=0.01)
