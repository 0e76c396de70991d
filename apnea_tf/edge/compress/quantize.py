"""Converts a Keras model to a .tflite file, in float or quantized after training."""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from apnea_tf.backend import load_tensorflow, quiet_stderr
from apnea_tf.edge.compress.failure import ConverterError
from apnea_tf.edge.compress.flatbuffer import compact, operators, tensor_types
from apnea_tf.edge.compress.window_model import is_recurrent, window_model
from apnea_tf.errors import InputError

load_tensorflow()
import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

Precision = Literal["float", "int8", "int8 weights"]


def to_tflite(model: keras.Model, windows: np.ndarray, precision: Precision = "int8") -> bytes:
    """Convert `model` for one window at a time.

    `windows` is (count, points, channels). For "int8" they set the range of every activation, so
    they must come from training subjects.
    """
    fixed = window_model(model, windows.shape[1:], integer=precision == "int8")
    shape = fixed.inputs[0].shape
    samples = windows.astype(np.float32).reshape(-1, *shape)
    function = tf.function(lambda x: fixed(x, training=False), autograph=False)
    traced = function.get_concrete_function(tf.TensorSpec(shape, tf.float32))
    with quiet_stderr():
        convert = _convert_in_child if is_recurrent(model) else _convert_here
        tflite = convert(traced, samples, precision, model.name)
    if precision == "int8" and any("float" in name for name in tensor_types(tflite)):
        raise InputError(
            f"{model.name} keeps float operators in int8 (among {', '.join(operators(tflite))}); "
            'export it with precision = "int8 weights"'
        )
    return compact(tflite)


def _convert(converter: tf.lite.TFLiteConverter, samples: np.ndarray, precision: str) -> bytes:
    if precision != "float":
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
    if precision == "int8":
        converter.representative_dataset = lambda: ([sample] for sample in samples)
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
        converter.inference_input_type = converter.inference_output_type = tf.int8
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return converter.convert()


def _convert_here(
    traced: tf.types.experimental.ConcreteFunction, samples: np.ndarray, precision: str, name: str
) -> bytes:
    try:
        return _convert(
            tf.lite.TFLiteConverter.from_concrete_functions([traced]), samples, precision
        )
    except Exception as error:  # The converter's own kind of error is not public.
        raise ConverterError(name, f"{type(error).__name__}: {error}") from error


def _convert_in_child(
    traced: tf.types.experimental.ConcreteFunction,
    samples: np.ndarray,
    precision: str,
    name: str,
) -> bytes:
    """The converter can crash on recurrent graphs, and would take the other exports with it."""
    with tempfile.TemporaryDirectory() as scratch:
        holder = tf.Module()
        holder.captured = list(traced.variables)
        tf.saved_model.save(holder, scratch, signatures=traced)
        np.save(Path(scratch, "samples.npy"), samples)
        command = [sys.executable, "-m", __name__, scratch, precision]
        on_cpu = os.environ | {"CUDA_VISIBLE_DEVICES": "-1"}  # This process may hold the GPU.
        child = subprocess.run(command, capture_output=True, text=True, check=False, env=on_cpu)
        if child.returncode:
            raise ConverterError(name, child.stderr, signal=max(0, -child.returncode))
        return Path(scratch, "model.tflite").read_bytes()


def _child(arguments: Sequence[str]) -> None:
    folder, precision = arguments
    converter = tf.lite.TFLiteConverter.from_saved_model(folder)
    tflite = _convert(converter, np.load(Path(folder, "samples.npy")), precision)
    Path(folder, "model.tflite").write_bytes(tflite)


if __name__ == "__main__":
    _child(sys.argv[1:])
