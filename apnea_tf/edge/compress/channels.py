"""Finds the channels of a functional model that can be removed, and removes them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from apnea_tf.backend import load_tensorflow

load_tensorflow()
import keras  # noqa: E402
from keras import layers  # noqa: E402

Axis = tuple[keras.Variable, int]

_MAKERS = (layers.Conv1D, layers.Conv2D, layers.Dense)
_DEPTHWISE = (layers.DepthwiseConv1D, layers.DepthwiseConv2D)
_TYING = (layers.Add, layers.Multiply)
_CHANNEL_BY_CHANNEL = (
    layers.Activation,
    layers.AveragePooling1D,
    layers.AveragePooling2D,
    layers.Cropping1D,
    layers.Cropping2D,
    layers.Dropout,
    layers.GlobalAveragePooling1D,
    layers.GlobalMaxPooling1D,
    layers.LeakyReLU,
    layers.MaxPooling1D,
    layers.MaxPooling2D,
    layers.ReLU,
    layers.ZeroPadding1D,
    layers.ZeroPadding2D,
)
_MIXING_ACTIVATIONS = ("softmax", "log_softmax", "sparsemax", "glu")


@dataclass(eq=False)
class ChannelGroup:
    """Channels that stay or go together, as every tensor that meets in an `Add` must."""

    size: int
    # Position i of an axis belongs to channel i % size, which also holds after a Flatten.
    making: list[Axis] = field(default_factory=list)
    reading: list[Axis] = field(default_factory=list)
    # For each layer that makes the channels, the weights whose magnitude sets their strength.
    gains: dict[str, keras.Variable] = field(default_factory=dict)
    resized_layers: list[str] = field(default_factory=list)
    fixed: bool = False

    def importance(self) -> np.ndarray:
        """How strongly each channel is made, times how strongly it is read."""
        made = sum(self._magnitudes(gain, -1) for gain in self.gains.values())
        return np.asarray(made * sum(self._magnitudes(*axis) for axis in self.reading))

    def _magnitudes(self, variable: keras.Variable, axis: int) -> np.ndarray:
        by_channel = np.moveaxis(variable.numpy(), axis, -1).reshape(-1, self.size)
        norms = np.abs(by_channel).sum(axis=0)
        return norms / max(norms.mean(), np.finfo(np.float32).tiny)


def channel_groups(model: keras.Model) -> list[ChannelGroup]:
    """The groups that can lose channels. Those that reach an unknown layer or the output cannot."""
    tracer = _Tracer()
    traced = keras.models.clone_model(
        model, clone_function=lambda layer: layer, call_function=tracer.call
    )
    for output in traced.outputs:
        tracer.group_of(output).fixed = True
    return [group for group in dict.fromkeys(tracer.groups.values()) if not group.fixed]


class _Tracer:
    """Follows a model's tensors from layer to layer, and notes which group each one carries."""

    def __init__(self) -> None:
        self.groups: dict[str, ChannelGroup] = {}  # by tensor name
        self._makers: dict[str, str] = {}  # tensor name -> the layer that made its channels
        self._touched: dict[int, list[Any]] = {}  # id of a layer -> its tensors

    def group_of(self, tensor: Any) -> ChannelGroup:
        return self.groups.setdefault(tensor.name, ChannelGroup(0, fixed=True))

    def call(self, layer: Any, *args: Any, **kwargs: Any) -> Any:
        output = layer(*args, **kwargs)
        inputs = [x for x in keras.tree.flatten((args, kwargs)) if keras.backend.is_keras_tensor(x)]
        shared = id(layer) in self._touched
        tensors = self._touched.setdefault(id(layer), [])
        tensors += [*inputs, *keras.tree.flatten(output)]
        if shared or _odd_layout(layer) or not self._follow(layer, inputs, output):
            for tensor in tensors:
                self.group_of(tensor).fixed = True
        return output

    def _follow(self, layer: Any, inputs: list[Any], output: Any) -> bool:
        x, group = inputs[0], self.group_of(inputs[0])
        mixes = getattr(getattr(layer, "activation", None), "__name__", "") in _MIXING_ACTIVATIONS
        if isinstance(layer, _MAKERS):
            group.reading.append((layer.kernel, -2))
            self._makers[output.name] = layer.name
            self.groups[output.name] = ChannelGroup(
                size=output.shape[-1],
                making=[(weight, -1) for weight in layer.weights],
                gains={layer.name: layer.kernel},
                resized_layers=[layer.name],
                fixed=mixes,
            )
            return True
        if mixes:
            return False
        if isinstance(layer, layers.GRU | layers.LSTM | layers.Bidirectional):
            group.reading += [(weight, 0) for weight in layer.weights if weight.name == "kernel"]
            return len(inputs) == 1

        if isinstance(layer, _TYING) and len({tensor.shape[-1] for tensor in inputs}) == 1:
            for other in inputs[1:]:
                self._merge(group, self.group_of(other))
        elif isinstance(layer, layers.BatchNormalization):
            if layer.axis not in (-1, len(x.shape) - 1):
                return False
            group.making += [(weight, 0) for weight in layer.weights]
            if layer.scale and x.name in self._makers:
                # Normalization cancels the size of the kernel before it.
                group.gains[self._makers[x.name]] = layer.gamma
        elif isinstance(layer, _DEPTHWISE) and layer.depth_multiplier == 1:
            group.making += [(w, -2 if w.name == "kernel" else 0) for w in layer.weights]
        elif isinstance(layer, layers.Reshape) and output.shape[-1] == x.shape[-1] == group.size:
            group.resized_layers.append(layer.name)
        elif not isinstance(layer, (layers.Flatten, *_CHANNEL_BY_CHANNEL)):
            return False
        self.groups[output.name] = group
        return True

    def _merge(self, group: ChannelGroup, other: ChannelGroup) -> None:
        if other is not group:
            group.making += other.making
            group.reading += other.reading
            group.gains |= other.gains
            group.resized_layers += other.resized_layers
            group.fixed |= other.fixed or other.size != group.size
            self.groups = {name: group if g is other else g for name, g in self.groups.items()}


