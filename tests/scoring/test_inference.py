import numpy as np
import pytest
from ai_edge_litert.schema_py_generated import Padding

from apnea_tf import InputError, features
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.features import BeatSeries, Frames
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from apnea_tf.scoring.inference import Model, Network, _widened
from apnea_tf.scoring.widening import widen

TWO_MINUTES = Frames(np.zeros((4, 128, BeatSeries().window_shape[1]), np.float32), 1, 1)


@pytest.mark.parametrize("indices", [None, [], [499, 0, 240], range(499, -1, -2)])
def test_each_step_gets_the_output_of_its_own_window(linear_tflite, indices):
    rng = np.random.default_rng(0)
    frames = Frames(rng.normal(size=(503, 128, 2)).astype(np.float32), before=2, after=1)
    weights = rng.normal(size=(4 * 128, 2))
    steps = range(500) if indices is None else indices
    expected = [(frames.window(step) * weights).sum() + 0.5 for step in steps]
    outputs = Network(linear_tflite(weights, 0.5)).outputs(frames, indices)
    np.testing.assert_allclose(outputs, expected, atol=1e-3)


def test_a_step_outside_the_night_is_an_error(linear_tflite):
    frames = Frames(np.zeros((202, 128, 1), np.float32), before=1, after=1)
    with pytest.raises(IndexError):
        Network(linear_tflite(np.zeros((384, 1)))).outputs(frames, range(201))


def test_the_shipped_model_gives_the_same_counts_many_minutes_at_a_time():
    bundle = load_bundle(DEFAULT_BUNDLE)
    assert widen(bundle.tflite, 128) is not None
    frames = features.compute(simulate_night(1, 300, wanted=()), bundle.manifest.features)
    network = Network(bundle.tflite)
    steps = [*range(0, 300, 7), 239, 240, 299]
    singly = [network.invoke(network.quantize(frames.window(step)))[0] for step in steps]
    assert len(set(singly)) > 5
    assert network.raw_outputs(frames)[steps].tolist() == singly
    assert network._block_network(frames) is not None


def test_a_model_that_pads_or_strides_across_minutes_is_not_widened(linear_tflite):
    weights = np.ones((384, 1))
    assert widen(linear_tflite(weights, padding=Padding.SAME), 128) is None
    assert widen(linear_tflite(weights, stride=96), 128) is None


@pytest.mark.parametrize("fault", ["raises", "does not load", "gives other outputs"])
def test_a_graph_that_widens_badly_runs_a_step_at_a_time(linear_tflite, monkeypatch, fault):
    def badly(_, extra_points):
        if fault == "raises":
            raise AttributeError("an operator without options")
        return b"junk" if fault == "does not load" else widen(linear_tflite(-weights), extra_points)

    weights = np.ones((384, 1))
    monkeypatch.setattr("apnea_tf.scoring.widening.widen", badly)
    _widened.cache_clear()
    frames = Frames(np.ones((242, 128, 1), np.float32), before=1, after=1)
    assert Network(linear_tflite(weights)).outputs(frames).tolist() == [384] * 240


def test_quantizing_saturates_and_does_not_wrap():
    network = Network(load_bundle(DEFAULT_BUNDLE).tflite)
    assert network.quantize(np.array([-1e3, 1e3])).tolist() == [-128, 127]


@pytest.mark.parametrize(("output", "value"), [("logit", np.log(3)), ("probability", 0.75)])
def test_calibration_acts_on_the_logit(make_bundle, output, value):
    calibration = {"slope": 2, "intercept": -np.log(6)}  # odds of 3 become 9 / 6
    model = Model(make_bundle(value=value, output=output, calibration=calibration))
    assert model.probabilities(TWO_MINUTES) == pytest.approx([0.6, 0.6])


def test_a_model_that_gives_nan_is_refused_and_not_read_as_normal(make_bundle):
    with pytest.raises(InputError, match="not a number"):
        Model(make_bundle(value=np.nan)).probabilities(TWO_MINUTES)
