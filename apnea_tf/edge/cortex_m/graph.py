"""Reads an int8 .tflite graph of unpadded 1-D layers, with TFLite Micro's integer parameters."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from numpy.typing import NDArray

from apnea_tf.errors import InputError

_OPERATORS = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
_ACTIVATION_RANGES = {
    schema.ActivationFunctionType.NONE: (-math.inf, math.inf),
    schema.ActivationFunctionType.RELU: (0.0, math.inf),
    schema.ActivationFunctionType.RELU6: (0.0, 6.0),
    schema.ActivationFunctionType.RELU_N1_TO_1: (-1.0, 1.0),
}
_ADD_HEADROOM = 2**20


@dataclass(frozen=True)
class View:
    """`width` columns of a series from column `first` on. Crops and reshapes only make views.

    Series 0 is the input, and series i + 1 is the output of layer i.
    """

    series: int
    first: int
    width: int
    channels: int
    scale: float
    zero_point: int


@dataclass(frozen=True, eq=False)
class Layer:
    """Output column j reads columns j * stride + k * dilation of each input, for k below `taps`.

    Attributes:
        scales: The real factors that lead from the int32 sums to the output's counts.
        limits: The lowest and highest output count, which is how an activation is applied.
        weights: (filters, taps, channels), or (channels, taps, 1) if depthwise.
    """

    kind: Literal["convolve", "convolve_depthwise", "average", "add"]
    inputs: tuple[View, ...]
    output: View
    scales: tuple[float, ...]
    limits: tuple[int, int]
    weights: NDArray[np.int8] | None = None
    biases: NDArray[np.int32] | None = None
    taps: int = 1
    stride: int = 1
    dilation: int = 1


@dataclass(frozen=True)
class Graph:
    input: View
    layers: tuple[Layer, ...]
    output: View


def read_graph(tflite: bytes) -> Graph:
    """Raises InputError, naming the operator, for anything that cannot run as a stream."""
    return _Reader(schema.ModelT.InitFromPackedBuf(tflite)).read()


class _Reader:
    def __init__(self, model: schema.ModelT) -> None:
        self.model, self.graph = model, model.subgraphs[0]
        self.views: dict[int, View] = {}
        self.layers: list[Layer] = []

    def read(self) -> Graph:
        handlers = {
            "CONV_2D": self.convolution,
            "DEPTHWISE_CONV_2D": self.convolution,
            "AVERAGE_POOL_2D": self.average,
            "ADD": self.add,
            "STRIDED_SLICE": self.crop,
            "SLICE": self.crop,
            "RESHAPE": self.reshape,
        }
        codes = [max(c.builtinCode, c.deprecatedBuiltinCode) for c in self.model.operatorCodes]
        names = [_OPERATORS[codes[step.opcodeIndex]] for step in self.graph.operators]
        if unknown := sorted(set(names) - handlers.keys()):
            raise InputError(
                f"the C generator has no {', '.join(unknown)} (it takes {', '.join(handlers)})"
            )
        if len(self.graph.inputs) != 1 or len(self.graph.outputs) != 1:
            raise InputError("the C generator needs a model with one input and one output")
        first = self.views[self.graph.inputs[0]] = self.describe(self.graph.inputs[0], series=0)
        for name, step in zip(names, self.graph.operators, strict=True):
            try:
                self.views[step.outputs[0]] = handlers[name](step)
            except InputError as error:
                raise InputError(f"the C generator cannot stream a {name}: {error}") from None
        return Graph(first, tuple(self.layers), self.view(self.graph.outputs[0]))

    def describe(self, index: int, series: int) -> View:
        tensor = self.graph.tensors[index]
        if tensor.type != schema.TensorType.INT8:
            raise InputError("the model is not int8 throughout")
        *outer, width, channels = 1, 1, *map(int, tensor.shape)
        if math.prod(outer) != 1:
            raise InputError(f"shape {tensor.shape.tolist()} is not (1, time, channels)")
        scale, zero_point = tensor.quantization.scale[0], tensor.quantization.zeroPoint[0]
        return View(series, 0, width, channels, float(scale), int(zero_point))

    def result(self, step: schema.OperatorT) -> View:
        return self.describe(step.outputs[0], series=len(self.layers) + 1)

    def view(self, index: int) -> View:
        if index not in self.views:
            raise InputError("it reads a constant where a signal should be")
        return self.views[index]

    def constant(self, index: int, dtype: str) -> NDArray:
        tensor = self.graph.tensors[index]
        data = self.model.buffers[tensor.buffer].data
        if data is None or len(data) != math.prod(tensor.shape) * np.dtype(dtype).itemsize:
            raise InputError(f"an operand is not a constant of {np.dtype(dtype).name}")
        return np.frombuffer(data, dtype).reshape(tensor.shape)

    def convolution(self, step: schema.OperatorT) -> View:
        source, output, options = self.view(step.inputs[0]), self.result(step), step.builtinOptions
        weights = self.constant(step.inputs[1], "i1")
        _, height, taps, _ = weights.shape
        if height != 1 or (taps > 1 and options.padding != schema.Padding.VALID):
            raise InputError("its kernel must be (1, k), with 'valid' padding")
        if weights.shape[-1] != source.channels:
            raise InputError("it has groups or a depth multiplier")
        depthwise = isinstance(options, schema.DepthwiseConv2DOptionsT)
        has_biases = len(step.inputs) > 2 and step.inputs[2] >= 0
        weight_scales = self.graph.tensors[step.inputs[1]].quantization.scale.astype(np.float64)
        scales = np.broadcast_to(source.scale * weight_scales / output.scale, output.channels)
        layer = Layer(
            "convolve_depthwise" if depthwise else "convolve",
            (source,),
            output,
            tuple(scales.tolist()),
            _limits(options.fusedActivationFunction, output),
            weights=weights[:, 0].T if depthwise else weights[:, 0],
            biases=self.constant(step.inputs[2], "<i4") if has_biases else None,
            taps=taps,
            stride=options.strideW,
            dilation=options.dilationWFactor,
        )
        self.layers.append(layer)
        return output

    def average(self, step: schema.OperatorT) -> View:
        source, output, options = self.view(step.inputs[0]), self.result(step), step.builtinOptions
        if options.filterHeight != 1 or options.padding != schema.Padding.VALID:
            raise InputError("its window must be (1, k), with 'valid' padding")
        limits = _limits(options.fusedActivationFunction, output)
        taps, stride = options.filterWidth, options.strideW
        self.layers.append(
            Layer("average", (source,), output, (), limits, taps=taps, stride=stride)
        )
        return output

    def add(self, step: schema.OperatorT) -> View:
        terms, output = tuple(map(self.view, step.inputs)), self.result(step)
        if any((t.width, t.channels) != (output.width, output.channels) for t in terms):
            raise InputError("its terms differ in shape")
        common = 2 * max(term.scale for term in terms)
        scales = (*(term.scale / common for term in terms), common / (_ADD_HEADROOM * output.scale))
        limits = _limits(step.builtinOptions.fusedActivationFunction, output)
        self.layers.append(Layer("add", terms, output, scales, limits))
        return output

    def crop(self, step: schema.OperatorT) -> View:
        source, output, options = self.view(step.inputs[0]), self.result(step), step.builtinOptions
        begin = self.constant(step.inputs[1], "<i4")
        first = int(begin[-2]) % source.width if len(begin) > 1 else 0
        if isinstance(options, schema.StridedSliceOptionsT):
            steps = self.constant(step.inputs[3], "<i4")
            whole = len(begin) == len(self.graph.tensors[step.inputs[0]].shape)
            if not whole or (steps != 1).any() or options.ellipsisMask or options.newAxisMask:
                raise InputError("only a plain crop in time is supported")
            if options.beginMask << 2 >> len(begin) & 1:  # the time axis is the last but one
                first = 0
        if output.channels != source.channels:
            raise InputError("it crops channels")
        return replace(source, first=source.first + first, width=output.width)

    def reshape(self, step: schema.OperatorT) -> View:
        source = self.view(step.inputs[0])
        if self.result(step).channels != source.channels:
            raise InputError("it mixes time with channels")
        return source


def _limits(activation: int, output: View) -> tuple[int, int]:
    if activation not in _ACTIVATION_RANGES:
        raise InputError("its fused activation is not a ReLU")
    steps = np.array(_ACTIVATION_RANGES[activation], np.float32) / np.float32(output.scale)
    counts = np.trunc(steps + np.copysign(0.5, steps)) + output.zero_point
    lowest, highest = counts.clip(-128, 127)
    return int(lowest), int(highest)


def fixed_point(scale: float) -> tuple[int, int]:
    """The (multiplier, shift) for which scale = multiplier * 2 ** (shift - 31), as in TFLite."""
    fraction, shift = math.frexp(scale)
    multiplier = math.floor(fraction * 2**31 + 0.5)
    if multiplier == 2**31:
        multiplier, shift = multiplier // 2, shift + 1
    return (multiplier, shift) if shift >= -31 else (0, 0)
