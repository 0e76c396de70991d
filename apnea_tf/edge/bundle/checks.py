"""Measures a .tflite file, and holds it to the recipe. A model that fails gets no bundle."""

import statistics
import time
import zlib
from typing import Any

import numpy as np
from ai_edge_litert.interpreter import Interpreter, OpResolverType
from scipy.special import expit

from apnea_tf.edge.bundle.micro import run_in_micro
from apnea_tf.edge.compress.flatbuffer import sparsity
from apnea_tf.evaluation.metrics import against_majority, minute_metrics
from apnea_tf.scoring.inference import Network

_TIMED_RUNS = 50
_TIMED_S = 1.0
# LiteRT's fast kernels round unlike TFLite Micro's, and a recurrent layer carries that forward.
_MICRO_TOLERANCE = 0.05  # in probability


class CheckFailedError(Exception):
    """The exported model is worse, or larger, than its recipe allows."""


class NotLearnedError(CheckFailedError):
    """The trained model does no better than giving every minute the same label."""


def check_learned(labels: np.ndarray, probabilities: np.ndarray, minutes: str) -> None:
    """Raise NotLearnedError unless the model beats the majority rate on these minutes."""
    figures = minute_metrics(labels, probabilities)
    accuracy, majority_rate = figures["accuracy"], figures["majority_rate"]
    if against_majority(accuracy, majority_rate) != "above":
        raise NotLearnedError(
            f"it has not learned: on {minutes} it scores {accuracy:.1%}, and giving every minute"
            f" the same label scores {majority_rate:.1%}. Train it for longer, or on more data"
        )


def measure_file(tflite: bytes, window: np.ndarray) -> dict[str, float]:
    return {
        "sparsity": sparsity(tflite),
        "bytes": len(tflite),
        "compressed_bytes": len(zlib.compress(tflite)),
        "latency_ms": _latency_ms(tflite, window),
    }


def _latency_ms(tflite: bytes, window: np.ndarray) -> float:
    """The median CPU time of one window on one thread, with the same kernels at any precision."""
    quantized = Network(tflite).quantize(window)
    kernels = OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = Interpreter(
        model_content=tflite, num_threads=1, experimental_op_resolver_type=kernels
    )
    interpreter.allocate_tensors()
    tensor = interpreter.get_input_details()[0]
    times_s: list[float] = []
    while len(times_s) < 3 or (len(times_s) < _TIMED_RUNS and sum(times_s) < _TIMED_S):
        interpreter.set_tensor(tensor["index"], quantized.reshape(tensor["shape"]))
        started = time.process_time()
        interpreter.invoke()
        times_s.append(time.process_time() - started)
    return 1000 * statistics.median(times_s)


def check_accuracy(before: float, after: float, allowed: float, minutes: str) -> None:
    if before - after > allowed + 1e-12:
        raise CheckFailedError(
            f"accuracy on {minutes} fell by {100 * (before - after):.2f} points, from {before:.2%}"
            f" to {after:.2%}; checks.max_accuracy_loss allows {100 * allowed:.2f}"
        )


def check_size(tflite: bytes, allowed: int | None) -> None:
    if allowed is not None and len(tflite) > allowed:
        raise CheckFailedError(f"it takes {len(tflite):,} bytes; checks.max_bytes is {allowed:,}")


def check_in_micro(tflite: bytes, windows: np.ndarray, gives_logit: bool) -> dict[str, Any]:
    """Run the same windows in TFLite Micro and in LiteRT as scoring uses it."""
    network = Network(tflite)
    inputs = network.quantize(windows)
    micro = run_in_micro(tflite, inputs)
    counts = np.array([micro.outputs[:, -1], [network.invoke(window)[-1] for window in inputs]])
    outputs = network.dequantize(counts)
    gap = float(np.ptp(expit(outputs) if gives_logit else outputs, axis=0).max())
    if gap > _MICRO_TOLERANCE:
        raise CheckFailedError(f"TFLite Micro and LiteRT differ by {gap:.2f} in probability")
    return {
        "minutes": len(inputs),
        "identical": int((counts[0] == counts[1]).sum()),
        "largest_difference": gap,
        "arena_bytes": micro.arena_bytes,
    }
