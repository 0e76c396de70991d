"""Runs a `.tflite` model over feature frames in LiteRT."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from ai_edge_litert.interpreter import Interpreter, OpResolverType
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.features.frames import Frames
from apnea_tf.scoring.bundle import Bundle

Indices = Sequence[int] | NDArray[np.integer]

_BLOCK_STEPS = 240  # how many steps a series model takes in one call
PROBABILITY_FLOOR = 1e-6  # keeps the logit of a saturated output finite


def _interpreter(tflite: bytes) -> Interpreter:
    """LiteRT without its default delegate, which announces itself on stderr.

    An int8 series model gets the reference kernels. They equal TFLite Micro's bit for bit, so every
    computer and the device agree, and they cost little once a call covers many minutes.
    """
    kernels = OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = Interpreter(model_content=tflite, experimental_op_resolver_type=kernels)
    first = interpreter.get_input_details()[0]
    if first["dtype"] == np.int8 and len(first["shape"]) == 4:
        kernels = OpResolverType.BUILTIN_REF
        interpreter = Interpreter(model_content=tflite, experimental_op_resolver_type=kernels)
    interpreter.allocate_tensors()
    return interpreter


class Network:
    """A bare `.tflite` model that takes one step's window, with int8 or float input and output."""

    def __init__(self, tflite: bytes) -> None:
        self._tflite = tflite
        self._widened: dict[int, Network | None] = {}
        self._interpreter = _interpreter(tflite)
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
        if len(steps) and not 0 <= steps.min() <= steps.max() < frames.steps:
            raise IndexError(f"steps {steps.min()} to {steps.max()} of {frames.steps}")
        span = frames.before + 1 + frames.after
        blocks = steps // _BLOCK_STEPS
        for block in np.unique(blocks):
            positions = np.flatnonzero(blocks == block)
            worth_widening = span > 1 and len(positions) * span > _BLOCK_STEPS + span
            if worth_widening and (wide := self._block_network(frames)):
                first = block * _BLOCK_STEPS
                window = frames.window(first, min(_BLOCK_STEPS, frames.steps - first))
                window = np.pad(window, ((0, wide.input_shape[-2] - len(window)), (0, 0)))
                raw[positions] = wide.invoke(self.quantize(window))[steps[positions] - first]
            else:
                for position in positions:
                    # A two-class softmax has apnea last.
                    raw[position] = self.invoke(self.quantize(frames.window(steps[position])))[-1]
        return raw

    def outputs(self, frames: Frames, indices: Indices | None = None) -> NDArray[np.float64]:
        """The apnea output of each step (all by default): a logit or a probability."""
        return self.dequantize(self.raw_outputs(frames, indices))

    def _block_network(self, frames: Frames) -> "Network | None":
        """This network for a whole block of steps, if it is a series model."""
        points = frames.values.shape[1]
        if points not in self._widened:
            tflite = _widened(self._tflite, points)
            self._widened[points] = Network(tflite) if tflite else None
        return self._widened[points]


@lru_cache(maxsize=8)  # A folder's nights all need the same few.
def _widened(tflite: bytes, points: int) -> bytes | None:
    """The widened model, if it gives this one's outputs on a block of random input."""
    from apnea_tf.scoring.widening import widen

    try:
        if (longer := widen(tflite, (_BLOCK_STEPS - 1) * points)) is None:
            return None
        narrow, wide = Network(tflite), Network(longer)
        length = narrow.input_shape[-2]
        probe = narrow.quantize(np.random.default_rng(0).uniform(-1, 1, wide.input_shape[-2:]))
        outputs = wide.invoke(probe)
        singly = [narrow.invoke(window)[-1] for window in (probe[:length], probe[-length:])]
    except Exception:  # Widening only saves time: an unusual graph runs a step at a time.
        return None
    alike = len(outputs) == _BLOCK_STEPS and np.allclose(outputs[[0, -1]], singly, atol=1e-3)
    return longer if alike else None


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

    def outputs(self, frames: Frames, indices: Indices | None = None) -> NDArray[np.float64]:
        """The network's dequantized output at each step (all by default)."""
        outputs = self.network.outputs(frames, indices)
        if np.isnan(outputs).any():
            raise InputError(f"{self.bundle.model_path}: the model's output is not a number")
        return outputs

    def probabilities(self, frames: Frames, indices: Indices | None = None) -> NDArray[np.float64]:
        """The calibrated probability of apnea at each step (all by default)."""
        return self.calibrate(self.outputs(frames, indices))

    def logits(self, outputs: NDArray[np.float64]) -> NDArray[np.float64]:
        """The network's dequantized outputs as logits, before any calibration."""
        if self.bundle.manifest.output == "logit":
            return outputs
        outputs = np.clip(outputs, PROBABILITY_FLOOR, 1 - PROBABILITY_FLOOR)
        return np.log(outputs / (1 - outputs))

    def calibrate(self, outputs: NDArray[np.float64]) -> NDArray[np.float64]:
        """Calibrated probabilities from the network's dequantized outputs."""
        calibration = self.bundle.manifest.calibration
        return sigmoid(calibration.slope * self.logits(outputs) + calibration.intercept)


def sigmoid(logits: NDArray[np.float64]) -> NDArray[np.float64]:
    """In a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(logits / 2)
