"""What in one window a network's answer rests on: Grad-CAM and integrated gradients.

Both take a window of shape (points, channels), and work for any network whose last output is the
probability of apnea, series models included.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.backend import load_tensorflow
from apnea_tf.errors import InputError

load_tensorflow()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402
from keras import layers  # noqa: E402

Floats = NDArray[np.floating[Any]]

_CONVOLUTIONS = (
    layers.Conv1D,
    layers.Conv2D,
    layers.DepthwiseConv1D,
    layers.DepthwiseConv2D,
    layers.SeparableConv1D,
    layers.SeparableConv2D,
)
_POOLS = (
    layers.MaxPooling1D,
    layers.MaxPooling2D,
    layers.AveragePooling1D,
    layers.AveragePooling2D,
)
_FINISHES = (layers.BatchNormalization, layers.ReLU, layers.LeakyReLU, layers.Activation)
_FEWEST_POSITIONS = 32
_PATH_STEPS = (32, 128, 512)
_BATCH = 16


@dataclass(frozen=True, eq=False)
class GradCam:
    """`heat` is 0 to 1 for each point: the evidence for the answer given, apnea or normal."""

    heat: Floats
    layers: tuple[str, ...]
    probability: float


@dataclass(frozen=True, eq=False)
class IntegratedGradients:
    """`attributions` has the window's shape, and adds up to the change in the probability."""

    attributions: Floats
    probability: float
    baseline_probability: float

    @property
    def change(self) -> float:
        return self.probability - self.baseline_probability


@dataclass(frozen=True)
class _Grid:
    """Where a tensor's positions are centred, in points of the window."""

    first: float = 0.0
    spacing: float = 1.0


