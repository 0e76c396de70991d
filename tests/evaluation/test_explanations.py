from xml.etree import ElementTree

import keras
import numpy as np
import pytest
from keras import layers
from typer.testing import CliRunner

from apnea_tf.cli import app
from apnea_tf.errors import InputError
from apnea_tf.evaluation.explanations import grad_cam, integrated_gradients
from apnea_tf.features import BeatSeries, RawWindows, RRAmplitude
from apnea_tf.outputs import Output
from apnea_tf.reports.explanation import channel_names
from apnea_tf.training.fit.building import build_model
from apnea_tf.training.runs.execute import Options, train
from apnea_tf.training.spec.experiment import change, load_experiments


def shipped(name):
    (experiment,) = load_experiments(name)
    window = np.random.default_rng(0).random(experiment.features.window_shape, np.float32)
    return build_model(experiment), window


def bump_detector(*front, points=400, bias=-1.0):
    """Says apnea for a bump anywhere, through layers that only average."""
    x = window = keras.Input((points, 1))
    for layer in front:
        x = layer(x)
    x = layers.GlobalMaxPooling1D()(layers.Reshape((-1, 1))(x))
    bias = keras.initializers.Constant(bias)
    return keras.Model(window, layers.Dense(1, "sigmoid", True, "ones", bias)(x))


def average(kind, size, **options):
    weights = keras.initializers.Constant(1 / np.prod(size))
    return kind(1, size, kernel_initializer=weights, **options)


def bump_at(point, points=400):
    return 5 * np.exp(-(((np.arange(points, dtype=np.float32) - point) / 12) ** 2))[:, None]


@pytest.mark.parametrize("name", ["pham_m1", "beat_tcn"])
def test_integrated_gradients_sum_to_the_change_in_output(name):
    model, window = shipped(name)
    window = 4 * window - 2
    flat = np.broadcast_to(np.median(window, axis=0), window.shape)
    before, after = np.reshape(model(np.stack([flat, window])), (2, -1))[:, -1]
    assert abs(after - before) > 0.001

    found = integrated_gradients(model, window, tolerance=0.01 * abs(after - before))

    assert found.attributions.sum() == pytest.approx(after - before, rel=0.02)
    assert found.change == pytest.approx(after - before, abs=1e-5)


def test_integrated_gradients_of_a_logistic_model_are_its_terms():
    window = keras.Input((2, 2))
    model = keras.Model(window, layers.Dense(1, "sigmoid")(layers.Flatten()(window)))
    model.set_weights([np.array([[1.0], [-2.0], [0.0], [3.0]]), np.zeros(1)])
    found = integrated_gradients(model, np.ones((2, 2)), baseline=np.zeros((2, 2)))
    per_logit = (1 / (1 + np.exp(-2)) - 0.5) / 2
    np.testing.assert_allclose(found.attributions, per_logit * np.array([[1, -2], [0, 3]]), 1e-4)


FRONTS = {
    "padded": lambda: [average(layers.Conv1D, 9, strides=2, padding="same")],
    "unpadded": lambda: [
        layers.Cropping1D((40, 0)),
        layers.AveragePooling1D(2),
        average(layers.Conv1D, 7, dilation_rate=2),
    ],
    "zero-padded": lambda: [layers.ZeroPadding1D((50, 0)), average(layers.Conv1D, 3)],
    "a row": lambda: [
        layers.Reshape((1, -1, 1)),
        layers.Cropping2D(((0, 0), (30, 0))),
        average(layers.Conv2D, (1, 20), strides=(1, 4)),
    ],
    "a column": lambda: [layers.Reshape((-1, 1, 1)), average(layers.Conv2D, (21, 1))],
}


@pytest.mark.parametrize("front", FRONTS)
def test_grad_cam_is_hottest_where_the_evidence_is(front):
    cam = grad_cam(bump_detector(*FRONTS[front]()), bump_at(100))
    assert abs(cam.heat.argmax() - 100) <= 2
    assert cam.heat.max() == 1
    assert cam.heat[200:].max() < 0.01


