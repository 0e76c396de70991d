import shutil

import flatbuffers
import numpy as np
import pytest
from ai_edge_litert import schema_py_generated as schema

from apnea_tf.edge.cortex_m.build import SANITIZERS, build_host, build_image, missing_packages
from apnea_tf.features.beat_series import BeatSeries
from apnea_tf.scoring.bundle import Calibration, Manifest, model_digest, write_bundle

SETTINGS = BeatSeries(past_minutes=4, future_minutes=2)
Op = schema.BuiltinOperator


def filled(kind, **fields):
    made = kind()
    vars(made).update(fields)
    return made


class RandomGraph:
    """Writes an int8 .tflite with random weights, which takes no TensorFlow and no time."""

    def __init__(self, settings=SETTINGS):
        self.rng = np.random.default_rng(0)
        self.settings = settings
        self.tensors, self.steps, self.codes, self.buffers = [], [], [], [schema.BufferT()]
        self.input = self.tensor((1, 1, *settings.window_shape), [2 / 255], zero_point=-1)

    def tensor(self, shape, scales=(), zero_point=0, data=None, axis=0):
        if data is not None:
            self.buffers.append(filled(schema.BufferT, data=data.ravel().view(np.uint8)))
        wide = data is not None and data.dtype == np.int32
        quantization = filled(
            schema.QuantizationParametersT,
            scale=np.float32(scales),
            zeroPoint=np.full(len(scales), zero_point),
            quantizedDimension=axis,
        )
        made = filled(
            schema.TensorT,
            shape=np.int32(shape),
            type=schema.TensorType.INT32 if wide else schema.TensorType.INT8,
            buffer=0 if data is None else len(self.buffers) - 1,
            quantization=quantization if len(scales) else None,
        )
        self.tensors.append(made)
        return len(self.tensors) - 1

    def step(self, code, inputs, output, name=None, **options):
        self.codes += [code] * (code not in self.codes)
        step = filled(
            schema.OperatorT, opcodeIndex=self.codes.index(code), inputs=inputs, outputs=[output]
        )
        if name:
            step.builtinOptionsType = getattr(schema.BuiltinOptions, name)
            step.builtinOptions = filled(getattr(schema, f"{name}T"), **options)
        self.steps.append(step)
        return output

    def like(self, x, shape):
        quantization = self.tensors[x].quantization
        return self.tensor(shape, quantization.scale, quantization.zeroPoint[0])

    def convolve(self, x, filters, taps, stride=1, dilation=1, activation="RELU", padding="VALID"):
        """Depthwise if `filters` is None."""
        *_, width, channels = self.tensors[x].shape
        depthwise, filters = filters is None, filters or channels
        shape = (1 if depthwise else filters, 1, taps, channels)
        fan_in = taps * (1 if depthwise else channels)
        scales = self.rng.uniform(0.5, 1.5, filters) / (50 * np.sqrt(fan_in))
        weights = self.rng.uniform(-127, 127, shape)
        # Without the mean, what a ReLU passes on would soon swamp the signal.
        weights -= weights.mean(axis=2 if depthwise else (2, 3), keepdims=True)
        weights = weights.clip(-127, 127).astype(np.int8)
        biases = self.rng.integers(-500, 500, filters, dtype=np.int32)
        inputs = [
            x,
            self.tensor(shape, scales, data=weights, axis=3 * depthwise),
            self.tensor([filters], scales * self.tensors[x].quantization.scale, data=biases),
        ]
        width = (width - 1 - (taps - 1) * dilation * (padding == "VALID")) // stride + 1
        scale = 0.06 if filters == 1 else 0.02
        output = self.tensor((1, 1, width, filters), [scale], self.rng.integers(-60, 0))
        return self.step(
            Op.DEPTHWISE_CONV_2D if depthwise else Op.CONV_2D,
            inputs,
            output,
            "DepthwiseConv2DOptions" if depthwise else "Conv2DOptions",
            padding=getattr(schema.Padding, padding),
            strideW=stride,
            strideH=1,
            dilationWFactor=dilation,
            depthMultiplier=1,
            fusedActivationFunction=getattr(schema.ActivationFunctionType, activation),
        )

    def crop(self, x, before, after, strided=True):
        *_, width, channels = self.tensors[x].shape
        shape = (1, 1, width - before - after, channels)
        # The masks say to ignore the 7s.
        operands = (
            [(7, 7, before or 7, 7), (7, 7, width - after, 7), (1, 1, 1, 1)]
            if strided
            else [(0, 0, before, 0), shape]
        )
        inputs = [x, *(self.tensor([4], data=np.int32(operand)) for operand in operands)]
        if not strided:
            return self.step(Op.SLICE, inputs, self.like(x, shape))
        masks = {"beginMask": 0b1011 if before else 0b1111, "endMask": 0b1011}
        return self.step(
            Op.STRIDED_SLICE, inputs, self.like(x, shape), "StridedSliceOptions", **masks
        )

    def average(self, x, taps, stride):
        *_, width, channels = self.tensors[x].shape
        output = self.like(x, (1, 1, (width - taps) // stride + 1, channels))
        options = {"filterWidth": taps, "filterHeight": 1, "strideW": stride, "strideH": 1}
        return self.step(
            Op.AVERAGE_POOL_2D,
            [x],
            output,
            "Pool2DOptions",
            padding=schema.Padding.VALID,
            **options,
        )

    def add(self, x, y):
        output = self.tensor(self.tensors[x].shape, [0.031], -20)
        return self.step(Op.ADD, [x, y], output, "AddOptions")

    def reshape(self, x, shape):
        return self.step(
            Op.RESHAPE, [x, self.tensor([len(shape)], data=np.int32(shape))], self.like(x, shape)
        )

    def sigmoid(self, x):
        return self.step(Op.LOGISTIC, [x], self.tensor(self.tensors[x].shape, [1 / 256], -128))

    def bundle(self, output, folder):
        graph = filled(
            schema.SubGraphT,
            tensors=self.tensors,
            operators=self.steps,
            inputs=[self.input],
            outputs=[output],
        )
        codes = [
            filled(schema.OperatorCodeT, builtinCode=code, deprecatedBuiltinCode=code)
            for code in self.codes
        ]
        model = filled(
            schema.ModelT, version=3, operatorCodes=codes, subgraphs=[graph], buffers=self.buffers
        )
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        tflite = bytes(builder.Output())
        manifest = Manifest(
            name="random",
            features=self.settings,
            output="logit",
            threshold=0.4,
            calibration=Calibration(slope=1.3, intercept=-0.2),
            origin="simulated",
            sha256=model_digest(tflite),
        )
        return write_bundle(folder, manifest, tflite)


@pytest.fixture(scope="session")
def random_graph():
    return RandomGraph


@pytest.fixture(scope="session")
def bundle(tmp_path_factory):
    """Every operator but pooling, with odd sizes, unread columns and ages that are not trivial."""
    graph = RandomGraph()
    x = graph.convolve(graph.input, 7, 5, stride=4)
    y = graph.convolve(x, None, 3, dilation=2, activation="RELU_N1_TO_1")
    x = graph.add(graph.crop(x, 1, 3), graph.convolve(y, 7, 1, padding="SAME"))
    x = graph.convolve(graph.crop(x, 0, 2), None, 4, stride=2, activation="RELU6")
    x = graph.convolve(x, 10, 20, stride=16)
    y = graph.convolve(x, 10, 3, dilation=2)
    x = graph.add(y, graph.crop(x, 4, 0, strided=False))
    x = graph.convolve(x, 1, 2, activation="NONE")
    return graph.bundle(graph.reshape(x, (1, 1)), tmp_path_factory.mktemp("bundle"))


@pytest.fixture(scope="session")
def compiler():
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")


@pytest.fixture(scope="session")
def toolchain():
    if missing := missing_packages():
        pytest.skip(f"needs {' '.join(missing)}")


@pytest.fixture(scope="session")
def host(compiler, bundle, tmp_path_factory):
    return build_host(bundle, tmp_path_factory.mktemp("host"), ["-O1", *SANITIZERS])


@pytest.fixture(scope="session")
def image(toolchain, bundle, tmp_path_factory):
    return build_image(bundle, tmp_path_factory.mktemp("image"))
