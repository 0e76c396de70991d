"""Small models with known weights, written without TensorFlow."""

from itertools import combinations

import flatbuffers
import numpy as np
import pytest
from ai_edge_litert import schema_py_generated as schema

from apnea_tf.features import BeatSeries
from apnea_tf.scoring.bundle import Manifest, model_digest, write_bundle


def one_convolution(weights, bias=0.0, stride=128, padding=schema.Padding.VALID):
    """A float .tflite that gives sum(window * weights) + bias."""
    points, channels = weights.shape
    model, graph = schema.ModelT(), schema.SubGraphT()
    model.version, model.subgraphs, model.buffers, graph.tensors = 3, [graph], [], []
    outputs = 1 if padding == schema.Padding.VALID else -(-points // stride)
    window = [1, 1, points, channels]
    tensors = [(window, None), (window, weights), ([1], [bias]), ([1, 1, outputs, 1], None)]
    for shape, values in tensors:
        tensor, buffer = schema.TensorT(), schema.BufferT()
        tensor.shape, tensor.buffer = shape, len(model.buffers)
        if values is not None:
            buffer.data = np.ravel(values).astype("<f4").view(np.uint8)
        graph.tensors.append(tensor)
        model.buffers.append(buffer)
    code, operator, options = schema.OperatorCodeT(), schema.OperatorT(), schema.Conv2DOptionsT()
    code.builtinCode = code.deprecatedBuiltinCode = schema.BuiltinOperator.CONV_2D
    options.padding, options.strideW, options.strideH = padding, stride, 1
    operator.inputs, operator.outputs = [0, 1, 2], [3]
    operator.builtinOptions = options
    operator.builtinOptionsType = schema.BuiltinOptions.Conv2DOptions
    model.operatorCodes, graph.operators, graph.inputs, graph.outputs = [code], [operator], [0], [3]
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


@pytest.fixture
def linear_tflite():
    return one_convolution


@pytest.fixture
def make_bundle(tmp_path):
    """A bundle in `tmp_path/bundles` whose model always gives `value`."""

    def make(name="constant", value=2.0, sensors=(), features=None, **fields):
        features = features or BeatSeries(past_minutes=1, future_minutes=1, sensors=sensors)
        tflite = one_convolution(np.zeros(features.window_shape), value)
        fields = {"output": "logit", "origin": "real", **fields}
        manifest = Manifest(name=name, features=features, sha256=model_digest(tflite), **fields)
        return write_bundle(tmp_path / "bundles" / name, manifest, tflite)

    return make


BRANCH = {"beats": False, "sensor_form": "causal", "past_minutes": 2, "future_minutes": 1}
NETWORKS = {
    "beats": BeatSeries(past_minutes=1, future_minutes=1),
    "spo2": BeatSeries(sensors=("spo2",), **BRANCH),
    "resp": BeatSeries(sensors=("resp_a", "resp_c", "resp_n"), **BRANCH),
}


@pytest.fixture
def make_blend(tmp_path):
    """A bundle with branches whose networks give these logits, swayed by all of their input.

    A row's weights are 1, and its intervals are 3 wide for one source, 2 for two and 1 for three.
    """

    def make(beats=2.0, spo2=2.0, resp=2.0, sway=0.0, **fields):
        def network(source, value, **fields):
            features = NETWORKS[source]
            weights = np.random.default_rng(0).normal(size=features.window_shape)
            tflite = one_convolution(sway * weights / np.sqrt(weights.size), value)
            fields |= {"output": "logit", "origin": "real", "sha256": model_digest(tflite)}
            folder = tmp_path / "blend" / source.replace("beats", "")
            return write_bundle(folder, Manifest(name="blend", features=features, **fields), tflite)

        def row(sources):
            width = {"level": 0.9, "half_width_sqrt": (4 - len(sources)) / 2}
            return {
                "weights": dict.fromkeys(sources, 1.0),
                "intercept": 0,
                "rate_interval": width,
                "ahi": {"intercept": 1, "slope": 0.5, "nights": 50, **width},
            }

        branches = {"spo2": network("spo2", spo2), "resp": network("resp", resp)}
        digests = {source: bundle.manifest.sha256 for source, bundle in branches.items()}
        rows = [row(some) for count in (1, 2, 3) for some in combinations(NETWORKS, count)]
        return network("beats", beats, branches=digests, blends=rows, **fields)

    return make
