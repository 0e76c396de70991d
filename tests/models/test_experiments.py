"""Every shipped experiment file trains, saves, reloads and predicts."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import apnea_tf.models
from apnea_tf.datasets.simulate import simulate_night, simulated_cohort
from apnea_tf.features import compute
from apnea_tf.features.cache import PreparedNight
from apnea_tf.locations import EXPERIMENTS
from apnea_tf.signals.seconds import each_second
from apnea_tf.training.fit.building import build_model, is_network, load_model, save_model
from apnea_tf.training.fit.fitting import fit
from apnea_tf.training.fit.prediction import predict
from apnea_tf.training.pipeline.labelled_steps import select
from apnea_tf.training.spec.experiment import change, for_profile, load_experiments
from apnea_tf.training.spec.profiles import Limits

# Full sizes are held in test_architectures.py. Here raw windows get the lowest rate that the pools
# allow, which shortens the recurrent loops and shrinks the dense layers that follow them.
SMALLER = {
    "hemrajani:sleepnet": ["features.fs=3"],
    "hemrajani:cnn_rnn": ["features.fs=1"],
    "hemrajani:lstm": ["features.fs=2"],
    "hemrajani:vgg16": ["features.fs=2", "model.options.dense_units=16"],
    "hemrajani:alexnet": ["features.fs=5", "model.options.dense_units=16"],
    "hemrajani:alexnet_rnn": ["features.fs=5"],
    "putra:sae_deep": ["features.fs=10"],
}


def one_of_each_design():
    """Each file's variants, less those that repeat another's layers at other widths or on other
    data, and the papers' ablations."""
    designs = {}
    for file in sorted(EXPERIMENTS.glob("*.toml")):
        for each in load_experiments(file):
            if each.role == "by_name" and each.paper:
                continue
            options = dict(each.model.options)
            if "filters" in options:
                options["filters"] = bool(options["filters"])
            design = repr(options) if each.features.step_s == 60 else ""
            designs.setdefault((file, each.model.builder, design), each)
    return list(designs.values())


@pytest.fixture(scope="module")
def night():
    return simulate_night(0, minutes=6)


@pytest.fixture
def eagerly():
    """For one step, tracing a graph costs more than it saves."""
    import tensorflow as tf

    tf.config.run_functions_eagerly(True)
    yield
    tf.config.run_functions_eagerly(False)


@pytest.mark.filterwarnings("ignore:Even though the `tf.config.experimental_run_functions_eagerly`")
@pytest.mark.parametrize("experiment", one_of_each_design(), ids=lambda each: each.name)
def test_trains_saves_reloads_and_predicts(experiment, night, tmp_path, eagerly):
    smaller = SMALLER.get(experiment.model.builder.removeprefix("apnea_tf.models."), [])
    experiment = change(
        for_profile(experiment, "paper"), "recipe.batch_size=2", "recipe.ema_momentum=0", *smaller
    )
    frames = compute(night, experiment.features)
    labels = (np.arange(frames.steps) % 2).astype(np.int8)
    signals = {name: each_second(c, name) for name, c in night.channels.items() if name != "ecg"}
    signals["beats"] = night.beat_times_s
    nights = [PreparedNight(simulated_cohort()[0], frames, labels, signals)]
    train, nothing, test = (
        select(experiment.features, nights, [np.arange(frames.steps) < count])
        for count in (6, 0, 2)
    )

    model = fit(experiment, train, nothing, Limits(steps=1), seed=0).model
    save_model(model, tmp_path)
    probabilities = predict(load_model(experiment, tmp_path), test)

    np.testing.assert_allclose(probabilities, predict(model, test), atol=1e-6)
    assert ((probabilities >= 0) & (probabilities <= 1)).all()
    if is_network(model):
        # Output biases start at 0, and any gradient moves them.
        assert np.any(model.trainable_weights[-1].numpy())


def test_every_builder_has_an_experiment():
    builders = set()
    for found in pkgutil.iter_modules(apnea_tf.models.__path__, "apnea_tf.models."):
        module = importlib.import_module(found.name)
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if name[0] != "_" and "input_shape" in inspect.signature(function).parameters:
                builders.add(f"{function.__module__}:{name}")
    assert builders == {each.model.builder for each in load_experiments("*")}


def test_the_rule_refuses_other_features():
    (experiment,) = load_experiments("kolhar_qrs_count")
    with pytest.raises(ValueError, match="beat_count"):
        build_model(change(experiment, "features.kind=rr_amplitude"))