def _odd_layout(layer: Any) -> bool:
    return getattr(layer, "groups", 1) != 1 or getattr(layer, "data_format", "") == "channels_first"


def kept_positions(
    groups: Sequence[ChannelGroup], keep: Sequence[np.ndarray]
) -> dict[int, list[tuple[int, np.ndarray]]]:
    """By the id of each variable: its axes that lose channels, and a mask along each."""
    positions: dict[int, list[tuple[int, np.ndarray]]] = {}
    for group, kept in zip(groups, keep, strict=True):
        for variable, axis in group.making + group.reading:
            mask = np.tile(kept, variable.shape[axis] // group.size)
            positions.setdefault(id(variable), []).append((axis, mask))
    return positions


def remove_channels(
    model: keras.Model, groups: Sequence[ChannelGroup], keep: Sequence[np.ndarray]
) -> keras.Model:
    """A narrower copy of `model`, with only the channels of each group that `keep` marks."""
    widths = {
        name: int(kept.sum())
        for group, kept in zip(groups, keep, strict=True)
        for name in group.resized_layers
    }

    def narrower(layer: Any) -> Any:
        config = layer.get_config()
        if isinstance(layer, layers.Bidirectional):
            for direction in ("layer", "backward_layer"):
                config[direction].pop("build_config", None)  # it holds the old input width
        elif isinstance(layer, layers.Reshape) and layer.name in widths:
            config["target_shape"] = (*config["target_shape"][:-1], widths[layer.name])
        elif layer.name in widths:
            config["units" if "units" in config else "filters"] = widths[layer.name]
        return type(layer).from_config(config)

    uncompiled = keras.Model(model.input, model.output, name=model.name)
    clone = keras.models.clone_model(uncompiled, clone_function=narrower)
    positions = kept_positions(groups, keep)
    for layer in filter(lambda layer: layer.weights, model.layers):
        for old, new in zip(layer.weights, clone.get_layer(layer.name).weights, strict=True):
            values = old.numpy()
            for axis, mask in positions.get(id(old), ()):
                values = values.compress(mask, axis)
            new.assign(values)
    return clone
