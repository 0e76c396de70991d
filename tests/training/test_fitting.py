import json
import subprocess
import sys

import numpy as np
import pytest

from apnea_tf.edge.compress.prune import prune
from apnea_tf.edge.recipe import Pruning
from apnea_tf.errors import InputError
from apnea_tf.training.fit import epochs
from apnea_tf.training.fit.building import build_model
from apnea_tf.training.fit.fitting import fine_tune, keras
from apnea_tf.training.fit.prediction import predict
from apnea_tf.training.runs.execute import Options, train
from apnea_tf.training.runs.finished import find_run
from apnea_tf.training.runs.replay import fold_data
from apnea_tf.training.spec.experiment import change

EVERYTHING = """
    [recipe]
    epochs = 30
    batch_size = 16
    learning_rate = 0.1
    label_smoothing = 0.2
    ema_momentum = 0.5
    resampling = "smote"
    class_weights = true
    augmentation = { noise_sd = 2.0 }
    schedule = { kind = "plateau", patience = 1, factor = 0.9 }
    early_stopping = { patience = 3 }
"""


def one_run(experiment, **options):
    outcome = train([experiment], Options(**{"profile": "paper", **options}))
    assert not outcome.failures
    return outcome.runs[0]


def assert_same_model(one, other):
    first, second = (run.folds[0].load_model().get_weights() for run in (one, other))
    for a, b in zip(first, second, strict=True):
        np.testing.assert_array_equal(a, b)


def assert_statistics_fit(model, data):
    """The batch norm holds the mean and variance of what reaches it when the model predicts."""
    (norm,) = (layer for layer in model.layers if hasattr(layer, "moving_variance"))
    windows = data.train.windows(np.arange(len(data.train)))
    met = keras.Model(model.input, norm.input)(windows).numpy()
    np.testing.assert_allclose(norm.moving_variance, met.var(axis=0), rtol=0.05)
    assert (np.abs(norm.moving_mean.numpy() - met.mean(axis=0)) < 0.05 * met.std(axis=0)).all()


def test_batch_norm_is_measured_without_dropout(write_experiment, data_root, tmp_path):
    (tmp_path / "dropped.py").write_text("""
import keras
from keras import layers

def build(input_shape):
    inputs = keras.Input(input_shape)
    x = layers.Dense(64, activation="relu")(layers.Flatten()(layers.Rescaling(0.2, -12)(inputs)))
    x = layers.BatchNormalization()(layers.Dropout(0.5)(layers.Dense(4)(x)))
    return keras.Model(inputs, layers.Dense(1, activation="sigmoid")(x))
""")
    recipe = "[recipe]\nepochs = 3\nbatch_size = 16\nlearning_rate = 0.05\nema_momentum = 0.5"
    experiment = write_experiment("dropped", "dropped.py:build", recipe)
    run = one_run(experiment, data=data_root, out=tmp_path / "runs")
    (fold,) = run.folds
    model, data = fold.load_model(), fold_data(run, fold, data_root)
    assert_statistics_fit(model, data)

    # Validation met the same statistics, and the saved layer is as it was built.
    scores = predict(model, data.validation).astype(float)
    likelihood = np.where(data.validation.labels, scores, 1 - scores).clip(1e-7)
    assert -np.log(likelihood).mean() == pytest.approx(fold.history[-1]["val_loss"], rel=1e-4)
    assert model.layers[-2].momentum == 0.99

    def train_on(copy, callbacks):
        fine_tune(copy, data, 30, 0.01, callbacks)

    assert_statistics_fit(prune(model, Pruning(channels=0.5, steps=30), train_on), data)


