"""When each layer of a stream is due, and how many columns of each series must be kept.

Time is counted in input points from the start of one minute's window. The next minute's window is
a minute's points later, so a series whose period divides that number has the same columns in both.
"""

from dataclasses import dataclass

from apnea_tf.edge.cortex_m.graph import Graph, Layer, View
from apnea_tf.errors import InputError
from apnea_tf.features.beat_series import POINTS_PER_MINUTE


@dataclass(frozen=True)
class Timing:
    """Column j of a series can be computed once point `ready + j * period` is in."""

    ready: int
    period: int

    def of(self, column: int) -> int:
        return self.ready + column * self.period

    def age(self, column: int, now: int) -> int:
        """How many newer columns there are at point `now`."""
        return (now - self.of(column)) // self.period


@dataclass(frozen=True)
class Schedule:
    """A graph's timetable.

    Attributes:
        timings: One for each series.
        ages: For each layer and each of its inputs, the age of the oldest column that it reads.
        output_age: That of the output column, when the window's last point is in.
        kept: The columns in each series' ring.
    """

    timings: tuple[Timing, ...]
    ages: tuple[tuple[int, ...], ...]
    output_age: int
    kept: tuple[int, ...]


def schedule(graph: Graph, points_per_minute: int = POINTS_PER_MINUTE) -> Schedule:
    """Raises InputError if the strides do not fit a minute."""
    timings = [Timing(ready=0, period=1)]
    kept = [1] * (len(graph.layers) + 1)

    def keep(view: View, now: int) -> int:
        age = timings[view.series].age(view.first, now)
        kept[view.series] = max(kept[view.series], age + 1)
        return age

    ages = []
    for layer in graph.layers:
        timings.append(_timing(layer, timings, points_per_minute))
        ages.append(tuple(keep(view, timings[-1].ready) for view in layer.inputs))
    output_age = keep(graph.output, now=graph.input.width - 1)
    return Schedule(tuple(timings), tuple(ages), output_age, tuple(kept))


def _timing(layer: Layer, timings: list[Timing], points_per_minute: int) -> Timing:
    reach = (layer.taps - 1) * layer.dilation
    ready = max(timings[view.series].of(view.first + reach) for view in layer.inputs)
    if layer.output.width == 1:
        return Timing(ready, points_per_minute)
    period, *others = {timings[view.series].period * layer.stride for view in layer.inputs}
    if others:
        raise InputError("the C generator cannot add series that have different strides")
    if points_per_minute % period:
        raise InputError(
            f"the strides multiply to {period}, which does not divide a minute's "
            f"{points_per_minute} points"
        )
    return Timing(ready, period)
