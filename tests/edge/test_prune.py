import numpy as np
import pytest

from apnea_tf.edge.compress.channels import channel_groups, remove_channels
from apnea_tf.edge.compress.prune import keras, prune
from apnea_tf.edge.recipe import Pruning

layers = keras.layers
X = np.random.default_rng(0).normal(size=(8, 24, 2)).astype(np.float32)


def tangled():
    """A residual link, a depthwise filter, a recurrent reader, a Flatten and a layer that mixes."""
    keras.utils.set_random_seed(0)
    inputs = keras.Input((24, 2))
    x = layers.BatchNormalization()(layers.Conv1D(8, 3, name="stem")(inputs))
    y = layers.DepthwiseConv1D(3, padding="same", activation="sigmoid")(x)
    x = layers.Add()([x, layers.Conv1D(8, 1, name="residual")(y)])
    x = layers.Bidirectional(layers.GRU(3, return_sequences=True))(layers.MaxPooling1D(2)(x))
    x = layers.LayerNormalization()(layers.Dense(6, name="normalized")(x))
    x = layers.Flatten()(layers.Conv1D(4, 3, activation="relu", name="flattened")(x))
    x = layers.Dense(12, activation="tanh", name="hidden")(x)
    model = keras.Model(inputs, layers.Dense(2, activation="softmax", name="head")(x))
    rng = np.random.default_rng(0)
    model.set_weights([w + rng.uniform(0, 0.2, w.shape) for w in model.get_weights()])
    return model


def test_removing_channels_equals_leaving_them_unread():
    model = tangled()
    groups = channel_groups(model)
    assert [g.resized_layers for g in groups] == [["stem", "residual"], ["flattened"], ["hidden"]]
    keep = [np.arange(group.size) % 4 != 1 for group in groups]
    whole, narrow = model(X), remove_channels(model, groups, keep)
    assert [narrow.get_layer(n).output.shape[-1] for n in ("stem", "flattened", "hidden")] == [
        6,
        3,
        9,
    ]

    gru = next(layer for layer in model.layers if isinstance(layer, layers.Bidirectional))
    readers = [model.get_layer(name) for name in ("residual", "hidden", "head")]
    for reader in (*readers, gru.forward_layer.cell, gru.backward_layer.cell):
        kernel = reader.kernel.numpy()
        kernel[..., 1::4, :] = 0
        reader.kernel.assign(kernel)
    np.testing.assert_allclose(narrow(X), model(X), atol=1e-5)
    assert np.abs(whole - model(X)).max() > 1e-3


def dense(width=32):
    keras.utils.set_random_seed(0)
    inputs = keras.Input((24, 2))
    x = layers.Dense(width, activation="relu", name="hidden")(layers.Flatten()(inputs))
    return keras.Model(inputs, layers.Dense(1, activation="sigmoid", name="head")(x))


def test_the_weakest_channels_and_weights_go():
    model = dense()
    kernel = model.get_layer("hidden").kernel
    kernel.assign(kernel.numpy() * np.where(np.arange(32) % 4, 1, 1e-3))
    model.get_layer("head").kernel.assign(np.ones((32, 1)))
    strong = kernel.numpy()[:, np.arange(32) % 4 > 0]
    pruned = prune(model, Pruning(channels=0.25, weights=0.5, steps=0), None)
    expected = np.where(np.abs(strong) > np.median(np.abs(strong)), strong, 0)
    np.testing.assert_array_equal(pruned.get_layer("hidden").kernel, expected)


def test_sparsity_follows_the_cubic_schedule_and_sharing_survives_training():
    sparsities = []

    def fine_tune(model, callbacks):
        kernel = model.get_layer("hidden").kernel
        note = keras.callbacks.LambdaCallback(
            on_train_batch_end=lambda batch, logs: sparsities.append(np.mean(kernel.numpy() == 0))
        )
        model.compile("adam", "binary_crossentropy", jit_compile=False)
        x = np.tile(X, (5, 1, 1))
        model.fit(x, x[:, 0, 0] > 0, batch_size=2, callbacks=[*callbacks, note], verbose=0)

    pruned = prune(dense(), Pruning(weights=0.8, shared_values=4, steps=20), fine_tune)
    progress = np.minimum(np.arange(1, 21) / 10, 1)
    assert sparsities == pytest.approx(0.8 * (1 - (1 - progress) ** 3), abs=1e-3)
    kernel = pruned.get_layer("hidden").kernel.numpy()
    assert np.mean(kernel == 0) == pytest.approx(0.8, abs=1e-3)
    assert 2 <= len(np.unique(kernel[kernel != 0])) <= 4


def test_the_zeros_are_those_of_prune_low_magnitude_on_a_tf_keras_twin():
    model = dense()
    start = model.get_layer("hidden").get_weights()
    ours = prune(model, Pruning(weights=0.6, steps=0), None).get_layer("hidden").kernel.numpy()

    import tf_keras
    from tensorflow_model_optimization.sparsity import keras as sparsity

    schedule = sparsity.ConstantSparsity(0.6, begin_step=0, frequency=1)
    layer = tf_keras.layers.Dense(32, input_shape=(48,), weights=start)
    twin = sparsity.prune_low_magnitude(tf_keras.Sequential([layer]), schedule)
    twin.compile(tf_keras.optimizers.SGD(0.0), "mse", run_eagerly=True)
    callbacks = [sparsity.UpdatePruningStep()]
    twin.fit(X.reshape(8, -1), np.zeros((8, 32)), epochs=2, callbacks=callbacks, verbose=0)
    np.testing.assert_array_equal(ours, sparsity.strip_pruning(twin).get_weights()[0])
