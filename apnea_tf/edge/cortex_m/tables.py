"""A build's networks as C: weights, each layer's timetable, and how their outputs add up."""

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from apnea_tf.edge.cortex_m import c_text
from apnea_tf.edge.cortex_m.graph import Layer, fixed_point
from apnea_tf.edge.cortex_m.plan import Part, Plan
from apnea_tf.scoring.inference import Network

SOURCES = ("beats", "spo2", "resp")
"""In the order of the bits of `apnea_minute.sources`."""

_FILTERS_AT_ONCE = 4  # in apnea_network.c
_BUSY_USES = 25  # of a weight in a minute, on average


def model_sizes(plan: Plan) -> dict[str, object]:
    """The constants of apnea_model.h."""
    layers = [layer for part in plan.parts for layer in part.graph.layers]
    dense = [_padded_filters(layer) for layer in layers if layer.kind == "convolve"]
    depthwise = [layer for layer in layers if layer.kind == "convolve_depthwise"]
    return {
        "MODELS": len(plan.parts),
        "LAYERS": len(layers),
        "RING_BYTES": sum(sum(part.ring_bytes) for part in plan.parts),
        "WIDEST_FILTER_PAIRS": max((filters.shape[1] // 2 for filters in dense), default=2),
        "MOST_DEPTHWISE_TAPS": max((layer.taps for layer in depthwise), default=1),
    }


def model_tables(plan: Plan) -> str:
    """The text of apnea_model.c."""
    texts = ['#include "apnea_network.h"\n']
    layers: list[object] = []
    models = []
    for k, part in enumerate(plan.parts):
        first = len(layers)
        for index, layer in enumerate(part.graph.layers):
            own = _layer_arrays(layer, wide=_is_wide(part, index))
            arrays = {f"{n}{first + index}": (n, *rest) for n, rest in own.items()}
            texts += [c_text.array(f"static const {t} {n}", v) for n, (_, t, v) in arrays.items()]
            pointers = {field: name for name, (field, *_) in arrays.items()}
            layers.append(pointers | _layer_fields(part, index, first_ring=first + k))
        texts.append(c_text.array(f"static const int8_t padding{k}", quantized_padding(part)))
        models.append({"padding": f"padding{k}"} | _model_fields(plan, part, first, first + k))
    shapes = [shape for p in plan.parts for shape in zip(p.timetable.kept, p.channels, strict=True)]
    starts = accumulate((kept * channels for kept, channels in shapes), initial=0)
    rings = [(start, *shape) for start, shape in zip(starts, shapes, strict=False)]
    texts += [
        c_text.array("const apnea_layer apnea_layers", layers),
        c_text.array("const apnea_ring apnea_rings", rings),
        c_text.array("const apnea_model apnea_models", models),
        c_text.array("const apnea_blend apnea_blends", blends(plan)),
    ]
    return "\n".join(texts)


def quantized_padding(part: Part) -> NDArray[np.int8]:
    """The point that stands for no signal, as the network's input."""
    return Network(part.bundle.tflite).quantize(np.array(part.padding))


def sensor_places(plan: Plan, part: Part) -> list[int]:
    """Where the detector holds each of a network's sensors, or -1. Never empty, as C requires."""
    names = part.settings.sensors
    return [plan.sensors.index(name) if name in plan.sensors else -1 for name in names] or [-1]


def blends(plan: Plan) -> Iterator[tuple[float, list[float]]]:
    """The intercept and each part's weight, for each set of parts in the order of its bits."""
    manifest = plan.bundle.manifest
    if not manifest.blends:
        yield manifest.calibration.intercept, [manifest.calibration.slope]
        return
    for bits in range(1, 2 ** len(plan.parts)):
        row = manifest.blend([part.source for k, part in enumerate(plan.parts) if bits >> k & 1])
        weights = {str(source): weight for source, weight in row.weights.items()}
        yield row.intercept, [weights.get(part.source, 0.0) for part in plan.parts]


def _layer_fields(part: Part, index: int, first_ring: int) -> dict[str, object]:
    layer, timing = part.graph.layers[index], part.timetable.timings[index + 1]
    sources = zip(layer.inputs, part.timetable.ages[index], strict=True)
    return {
        "kernel": f"apnea_{layer.kind}" + "_wide" * _is_wide(part, index),
        "sources": [(age, first_ring + view.series, view.zero_point) for view, age in sources],
        "taps": layer.taps,
        "tap_spacing": layer.dilation,
        "period": timing.period,
        "phase": timing.ready % timing.period,
        "zero_point": layer.output.zero_point,
        "lowest": layer.limits[0],
        "highest": layer.limits[1],
    }


def _is_wide(part: Part, index: int) -> bool:
    """Whether a layer's weights are stored as int16, which a small, busy network can afford."""
    layers = part.graph.layers
    sizes = [0 if layer.weights is None else layer.weights.size for layer in layers]
    uses = [part.settings.points_per_minute // own.period for own in part.timetable.timings[1:]]
    busy = np.dot(uses, sizes) >= _BUSY_USES * sum(sizes)
    return bool(busy) and layers[index].kind == "convolve" and uses[index] > 1


def _model_fields(plan: Plan, part: Part, first_layer: int, first_ring: int) -> dict[str, object]:
    graph, timings = part.graph, part.timetable.timings[1:]
    period = math.gcd(*(t.period for t in timings), *(t.ready - timings[0].ready for t in timings))
    return {
        "input_scale": graph.input.scale,
        "output_scale": graph.output.scale,
        "period": period,
        "phase": timings[0].ready % period,
        "output_age": part.timetable.output_age,
        "future_minutes": part.settings.future_minutes,
        "first_layer": first_layer,
        "end_layer": first_layer + len(graph.layers),
        "output_ring": first_ring + graph.output.series,
        "input_zero_point": graph.input.zero_point,
        "output_zero_point": graph.output.zero_point,
        "source": 1 << SOURCES.index(part.source),
        "sensor_count": len(part.settings.sensors),
        "sensors": sensor_places(plan, part),
    }


def _layer_arrays(layer: Layer, *, wide: bool) -> dict[str, tuple[str, Iterable[object]]]:
    """The C type and the values of each array that the layer's kernel reads."""
    if not layer.scales:
        return {}
    multipliers, shifts = zip(*map(fixed_point, layer.scales), strict=True)
    arrays: dict[str, tuple[str, Iterable[object]]] = {
        "multipliers": ("int32_t", multipliers),
        "shifts": ("int8_t", shifts),
    }
    if layer.weights is not None:
        offsets = layer.inputs[0].zero_point * layer.weights.sum(axis=(1, 2), dtype=np.int64)
        arrays["biases"] = ("int32_t", (0 if layer.biases is None else layer.biases) - offsets)
        if layer.kind == "convolve":
            words = _weight_words(layer, wide=wide)
            arrays["weights"] = ("uint32_t", (f"{word:#010x}" for word in words))
        else:
            arrays["weights"] = ("int8_t", layer.weights.ravel())
    return arrays


def _padded_filters(layer: Layer) -> NDArray[np.int8]:
    """A row for each filter, padded to whole quads."""
    assert layer.weights is not None
    rows = layer.weights.reshape(len(layer.weights), -1)
    return np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4)))


def _weight_words(layer: Layer, *, wide: bool) -> list[int]:
    """The weights in the order of `dot_four`, or of `dot_four_wide`, in apnea_network.c."""
    words = np.ascontiguousarray(_padded_filters(layer)).view("<u4")
    grouped = len(words) - len(words) % _FILTERS_AT_ONCE
    groups: NDArray[np.uint32] = (
        words[:grouped].reshape(-1, _FILTERS_AT_ONCE, words.shape[1]).swapaxes(1, 2)
    )
    if wide:
        quads = groups.ravel().view(np.int8).reshape(-1, 4)
        groups = quads[:, [0, 2, 1, 3]].astype("<i2").ravel().view("<u4")
    return [*groups.ravel().tolist(), *words[grouped:].ravel().tolist()]
