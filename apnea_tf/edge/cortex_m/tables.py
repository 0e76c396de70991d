"""A build's networks as C: weights, each layer's timetable, and how their outputs add up."""

import math
from collections.abc import Iterator
from itertools import pairwise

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
        "RING_BYTES": max(start + kept * channels for start, kept, channels in _rings(plan)),
        "WIDEST_FILTER_PAIRS": max((filters.shape[1] // 2 for filters in dense), default=2),
        "MOST_DEPTHWISE_TAPS": max((layer.taps for layer in depthwise), default=1),
    }


def model_tables(plan: Plan) -> str:
    """The text of apnea_model.c."""
    texts = ['#include "apnea_network.h"\n']
    layers: list[object] = []
    scales: list[tuple[int, int, int]] = []
    kernels: dict[str, int] = {}
    models = []
    for k, part in enumerate(plan.parts):
        first = len(layers)
        for index, layer in enumerate(part.graph.layers):
            wide = _is_wide(part, index)
            fields = _layer_fields(part, index, first_ring=first + k) | {
                "kernel": kernels.setdefault(f"apnea_{layer.kind}" + "_wide" * wide, len(kernels)),
                "first_scale": len(scales),
            }
            if layer.weights is not None:
                fields["weights"] = name = f"weights{first + index}"
                texts.append(_weight_array(name, layer, wide=wide))
            scales += _scales(layer)
            layers.append(fields)
        texts.append(c_text.array(f"static const int8_t padding{k}", quantized_padding(part)))
        models.append({"padding": f"padding{k}"} | _model_fields(plan, part, first, first + k))
    scales = scales or [(0, 0, 0)]  # C has no empty arrays
    texts += [
        c_text.array("apnea_kernel *const apnea_kernels", kernels),
        c_text.array("const apnea_scale apnea_scales", [scale[:2] for scale in scales]),
        c_text.array("const int8_t apnea_shifts", [shift for *_, shift in scales]),
        c_text.array("const apnea_layer apnea_layers", layers),
        c_text.array("const apnea_ring apnea_rings", _rings(plan)),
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


def _rings(plan: Plan) -> list[tuple[int, int, int]]:
    """Each ring's start, columns and channels. Those that are used up at once share a place."""
    shapes = [
        (_is_used_at_once(part, series), kept, part.channels[series])
        for part in plan.parts
        for series, kept in enumerate(part.timetable.kept)
    ]
    rings, end = [], max((channels for shared, _, channels in shapes if shared), default=0)
    for shared, kept, channels in shapes:
        rings.append((0 if shared else end, kept, channels))
        end += 0 if shared else kept * channels
    return rings


def _is_used_at_once(part: Part, series: int) -> bool:
    """Whether a convolution's column is read only by a sum that runs right after it."""
    layers, timings = part.graph.layers, part.timetable.timings
    readers = [k for k, layer in enumerate(layers) for v in layer.inputs if v.series == series]
    return (
        readers == [series]
        and series not in (0, part.graph.output.series)
        and layers[series - 1].kind != layers[series].kind == "add"
        and timings[series] == timings[series + 1]
        and part.timetable.kept[series] == 1
    )


def _layer_fields(part: Part, index: int, first_ring: int) -> dict[str, object]:
    layer, timing = part.graph.layers[index], part.timetable.timings[index + 1]
    order = _coarse_first(layer)
    return {
        "ages": [part.timetable.ages[index][k] for k in order],
        "rings": [first_ring + layer.inputs[k].series for k in order],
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
        "nested": all(
            later.period % own.period == (later.ready - own.ready) % own.period == 0
            for own, later in pairwise(timings)
        ),
        "source": 1 << SOURCES.index(part.source),
        "sensor_count": len(part.settings.sensors),
        "sensors": sensor_places(plan, part),
    }


def _coarse_first(layer: Layer) -> list[int]:
    """The places of the layer's inputs, in the order that `apnea_add` takes them."""
    return sorted(range(len(layer.inputs)), key=lambda k: -layer.inputs[k].scale)


def _scales(layer: Layer) -> list[tuple[int, int, int]]:
    """The bias, fraction and shift of each of the layer's `apnea_scale`."""
    if layer.kind == "add":
        coarse, fine = _coarse_first(layer)
        return [
            _scale(-layer.inputs[fine].zero_point << 20, layer.scales[fine]),
            _scale(-layer.inputs[coarse].zero_point << 19, layer.scales[2]),
        ]
    if layer.weights is None:
        return []
    offsets = layer.inputs[0].zero_point * layer.weights.sum(axis=(1, 2), dtype=np.int64)
    biases = (0 if layer.biases is None else layer.biases) - offsets
    return [_scale(int(bias), scale) for bias, scale in zip(biases, layer.scales, strict=True)]


def _scale(bias: int, scale: float) -> tuple[int, int, int]:
    multiplier, shift = fixed_point(scale)
    # No fraction stands for TFLite's multiplier of 0, but a shift of 32 bits leaves 0 as well.
    return (bias, 2 * multiplier - 2**32, shift) if multiplier else (bias, -(2**30), -32)


def _weight_array(name: str, layer: Layer, *, wide: bool) -> str:
    assert layer.weights is not None
    if layer.kind == "convolve_depthwise":
        return c_text.array(f"static const int8_t {name}", layer.weights.ravel())
    words = (f"{word:#010x}" for word in _weight_words(layer, wide=wide))
    return c_text.array(f"static const uint32_t {name}", words)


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
