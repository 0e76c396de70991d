"""What a build of the C library holds: which inputs, and which of a bundle's networks."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from apnea_tf.edge.cortex_m.graph import Graph, read_graph
from apnea_tf.edge.cortex_m.timetable import Schedule, schedule
from apnea_tf.errors import InputError
from apnea_tf.features import beat_series
from apnea_tf.features.beat_series import BeatSeries
from apnea_tf.features.centred_sensors import BREATH_S, FLAT_S, MEDIAN_S, SMOOTH_S, SURROUNDING_S
from apnea_tf.features.sensor_series import SensorSeries
from apnea_tf.features.wave_series import WaveSeries
from apnea_tf.scoring import selection
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.selection import BEATS

SENSORS = ("spo2", "resp_a", "resp_c", "resp_n")
"""In the order of `apnea_sensor` in apnea.h."""
INPUTS = ("ecg", BEATS, *SENSORS)
CENTRED_LAG_S = sum(
    width_s // 2 for width_s in (FLAT_S, BREATH_S, SMOOTH_S, MEDIAN_S, SURROUNDING_S)
)
"""How far the centred form of a sensor looks ahead."""

Series = BeatSeries | SensorSeries | WaveSeries
"""The features that the C front end computes."""

_MOST_RING_BYTES = 2**16 - 1
_MOST_RINGS = 2**8 - 1
# apnea_series.c sums log RR, times 2**20, in an int32, and counts points in a uint16.
_MOST_LOG_SUM = 2**11
_MOST_SIZE_POINTS = 2**16 - 1


@dataclass(frozen=True, eq=False)
class Part:
    """One network of a build. `source` is its name in the bundle's blends."""

    source: str
    bundle: Bundle
    settings: Series
    graph: Graph
    timetable: Schedule

    @property
    def padding(self) -> tuple[float, ...]:
        """The input point that stands for no signal."""
        return self.settings.no_signal

    @property
    def channels(self) -> list[int]:
        """Of each ring: the input's, then each layer's."""
        return [self.graph.input.channels, *(layer.output.channels for layer in self.graph.layers)]

    @property
    def ring_bytes(self) -> list[int]:
        """The size of each ring."""
        return [kept * size for kept, size in zip(self.timetable.kept, self.channels, strict=True)]


@dataclass(frozen=True, eq=False)
class Plan:
    """A bundle, cut down to the inputs of one build. A part that reads the heart comes first."""

    bundle: Bundle
    inputs: tuple[str, ...]
    parts: tuple[Part, ...]

    @property
    def sensors(self) -> list[str]:
        """In the order of their places in the detector."""
        return [name for name in SENSORS if name in self.inputs]


def plan_build(bundle: Bundle, inputs: Collection[str] | None = None) -> Plan:
    """Keep what `inputs` can feed, out of `INPUTS`. By default, all that the bundle reads.

    Raises:
        InputError: The C library cannot run this bundle, or not on these inputs.
    """
    if unknown := sorted(set(inputs or ()) - set(INPUTS)):
        raise InputError(f"{unknown[0]!r} is not one of {', '.join(INPUTS)}")
    offered = set(INPUTS if inputs is None else inputs)
    offered |= {BEATS} if "ecg" in offered else set()
    networks = bundle.networks
    try:
        parts = [_part(source, own, joint=len(networks) == 1) for source, own in networks.items()]
        rings = [size for part in parts for size in part.ring_bytes]
        if sum(rings) > _MOST_RING_BYTES or len(rings) > _MOST_RINGS:
            raise InputError("the networks need more than 64 KB for their rings, or 255 rings")
    except InputError as error:
        raise InputError(
            f"{bundle.name}: {error}. It runs on a computer or a Raspberry Pi, "
            "with `apnea-tf score` or `stream`"
        ) from None
    parts = [part for part in parts if selection.can_run(part.settings, offered)]
    if not parts:
        reads = [name for name in INPUTS if name in plan_build(bundle).inputs]
        raise InputError(
            f"{bundle.name}: reads {', '.join(reads)}, "
            f"and cannot run on {', '.join(inputs or ['nothing'])} alone"
        )
    read: set[str] = {name for part in parts for name in part.settings.sensors}
    read |= {"ecg", BEATS} if parts[0].settings.reads_heart else set()
    return Plan(bundle, tuple(name for name in INPUTS if name in offered & read), tuple(parts))


def _part(source: str, bundle: Bundle, *, joint: bool) -> Part:
    settings = bundle.manifest.features
    if not isinstance(settings, Series):
        raise InputError(
            f"the C front end computes the beat and wave series, not {settings.kind!r} features"
        )
    if settings.kind == "beat_series":
        _check_series(settings)
    plain = settings.form_by_second == "causal" and not (settings.beats and settings.sensors)
    if not (joint or plain):
        raise InputError("the C library blends only a beats network with causal sensor branches")
    graph = read_graph(bundle.tflite)
    if (graph.input.width, graph.input.channels) != settings.window_shape:
        raise InputError(f"the model does not take windows of {settings.window_shape}")
    if (graph.output.width, graph.output.channels) != (1, 1):
        raise InputError("the model must give one value for a window")
    return Part(source, bundle, settings, graph, schedule(graph, settings.points_per_minute))


def _check_series(settings: BeatSeries) -> None:
    if settings.edr:
        raise InputError("its ECG-derived breathing needs a filter that runs backwards in time")
    widest_log = np.abs(np.log([settings.shortest_rr_s, settings.gap_s])).max()
    if (2 * settings.mean_half_points + 1) * max(widest_log, 1) >= _MOST_LOG_SUM:
        raise InputError("mean_half_points is too large for the C front end")
    if settings.size_points > _MOST_SIZE_POINTS:
        raise InputError("size_points is too large for the C front end")
    lag_s = CENTRED_LAG_S if settings.sensor_form == "centred" else 0
    wait_s = 60 * settings.mean_half_points / beat_series.POINTS_PER_MINUTE
    if settings.sensors and wait_s < lag_s + 1:
        raise InputError("mean_half_points is too small for the C front end to wait for sensors")