def test_grad_cam_of_a_normal_answer_does_not_show_evidence_for_apnea():
    cam = grad_cam(bump_detector(average(layers.Conv1D, 3), bias=-8.0), bump_at(100))
    assert cam.probability < 0.5
    assert not cam.heat.any()


@pytest.mark.parametrize(
    ("name", "branches"), [("kolhar_dual_branch", 2), ("putra_cnn_sae_raw", 1), ("beat_tcn", 1)]
)
def test_grad_cam_takes_one_convolution_from_each_branch(name, branches):
    model, window = shipped(name)
    cam = grad_cam(model, window)
    assert len(cam.layers) == branches
    assert cam.heat.shape == (len(window),)
    assert cam.layers[0] != next(x.name for x in model.layers if hasattr(x, "kernel_size"))


def test_grad_cam_refuses_what_it_cannot_use():
    with pytest.raises(InputError, match="no convolution, so"):
        grad_cam(bump_detector(), bump_at(100))
    with pytest.raises(InputError, match="named third; there are first"):
        grad_cam(bump_detector(average(layers.Conv1D, 3, name="first")), bump_at(100), ["third"])


@pytest.mark.parametrize(
    "settings",
    [BeatSeries(sensors=("spo2",)), RawWindows(channels=("ecg", "resp_a")), RRAmplitude()],
)
def test_every_channel_has_a_name(settings):
    assert len(set(channel_names(settings))) == settings.window_shape[1]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs")
    (network,), (rule,) = load_experiments("pham_m1"), load_experiments("kolhar_qrs_count")
    experiments = [change(network, "model.options.filters=[4, 4]"), rule]
    outcome = train(experiments, Options(out=out, profile="smoke", cohorts=["simulated"]))
    assert not outcome.failures
    return out


def explain(runs, *arguments):
    words = ["explain", *map(str, arguments), "--runs", str(runs)]
    return CliRunner().invoke(app, words, catch_exceptions=False).output


def test_explain_draws_a_record_and_says_that_it_was_trained_on(runs, tmp_path):
    said = explain(runs, "pham_m1", "s01", "--minute", 7, "--out", tmp_path / "why.png")
    assert "pham_m1 on s01, minute 7: probability of apnea 0." in said
    assert "labelled" in said and "seen in" in said and "simulated signals" in said
    assert (tmp_path / "why.png").read_bytes().startswith(b"\x89PNG")
    assert Output.EXPLANATION.describes(tmp_path / "why.png")


def test_explain_takes_a_run_folder_and_any_recording(runs, tmp_path):
    beats = tmp_path / "$night$.txt"
    np.savetxt(beats, np.cumsum(1 + 0.1 * np.sin(np.arange(400) / 7)), "%.3f")
    (folder,) = runs.glob("pham_m1.*")
    explain(runs, folder, beats, "--kind", "beats", "--minute", 3, "--out", tmp_path / "why.svg")
    assert ElementTree.parse(tmp_path / "why.svg").getroot().tag.endswith("svg")
    assert "on $night$.txt, minute 3" in (tmp_path / "why.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("pham_m2 s01 --minute 1", "no finished run of pham_m2"),
        ("pham_m1 s01 --minute 120", "has 120 minutes"),
        ("pham_m1 s01 --minute inf", "expected a number"),
        ("pham_m1 s99 --minute 1", "s99"),
        ("pham_m1 s01 --minute 1 --out why.txt", "ends in .png"),
        ("kolhar_qrs_count s01 --minute 1", "kolhar_qrs_count: the model is no network"),
    ],
)
def test_explain_refuses_by_name(runs, arguments, cause):
    with pytest.raises(InputError, match=cause):
        explain(runs, *arguments.split())
