"""Runs a `.tflite` model over feature frames in LiteRT."""

import math
from collections.abc import Sequence

import numpy as np
from ai_edge_litert.interpreter import Interpreter, OpResolverType
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.features.frames import Frames
from apnea_tf.scoring.bundle import Bundle

Indices = Sequence[int] | NDArray[np.integer]

_PROBABILITY_FLOOR = 1e-6  # keeps the logit of a saturated output finite


class Network:
    """A bare `.tflite` model that takes one step's window, with int8 or float input and output."""

    def __init__(self, tflite: bytes) -> None:
        # The default delegate announces itself on stderr and rounds unlike TFLite Micro.
        self._interpreter = Interpreter(
            model_content=tflite,
            experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
        )
        self._interpreter.allocate_tensors()
        self._input = self._interpreter.get_input_details()[0]
        self._output = self._interpreter.get_output_details()[0]
        self.input_shape = tuple(int(size) for size in self._input["shape"])

    def quantize(self, values: NDArray[np.floating]) -> NDArray:
        """`values` in the type of the model's input."""
        dtype = self._input["dtype"]
        if np.issubdtype(dtype, np.floating):
            return values.astype(dtype)
        scale, zero_point = self._input["quantization"]
        counts = np.rint(values.astype(np.float32) / np.float32(scale)) + zero_point
        return np.clip(counts, np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)

    def dequantize(self, raw: NDArray) -> NDArray[np.float64]:
        """The real values that the model's output stands for."""
        if np.issubdtype(raw.dtype, np.floating):
            return raw.astype(np.float64)
        scale, zero_point = self._output["quantization"]
        return (raw.astype(np.float64) - zero_point) * scale

    def invoke(self, quantized: NDArray) -> NDArray:
        """The output tensor, flattened and still in its own type, for one quantized window."""
        self._interpreter.set_tensor(self._input["index"], quantized.reshape(self.input_shape))
        self._interpreter.invoke()
        return self._interpreter.get_tensor(self._output["index"]).ravel()

    def raw_outputs(self, frames: Frames, indices: Indices | None = None) -> NDArray:
        """The apnea output of each step (all by default) in the model's own type."""
        steps = np.arange(frames.steps) if indices is None else np.asarray(indices, dtype=np.intp)
        raw = np.empty(len(steps), self._output["dtype"])
        for position, step in enumerate(steps):
            # A two-class softmax has apnea last.
            raw[position] = self.invoke(self.quantize(frames.window(step)))[-1]
        return raw

    def outputs(self, frames: Frames, indices: Indices | None = None) -> NDArray[np.float64]:
        """The apnea output of each step (all by default): a logit or a probability."""
        return self.dequantize(self.raw_outputs(frames, indices))


class Model:
    """A bundle, ready to run. Not safe to share between threads."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        try:
            self.network = Network(bundle.tflite)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"{bundle.model_path}: LiteRT cannot run it ({error})") from error
        window_shape = bundle.manifest.features.window_shape
        if math.prod(self.network.input_shape) != math.prod(window_shape):
            raise InputError(
                f"{bundle.model_path}: takes {self.network.input_shape}, "
                f"but the manifest's features give {window_shape}"
            )

    def probabilities(self, frames: Frames, indices: Indices | None = None) -> NDArray[np.float64]:
        """The calibrated probability of apnea at each step (all by default)."""
        return self.calibrate(self.network.outputs(frames, indices))

    def calibrate(self, outputs: NDArray[np.float64]) -> NDArray[np.float64]:
        """Calibrated probabilities from the network's dequantized outputs."""
        manifest = self.bundle.manifest
        if manifest.output == "probability":
            outputs = np.clip(outputs, _PROBABILITY_FLOOR, 1 - _PROBABILITY_FLOOR)
            outputs = np.log(outputs / (1 - outputs))
        logits = manifest.calibration.slope * outputs + manifest.calibration.intercept
        return 0.5 + 0.5 * np.tanh(logits / 2)  # the sigmoid, in a form that cannot overflow
