"""A night's apneas and hypopneas by the AASM's rules for adults, or else its desaturations.

The stream and the chip repeat this, so every decision has a bounded reach. A window that starts on
a whole minute gives the same events as the whole night, for those that start `LOOK_BACK_S`
after its start and whose minute ends `LOOK_AHEAD_S` before its end.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Recording
from apnea_tf.signals import dead_sensors
from apnea_tf.signals.breaths import BLOCK_S, WINDOW_S, Breaths
from apnea_tf.signals.desaturations import Desaturation, Saturation, find_desaturations
from apnea_tf.signals.events import ApneaType, Event, Kind
from apnea_tf.signals.oximetry import Oximetry, summarize_oximetry
from apnea_tf.signals.sensors import AIRFLOW, BELTS, Sensors, measure_sensors
from apnea_tf.signals.windows import around, count_near, runs

Mask = NDArray[np.bool_]
Span = tuple[int, int]

LOOK_BACK_S = 60 * (dead_sensors.LOOK_BACK_MINUTES + 5)
LOOK_AHEAD_S = 300

# Shares of the baseline that are left. The AASM's apnea leaves 0.1, to which the heartbeat, noise
# and a thermistor's cooling add.
APNEA = 0.15
HYPOPNEA = 0.7
NO_EFFORT = 0.05  # Effort against a closed airway moves the belts very little.
# A fall that no dip confirms must be deeper: by half with no oximeter, as in the AASM's rule of
# 1999, and nearly an apnea beside one that works. Nasal pressure goes with the square of the flow.
NO_OXIMETER = 0.5
NO_OXIMETER_PRESSURE = 0.25
BELTS_ALONE = 0.35
NO_DIP = 0.25
NO_DIP_PRESSURE = APNEA
SHORTEST_UNCONFIRMED_S = 15  # Swallowing and speech give shorter ones. It does not hold for apneas.

EDGE_S = 2  # Reduced windows reach this far into the full breath at each end of an event.
LONGEST_S = 125  # A longer fall is a sensor that slipped, or breathing through the mouth.
LONGEST_WITHOUT_DIP_S = 60  # So is a longer one that a working oximeter does not notice.
LEAD_S = 10  # A dip's lowest point lies from this long before the end of its event
LAG_S = 50  # to this long after it.
# Dips that keep coming are counted even if breathing shows no fall: a sensor can miss the falls,
# and a blower's flow hides them.
RUN_DIPS = 3
RUN_S = 180
# Shallow falls that keep coming are periodic breathing. Without an oximeter those of the airflow
# count. With one that shows no dip they do not, but many of them bar a reading of "few".
RUN_FALLS = 4
SHALLOW = 0.6
SHALLOW_PRESSURE = 0.36
SHALLOW_DIP_POINTS = 2  # Dips this small are not events, but runs of them bar "few" too.

# The breathing that causes a dip is reduced from about this long before its fall to this long
# before its lowest point.
CAUSE_BEFORE_FALL_S = 15
CAUSE_BEFORE_END_S = 25
LEAST_BREATHING_S = 30  # of a minute, for a network to be given that belt or airflow
MARKING_S = 5  # of a minute, as for the labels that are made from scored events
# A dip alone marks a minute only if the SpO2 network gives that at least this probability.
# Restless SpO2 dips too, and most of those minutes get less.
LEAST_DIP_PROBABILITY = 0.12


@dataclass(frozen=True, eq=False)
class Findings:
    """What the rules find in a recording. A mask has a value for each of its whole seconds.

    Attributes:
        desaturations: Every dip of 3 points, whether or not it belongs to an event.
        oximetry: None if no oximeter worked for ten minutes.
        spo2_usable: Where a dip would have been counted.
        breathing_usable: Where a belt or the airflow showed breathing.
        shallow_s: The start of each shallow fall in a run that was not counted as an event.
    """

    events: tuple[Event, ...]
    desaturations: tuple[Desaturation, ...]
    oximetry: Oximetry | None
    spo2_usable: Mask
    breathing_usable: Mask
    shallow_s: tuple[int, ...] = ()

    @property
    def usable(self) -> Mask:
        """Where an event of some kind would have been counted."""
        return self.breathing_usable | self.spo2_usable

    @property
    def events_per_hour(self) -> float | None:
        """Per usable hour; None if there is no usable time."""
        seconds = int(self.usable.sum())
        return 3600 * len(self.events) / seconds if seconds else None


def find_events(recording: Recording) -> Findings:
    """Apply the rules to whichever of SpO2, airflow and the belts the recording has."""
    return events_in(measure_sensors(recording))


def events_in(sensors: Sensors) -> Findings:
    """The same, for sensors that have been measured."""
    saturation, usable, never = sensors.saturation, sensors.usable, np.zeros(sensors.seconds, bool)
    spo2 = usable.pop("spo2", never)
    breathing = np.any([never, *usable.values()], axis=0)
    dips = find_desaturations(saturation) if saturation else ()
    oximetry = summarize_oximetry(saturation, dips) if saturation else None
    shallow_s: list[int] = []
    if sensors.breaths:
        events, shallow_s = _breathing_events(sensors, dips, spo2, breathing)
    else:
        events = [_event(dip.start_s, dip.end_s, "desaturation", dip) for dip in dips]
    return Findings(tuple(events), dips, oximetry, spo2, breathing, tuple(shallow_s))


def shallow_dips_s(saturation: Saturation) -> NDArray[np.intp]:
    """The lowest second of each dip of 2 points or more that belongs to a run of them."""
    dips = find_desaturations(saturation, SHALLOW_DIP_POINTS)
    times_s = np.array([dip.lowest_s for dip in dips], np.intp)
    starts_run = around(times_s.astype(float), 0, RUN_DIPS - 1)[:, -1] - times_s <= RUN_S
    return times_s[count_near(starts_run, RUN_DIPS - 1, 0) > 0]


def marked_minutes(events: Iterable[Event], minutes: int) -> Mask:
    """Which of the first `minutes` hold 5 s of an event, or of a desaturation's likely cause."""
    marked = np.zeros(minutes, bool)
    for event in events:
        start, end = int(event.start_s), int(event.start_s + event.duration_s)
        if event.kind == "desaturation":
            start, end = start - CAUSE_BEFORE_FALL_S, end - CAUSE_BEFORE_END_S
        marked[max(0, start + MARKING_S - 1) // 60 : max(0, end - MARKING_S + 60) // 60] = True
    return marked


def _breathing_events(
    sensors: Sensors, dips: Sequence[Desaturation], spo2_usable: Mask, breathing_usable: Mask
) -> tuple[list[Event], list[int]]:
    breaths = sensors.breaths
    nothing = np.full(len(next(iter(breaths.values())).share), np.nan)
    flow, chest, belly = (breaths[n].share if n in breaths else nothing for n in (AIRFLOW, *BELTS))
    belts = (np.fmin(chest, belly) + np.fmax(chest, belly)) / 2
    share = np.where(np.isnan(flow), belts, flow)
    # `share` belongs to a window's last second. Reduced windows that overlap are one stretch.
    reduced = count_near(share < HYPOPNEA, 0, WINDOW_S - 2) > 0
    falls = list(_falls(breaths, reduced))
    causes = _causes(dips, falls)

    events, shallow_s, dip_of = [], [], dict(zip(causes, dips, strict=True))
    weak, counted = np.fmin(flow, belts) < HYPOPNEA, np.zeros(len(share), bool)
    for index, (start, end) in enumerate(falls):
        inside = slice(start + WINDOW_S - 1, end)
        windows, by_flow = share[inside], bool(np.isfinite(flow[inside.start]))
        dip, pressure = dip_of.get((start, end)), by_flow and sensors.pressure
        watched_s = spo2_usable[end - LEAD_S : end + LAG_S].sum()
        run = index >= RUN_FALLS - 1 and start - falls[index - RUN_FALLS + 1][0] <= RUN_S
        periodic = run and windows.min() < (SHALLOW_PRESSURE if pressure else SHALLOW)
        # A thermistor cools for a while after the belts have stopped.
        least = 0.0 if (belts[inside] < APNEA).any() else windows.min()
        alone = _counts_alone(least, end - start, watched_s == LEAD_S + LAG_S, pressure)
        # A belt moves with posture too, and one that stands quite still has lost its contact.
        alone &= by_flow or 0 < windows.min() < BELTS_ALONE
        # Airflow that weakens once, while the belts go on as before, is a sensor that has moved.
        alone &= windows.min() < APNEA or not (belts[inside] >= HYPOPNEA).all()
        alone |= periodic and by_flow and not watched_s
        if dip or alone:
            still = np.flatnonzero(windows < APNEA) + start + WINDOW_S - 1
            type_ = _type(breaths, still[0], still[-1]) if len(still) and by_flow else None
            events.append(_event(start, end, "apnea" if len(still) else "hypopnea", dip, type_))
            counted[start : end + WINDOW_S - 1] = True
        elif periodic:
            shallow_s.append(start)

    for index, dip in enumerate(dips):
        if causes[index]:
            continue
        first = max(dip.lowest_s - LAG_S, dips[index - 1].lowest_s if index else 0)
        run = index >= RUN_DIPS - 1 and dip.lowest_s - dips[index - RUN_DIPS + 1].lowest_s <= RUN_S
        # A fall that goes on past this dip will have a dip of its own.
        falling = reduced[dip.lowest_s : dip.lowest_s + LEAD_S + 1].all()
        if falling or counted[first : dip.lowest_s].any():
            continue
        if run and (stretches := runs(weak[first : dip.lowest_s])):
            start, end = max(stretches, key=lambda each: each[1] - each[0])
            events.append(_event(first + start - WINDOW_S + 1, first + end, "hypopnea", dip))
        elif run or not breathing_usable[first : dip.lowest_s].all():
            events.append(_event(dip.start_s, dip.end_s, "desaturation", dip))
    return sorted(events, key=lambda event: event.start_s), shallow_s


def _falls(breaths: Mapping[str, Breaths], reduced: Mask) -> Iterator[Span]:
    """Each stretch of reduced breathing that has larger breaths on both sides."""
    for first, end in runs(reduced):
        start, next_window = first - 1, end + WINDOW_S - 2
        if start < WINDOW_S or end - start > LONGEST_S or next_window >= len(reduced):
            continue
        for own in breaths.values():
            if own.usable[start : next_window + 1].all():
                inside = own.size[start + WINDOW_S - 1 : end]
                if inside.min() < HYPOPNEA * min(own.size[start], own.size[next_window]):
                    yield start, end
                break


def _causes(dips: Sequence[Desaturation], falls: Sequence[Span]) -> list[Span | None]:
    """For each dip, the longest of the falls that end in time for it and too late for the last."""
    ends = [end for _, end in falls]
    causes, after_last = [], 0
    for dip in dips:
        first = max(after_last, bisect_left(ends, dip.lowest_s - LAG_S))
        after_last = bisect_right(ends, dip.lowest_s + LEAD_S)
        causes.append(max(falls[first:after_last], key=lambda f: f[1] - f[0], default=None))
    return causes


def _counts_alone(least: float, seconds: int, watched: bool, pressure: bool) -> bool:
    """Whether a fall to the share `least` is an event, although no dip goes with it."""
    if watched and seconds > LONGEST_WITHOUT_DIP_S:
        return False
    if seconds < SHORTEST_UNCONFIRMED_S:
        return least < APNEA
    if watched:
        return least < (NO_DIP_PRESSURE if pressure else NO_DIP)
    return least < (NO_OXIMETER_PRESSURE if pressure else NO_OXIMETER)


def _type(breaths: Mapping[str, Breaths], first: int, last: int) -> ApneaType | None:
    """From the belts' effort during the windows without airflow that end at `first` to `last`."""
    span = slice(first - (WINDOW_S - 1 - BLOCK_S), last + 1)
    belts = [own for name, own in breaths.items() if name in BELTS and own.usable[span].all()]
    if not belts:
        return None
    still = np.max([own.effort[span] for own in belts], axis=0) < NO_EFFORT
    third = len(still) // 3 + 1
    if still.mean() >= 0.5 and still[-third:].mean() >= 0.5:
        return "central"
    return "mixed" if still[:third].mean() >= 0.5 else "obstructive"


def _event(
    start: int, end: int, kind: Kind, dip: Desaturation | None, type_: ApneaType | None = None
) -> Event:
    if kind != "desaturation":
        edge_s = min(EDGE_S, (end - start - WINDOW_S) // 2)
        start, end = start + edge_s, end - edge_s
    oxygen = (dip.drop, dip.lowest) if dip else ()
    return Event(float(start), float(end - start), kind, type_, *oxygen)