def integrated_gradients(
    model: keras.Model, window: Floats, baseline: Floats | None = None, tolerance: float = 0.005
) -> IntegratedGradients:
    """Integrate the gradient along the line from `baseline` (Sundararajan et al., 2017).

    The default baseline holds each channel flat at its median: the same levels, with nothing
    happening. The path is refined, up to 512 steps, until the attributions add up to the change
    in probability within `tolerance`.
    """
    window = np.asarray(window, np.float32)
    start = np.median(window, axis=0) if baseline is None else baseline
    start = np.broadcast_to(start, window.shape).astype(np.float32)

    @tf.function(input_signature=[tf.TensorSpec((None, *window.shape))], autograph=False)
    def differentiate(windows: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(windows)
            apnea = _apnea(model(windows, training=False))
        return apnea, tape.gradient(apnea, windows)

    before, after = differentiate(np.stack([start, window]))[0].numpy().tolist()
    for steps in _PATH_STEPS:
        nodes, weights = np.polynomial.legendre.leggauss(steps)
        total = np.zeros(window.shape)
        for batch in np.arange(steps).reshape(-1, _BATCH):
            path = start + (nodes[batch, None, None] + 1) / 2 * (window - start)
            gradients = differentiate(path.astype(np.float32))[1].numpy()
            total += np.tensordot(weights[batch] / 2, gradients, 1)
        attributions = total * (window - start)
        if abs(attributions.sum() - (after - before)) <= tolerance:
            break
    return IntegratedGradients(attributions, after, before)


def grad_cam(model: keras.Model, window: Floats, names: Sequence[str] = ()) -> GradCam:
    """Weigh the named layers' feature maps by their mean gradients (Selvaraju et al., 2017).

    By default the layers are the last convolution of each branch that still tells 32 places in
    the window apart. Each position's heat is put at the centre of the points that it sees.
    """
    grids = _grids(model)
    chosen = _named(model, names) if names else _last_convolutions(model, grids, len(window))
    tensors = [_finished(model, layer) for layer in chosen]
    probe = keras.Model(model.inputs[0], [model.outputs[0], *tensors])

    @tf.function(autograph=False)
    def differentiate(windows: tf.Tensor) -> tuple[tf.Tensor, list[tf.Tensor], list[tf.Tensor]]:
        with tf.GradientTape() as tape:
            tape.watch(windows)
            output, *maps = probe(windows, training=False)
            apnea = _apnea(output)
        return apnea, maps, tape.gradient(apnea, maps)

    apnea, maps, gradients = differentiate(tf.constant(window[None], tf.float32))
    probability, points = float(apnea[0]), np.arange(len(window))
    heat = np.zeros(len(window))
    for tensor, *arrays in zip(tensors, maps, gradients, strict=True):
        features, gradient = (a.numpy().reshape(-1, a.shape[-1]) for a in arrays)
        grid = grids[id(tensor)]
        centres = grid.first + grid.spacing * np.arange(len(features))
        seen = (points >= centres[0] - grid.spacing) & (points <= centres[-1] + grid.spacing)
        heat += seen * np.interp(points, centres, features @ gradient.mean(axis=0))
    heat = np.maximum(heat if probability >= 0.5 else -heat, 0)
    return GradCam(heat / (heat.max() or 1), tuple(layer.name for layer in chosen), probability)


def _apnea(output: tf.Tensor) -> tf.Tensor:
    return tf.reshape(output, (tf.shape(output)[0], -1))[:, -1]


def _operations(model: keras.Model) -> list[Any]:
    """The graph's steps, each after those that feed it. Nested models count as unknown ground."""
    steps = getattr(model, "operations", model.layers)
    return [step for step in steps if not isinstance(step, layers.InputLayer | keras.Model)]


def _named(model: keras.Model, names: Sequence[str]) -> list[keras.Layer]:
    known = {step.name: step for step in _operations(model) if isinstance(step, _CONVOLUTIONS)}
    for name in names:
        if name not in known:
            raise InputError(f"no convolution is named {name}; there are {', '.join(known)}")
    return [known[name] for name in names]


def _last_convolutions(
    model: keras.Model, grids: dict[int, _Grid], points: int
) -> list[keras.Layer]:
    convolutions = [step for step in _operations(model) if isinstance(step, _CONVOLUTIONS)]
    if not convolutions:
        raise InputError("the model has no convolution, so it has no Grad-CAM")
    fine = [
        layer
        for layer in convolutions
        if max(layer.kernel_size) > 1
        and grids[id(layer.output)].spacing * _FEWEST_POSITIONS <= points
    ]
    last: list[keras.Layer] = []
    upstream: set[int] = set()
    for step in reversed(_operations(model)):
        feeds_one = any(id(tensor) in upstream for tensor in keras.tree.flatten(step.output))
        if step in fine and not feeds_one:
            last.insert(0, step)
        if step in fine or feeds_one:
            upstream.update(map(id, keras.tree.flatten(step.input)))
    return last or convolutions[:1]


def _finished(model: keras.Model, convolution: keras.Layer) -> keras.KerasTensor:
    """A convolution's output after the normalisation and the activation that follow it."""
    tensor = convolution.output
    for step in _operations(model):
        if isinstance(step, _FINISHES) and step.input is tensor:
            tensor = step.output
    return tensor


def _grids(model: keras.Model) -> dict[int, _Grid]:
    """By the id of each tensor. Layers that do not pad shift the grid, which stretching ignores."""
    points, grids = model.inputs[0].shape[1], dict[int, _Grid]()
    for step in _operations(model):
        source = keras.tree.flatten(step.input)[0]
        grid = _after(step, source, grids.get(id(source)) or _stretched(source, points))
        for tensor in keras.tree.flatten(step.output):
            grids[id(tensor)] = grid or _stretched(tensor, points)
    return grids


def _after(step: Any, source: keras.KerasTensor, grid: _Grid) -> _Grid | None:
    """The grid of a step's output, or None if it changes the length in some other way."""
    axis, shift, stride = _time_axis(source), 0.0, 1
    if isinstance(step, _CONVOLUTIONS + _POOLS):
        size = step.kernel_size if isinstance(step, _CONVOLUTIONS) else step.pool_size
        reach = (size[axis] - 1) * getattr(step, "dilation_rate", (1, 1))[axis]
        stride = step.strides[axis]
        padding = {"valid": 0, "causal": reach, "same": max(0, reach + 1 - stride) // 2}
        shift = reach / 2 - padding[step.padding]
    elif isinstance(step, layers.Cropping1D | layers.Cropping2D):
        shift = np.reshape(step.cropping, (-1, 2))[axis, 0]
    elif isinstance(step, layers.ZeroPadding1D | layers.ZeroPadding2D):
        shift = -np.reshape(step.padding, (-1, 2))[axis, 0]
    elif _length(keras.tree.flatten(step.output)[0]) != _length(source):
        return None
    return _Grid(grid.first + shift * grid.spacing, grid.spacing * stride)


def _time_axis(tensor: keras.KerasTensor) -> int:
    """Among the axes after the batch: 1 for a series laid out as one row of an image."""
    return int(len(tensor.shape) == 4 and tensor.shape[1] == 1)


def _length(tensor: keras.KerasTensor) -> int | None:
    return tensor.shape[1 + _time_axis(tensor)] if len(tensor.shape) > 2 else 1


def _stretched(tensor: keras.KerasTensor, points: int | None) -> _Grid:
    length = _length(tensor)
    spacing = points / length if points and length else 1.0
    return _Grid((spacing - 1) / 2, spacing)
