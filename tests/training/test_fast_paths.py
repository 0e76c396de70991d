"""The fast recurrent loops and the fused Adam, against Keras's own."""

import numpy as np
import pytest

from apnea_tf.datasets import open_cohort
from apnea_tf.features.cache import prepare
from apnea_tf.training.fit.adam import FusedAdam
from apnea_tf.training.fit.building import build_model
from apnea_tf.training.fit.fitting import fine_tune
from apnea_tf.training.fit.prediction import predict
from apnea_tf.training.fit.recurrent import fast_recurrent_layers, keras, tf
from apnea_tf.training.pipeline.fold_data import FoldData
from apnea_tf.training.pipeline.labelled_steps import select
from apnea_tf.training.spec.experiment import load_experiments

layers = keras.layers
X = np.random.default_rng(0).normal(size=(3, 40, 2)).astype(np.float32)


def gru_stack(x):
    x = layers.Bidirectional(layers.GRU(4, return_sequences=True))(x)
    return layers.GRU(3, activation="sigmoid", dropout=0.5)(x)


def lstm_with_states(x):
    first = [layers.Dense(4)(x[:, step]) for step in (0, 1)]
    lstm = layers.LSTM(4, dropout=0.5, go_backwards=True, return_sequences=True, return_state=True)
    outputs, last, carry = lstm(x, initial_state=first)
    return layers.Concatenate()([layers.Flatten()(outputs), last, carry])


def build(body):
    keras.utils.set_random_seed(0)
    inputs = keras.Input(X.shape[1:])
    model = keras.Model(inputs, layers.Dense(1)(body(inputs)))
    rng = np.random.default_rng(0)
    model.set_weights([w + rng.normal(0, 0.3, w.shape) for w in model.get_weights()])
    return model


def loss_and_gradients(model):
    """With whether any of it was compiled."""

    def step(x):
        with tf.GradientTape() as tape:
            tape.watch(x)
            outputs = model(x, training=True)
            loss = tf.reduce_sum(outputs**2)
        assert outputs.shape == (len(X), 1)  # Keras's losses need to know it while tracing.
        return [loss, *tape.gradient(loss, [x, *model.trainable_weights])]

    traced = tf.function(step, autograph=False).get_concrete_function(X)
    return traced(X), "_XlaMustCompile" in str(traced.graph.as_graph_def())


@pytest.mark.parametrize("body", [gru_stack, lstm_with_states])
def test_loss_and_gradients_are_those_of_keras(body):
    expected, _ = loss_and_gradients(build(body))
    model = build(body)
    with fast_recurrent_layers(model):
        found, compiled = loss_and_gradients(model)
    assert compiled
    for ours, theirs in zip(found, expected, strict=True):
        assert np.abs(theirs).max() > 1e-4
        np.testing.assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())
    assert not any("inner_loop" in vars(layer) for layer in model._flatten_layers())


@pytest.mark.filterwarnings("ignore:Layer .* was passed an input with a mask")
@pytest.mark.parametrize(
    "body",
    [
        lambda x: layers.GRU(2, reset_after=False)(x),
        lambda x: layers.LSTM(2, recurrent_dropout=0.2)(x),
        lambda x: layers.LSTM(2, activation="relu")(x),
        lambda x: layers.GRU(2)(layers.Masking()(x)),
    ],
)
def test_other_recurrent_layers_are_left_to_keras(body):
    model = build(body)
    with fast_recurrent_layers(model):
        traced = tf.function(model, autograph=False).get_concrete_function(X)
    assert "_XlaMustCompile" not in str(traced.graph.as_graph_def())


def test_a_gpu_keeps_its_own_loop(monkeypatch):
    monkeypatch.setattr(tf.config, "list_logical_devices", lambda kind: [kind])
    model = build(gru_stack)
    with fast_recurrent_layers(model):
        assert not any("inner_loop" in vars(layer) for layer in model._flatten_layers())


def test_the_fused_adam_takes_the_steps_of_keras():
    ends = []
    for kind in (keras.optimizers.Adam, FusedAdam):
        weight, optimizer = keras.Variable(X[0]), kind(0.1, global_clipnorm=5)
        for gradient in (X[1], 1e-6 * X[2], X[2]):
            optimizer.apply([tf.constant(gradient)], [weight])
        ends.append(weight.numpy())
    np.testing.assert_allclose(*ends, atol=1e-5)
    assert np.abs(ends[0] - X[0]).max() > 0.1


def test_a_recurrent_model_is_fine_tuned_after_it_has_predicted():
    (design,) = load_experiments("hemrajani_lstm")
    nights = prepare(open_cohort("simulated")[:1], design.features)
    examples = select(design.features, nights, [nights[0].labels >= 0])
    model = build_model(design)
    before = predict(model, examples)
    fine_tune(model, FoldData(design, examples, examples, examples), 2, 0.01)
    assert not np.allclose(predict(model, examples), before)
