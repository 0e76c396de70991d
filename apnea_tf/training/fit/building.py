"""From the builder that an experiment names to a model, and back from a saved one."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from apnea_tf.backend import load_tensorflow
from apnea_tf.errors import InputError
from apnea_tf.training.fit.memory import return_freed_memory
from apnea_tf.training.spec.experiment import NETWORK_FILE, Experiment, starting_weights

_ESTIMATOR_FOLDER = "model"


def build_model(experiment: Experiment, seed: int = 0) -> Any:
    """An untrained Keras model, or an estimator. The seed fixes its starting weights."""
    load_tensorflow()
    import keras

    keras.utils.set_random_seed(seed)
    builder = _find_builder(experiment)
    signature = inspect.signature(builder)
    offered = {"seed": seed, "features": experiment.features}
    options = {name: value for name, value in offered.items() if name in signature.parameters}
    options |= experiment.model.options
    shape = tuple(experiment.features.window_shape)
    try:
        signature.bind(shape, **options)
    except TypeError as error:
        raise InputError(f"model.options: {builder.__name__}() {error}") from None
    model = builder(shape, **options)
    _check(model, experiment)
    if start := experiment.model.start_from:
        _take_weights(model, start)
    return model


def is_network(model: Any) -> bool:
    import keras

    return isinstance(model, keras.Model)


def is_series_model(model: Any) -> bool:
    """Whether it takes any run of steps, and answers for each."""
    return is_network(model) and model.inputs[0].shape[1] is None and len(model.output_shape) == 3


def series_convolutions(model: Any) -> Any:
    """The part of a series model from (1, points, channels) to the logit."""
    import keras

    reshapes = [layer for layer in model.layers if isinstance(layer, keras.layers.Reshape)]
    if not reshapes or "logit" not in {layer.name for layer in model.layers}:
        raise InputError(
            f"{model.name}: a series model must reshape its input to (1, points, channels) "
            'and have a layer named "logit"'
        )
    return keras.Model(reshapes[0].output, model.get_layer("logit").output)


def save_model(model: Any, folder: Path) -> None:
    if is_network(model):
        return_freed_memory()  # Saving copies each weight twice.
        model.save(folder / NETWORK_FILE)
    else:
        (folder / _ESTIMATOR_FOLDER).mkdir()
        model.save(folder / _ESTIMATOR_FOLDER)


def load_model(experiment: Experiment, folder: Path) -> Any:
    if (folder / _ESTIMATOR_FOLDER).is_dir():
        return build_model(experiment).load(folder / _ESTIMATOR_FOLDER)
    if not (folder / NETWORK_FILE).is_file():
        raise InputError(f"{folder}: the trained model is missing")
    try:
        return load_network(folder)
    except InputError:
        _find_builder(experiment)  # Its module registers the layers that Keras does not know.
    return load_network(folder)


def load_network(folder: Path) -> Any:
    """The float network of a bundle."""
    load_tensorflow()
    import keras

    try:
        return keras.saving.load_model(folder / NETWORK_FILE, compile=False)
    except (TypeError, ValueError) as error:
        cause = str(error).splitlines()[0][:200]
        raise InputError(f"{folder / NETWORK_FILE}: cannot be loaded: {cause}") from error


def _take_weights(model: Any, start: str) -> None:
    weights = load_network(starting_weights(start).parent).get_weights()
    shapes = [own.shape for own in model.get_weights()] if is_network(model) else None
    if shapes != [each.shape for each in weights]:
        raise InputError(f"model.start_from: the layers of {start} are not those of this model")
    model.set_weights(weights)


def _find_builder(experiment: Experiment) -> Callable[..., Any]:
    home, _, name = experiment.model.builder.rpartition(":")
    try:
        module = _import_file(Path(home)) if home.endswith(".py") else importlib.import_module(home)
    except (ImportError, SyntaxError, OSError) as error:
        raise InputError(f"model.builder: cannot import {home}: {error}") from error
    if not callable(getattr(module, name, None)):
        raise InputError(f"model.builder: {home} has no function {name}")
    return getattr(module, name)


def _import_file(path: Path) -> ModuleType:
    name = f"apnea_tf_builder_{hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader, "a .py file always has a loader"
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _check(model: Any, experiment: Experiment) -> None:
    builder, recipe = experiment.model.builder, experiment.recipe
    if not is_network(model):
        if not all(hasattr(model, method) for method in ("fit", "predict_proba", "save")):
            raise InputError(
                f"{builder} must return a Keras model or an object with fit, predict_proba and save"
            )
    elif len(getattr(model, "inputs", None) or ()) != 1 or len(model.outputs) != 1:
        raise InputError(f"{builder} must return a functional model with one input and one output")
    elif model.output_shape[1:] not in ((1,), (2,), (1, 1), (None, 1)):
        raise InputError(
            f"{builder} gives outputs of shape {model.output_shape};"
            " expected one sigmoid unit or a softmax over two"
        )
    if recipe.members > 1 and not is_network(model):
        raise InputError(f"recipe.members needs a Keras model, which {builder} does not return")
    if recipe.members > 1 and is_series_model(model):
        series_convolutions(model)
    if recipe.crops and not is_series_model(model):
        raise InputError(
            f"recipe.crops needs a model that takes any length, which {builder} is not"
        )
    layers = [layer.name for layer in getattr(model, "layers", ()) if is_network(layer)]
    if recipe.pretraining and recipe.pretraining.layer not in layers:
        raise InputError(f"{builder} has no nested model named {recipe.pretraining.layer}")