def test_neither_test_data_nor_an_interruption_changes_the_model(
    write_experiment, write_cohort, data_root, tmp_path, monkeypatch
):
    experiment = write_experiment("all", more=EVERYTHING)
    run = one_run(experiment, data=data_root, out=tmp_path / "unbroken")
    (fold,) = run.folds
    losses = [row["val_loss"] for row in fold.history]
    assert run.metrics["training"]["stopped_early"]
    assert fold.info["best_epoch"] == np.argmin(losses) + 1 == len(losses) - 3
    assert fold.history[-1]["learning_rate"] < 0.095
    assert run.metrics["minute"]["accuracy"] > 0.9

    data = fold_data(run, fold, data_root)
    scores = predict(fold.load_model(), data.validation).astype(float)
    likelihood = np.where(data.validation.labels, scores, 1 - scores).clip(1e-7)
    assert -np.log(likelihood).mean() == pytest.approx(min(losses), rel=1e-4)

    # The same again, with other withheld nights, and stopped just after its best epoch.
    write_cohort(tmp_path / "other" / "ward", withheld_seed=1)
    options = {"data": tmp_path / "other", "out": tmp_path / "broken"}
    save, saved = epochs.save_checkpoint, []

    def save_then_interrupt(path, variables, state):
        save(path, variables, state)
        saved.append(len(state.history))
        if saved[-1] == len(losses) - 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(epochs, "save_checkpoint", save_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        one_run(experiment, **options)
    assert [path.name for path in options["out"].iterdir()] == [".unfinished"]
    resumed = one_run(experiment, **options)

    assert saved == list(range(1, len(losses) + 1))
    assert [row["val_loss"] for row in resumed.folds[0].history] == losses
    assert (resumed.predictions().labels != run.predictions().labels).any()
    assert_same_model(run, resumed)


def test_the_seed_decides_the_starting_weights(write_experiment):
    experiment = write_experiment("tiny")
    first, again, other = (build_model(experiment, seed).get_weights()[0] for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()


def test_a_series_model_learns_each_minutes_own_label(write_experiment, data_root, tmp_path):
    (tmp_path / "series.py").write_text("""
import keras

def build(input_shape, features):
    inputs = keras.Input((None, input_shape[1]))
    x = keras.layers.AveragePooling1D(128)(inputs)
    x = keras.layers.Cropping1D((features.past_minutes, features.future_minutes))(x)
    x = keras.layers.BatchNormalization()(x)
    return keras.Model(inputs, keras.layers.Dense(1, activation="sigmoid")(x))
""")
    recipe = """
        [recipe]
        epochs = 2
        steps_per_epoch = 30
        batch_size = 4
        optimizer = "adamw"
        learning_rate = 0.2
        class_weights = true
        schedule = { kind = "cosine", warmup_fraction = 0.1 }
        crops = { minutes = 8, warp = 0 }
    """
    experiment = write_experiment("series", "series.py:build", recipe, 'kind = "beat_series"')
    run = one_run(experiment, data=data_root, out=tmp_path / "runs")
    minute = run.metrics["minute"]
    assert minute["count"] == 80 and minute["auc"] > 0.9
    assert run.folds[0].history[-1]["learning_rate"] == pytest.approx(0, abs=1e-6)

    # The whole night in one call gave what each minute's own window gives.
    model, data = run.folds[0].load_model(), fold_data(run, run.folds[0], data_root)
    by_window = model(data.test.windows(np.arange(80))).numpy().ravel()
    np.testing.assert_allclose(by_window, run.predictions().probabilities, atol=1e-5)

    seen, before = [], model.get_weights()[-1]
    counter = keras.callbacks.LambdaCallback(
        on_train_batch_end=lambda step, logs: seen.append(step)
    )
    fine_tune(model, data, steps=4, learning_rate=0.1, callbacks=[counter])
    assert seen == [0, 1, 2, 3] and (model.get_weights()[-1] != before).all()


def test_an_autoencoder_is_pretrained_and_then_frozen(write_experiment, data_root, tmp_path):
    (tmp_path / "coded.py").write_text("""
import keras

def build(input_shape):
    inner, outer = keras.Input(input_shape), keras.Input(input_shape)
    copy = keras.layers.Dense(1, use_bias=False, kernel_initializer="zeros")(inner)
    x = keras.layers.Flatten()(keras.Model(inner, copy, name="autoencoder")(outer))
    return keras.Model(outer, keras.layers.Dense(2, activation="softmax")(x))
""")
    recipe = """
        [recipe]
        epochs = 1
        steps_per_epoch = 50
        learning_rate = 1.0
        pretraining = { epochs = 3, learning_rate = 0.1 }
    """
    run = one_run(
        write_experiment("coded", "coded.py:build", recipe), data=data_root, out=tmp_path / "runs"
    )
    (gain,) = run.folds[0].load_model().get_layer("autoencoder").get_weights()
    assert gain.item() == pytest.approx(1, abs=0.01)
    history = json.loads((run.folds[0].path / "history.json").read_text())
    assert [len(history[stage]) for stage in ("pretraining", "epochs")] == [3, 1]


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("model.options.unit=3", "unexpected keyword argument 'unit'"),
        ("model.builder=no_such_module:build", "cannot import no_such_module"),
        ("model.builder=json:build", "json has no function build"),
        ("model.builder=json:dumps", "must return a Keras model"),
        ("recipe.pretraining.epochs=1", "no nested model named autoencoder"),
    ],
)
def test_a_builder_that_does_not_fit_is_named(write_experiment, assignment, cause):
    with pytest.raises(InputError, match=cause):
        build_model(change(write_experiment("tiny"), assignment))


ON_TWO_DEVICES = """
from apnea_tf.backend import quiet_stderr
from apnea_tf.cli import main

with quiet_stderr():
    import tensorflow as tf
(cpu,) = tf.config.list_physical_devices("CPU")
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
main()
"""


def test_two_devices_train_one_model(write_experiment, data_root, tmp_path):
    recipe = "[recipe]\nepochs = 3\nbatch_size = 16\nlearning_rate = 0.3\nema_momentum = 0.5"
    write_experiment("tiny", more=recipe)
    arguments = ["train", "tiny.toml", "--data", data_root, "--jobs", "0"]
    subprocess.run([sys.executable, "-c", ON_TWO_DEVICES, *arguments], cwd=tmp_path, check=True)
    run = find_run(tmp_path / "runs", "tiny")
    assert run.folds[0].info["devices"] == 2
    assert run.metrics["minute"]["auc"] > 0.95
    on_one = predict(run.folds[0].load_model(), fold_data(run, run.folds[0], data_root).test)
    np.testing.assert_allclose(on_one, run.predictions().probabilities, atol=1e-5)
    assert_statistics_fit(run.folds[0].load_model(), fold_data(run, run.folds[0], data_root))
