"""A night's apneas and hypopneas by the AASM's rules for adults, or else its desaturations.

The stream and the chip repeat this, so every decision has a bounded reach. A window that starts on
a whole minute gives the same events as the whole night, for those that start `LOOK_BACK_S`
after its start and whose minute ends `LOOK_AHEAD_S` before its end.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Recording
from apnea_tf.signals import dead_sensors
from apnea_tf.signals.breaths import WINDOW_S, Breaths
from apnea_tf.signals.desaturations import (
    Desaturation,
    find_desaturations,
)
from apnea_tf.signals.events import ApneaType, Event
from apnea_tf.signals.oximetry import Oximetry, summarize_oximetry
from apnea_tf.signals.sensors import AIRFLOW, BELTS, Sensors, measure_sensors
from apnea_tf.signals.windows import runs

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

LOOK_BACK_S = 60 * (dead_sensors.LOOK_BACK_MINUTES + 5)
LOOK_AHEAD_S = 300

# Shares of the baseline that are left. The AASM's apnea leaves 0.1, to which the heartbeat, noise
# and a thermistor's cooling add.
APNEA = 0.15
HYPOPNEA = 0.7
NO_EFFORT = 0.15
# Without an oximeter a fall must be deeper, as by the AASM's rule of 1999. Nasal pressure goes
# with the square of the flow. Where events fill most of the time, the usual breath lies inside
# them, and only the largest breaths show a fall.
UNCONFIRMED = 0.5
UNCONFIRMED_PRESSURE = 0.3
DEEP = 0.25

LONGEST_S = 125  # A longer fall is a sensor that slipped, or breathing through the mouth.
LONGEST_WITHOUT_DIP_S = 60  # So is a longer one that a working oximeter does not notice.
LAG_S = 45  # from the end of an event to the lowest SpO2, at most
# Dips that follow one another closely are counted even if breathing shows no fall: a sensor can
# miss the falls, and a blower's flow hides them.
RUN_DIPS = 3
RUN_BEFORE_S = 120
RUN_AFTER_S = 120

# The breathing that causes a dip is reduced from about this long before its fall to this long
# before its lowest point.
CAUSE_BEFORE_FALL_S = 15
CAUSE_BEFORE_END_S = 25
MARKING_S = 5  # of a minute, as for the labels that are made from scored events


@dataclass(frozen=True, eq=False)
class Findings:
    """What the rules find in a recording. A mask has a value for each of its whole seconds.

    Attributes:
        desaturations: Every dip of 3 points, whether or not it belongs to an event.
        oximetry: None if no oximeter worked for ten minutes.
        spo2_usable: Where a dip would have been counted.
        breathing_usable: Where a belt or the airflow showed breathing.
    """

    events: tuple[Event, ...]
    desaturations: tuple[Desaturation, ...]
    oximetry: Oximetry | None
    spo2_usable: Mask
    breathing_usable: Mask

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
    events = [_as_event(dip) for dip in dips]
    if sensors.breaths:
        events = _events(sensors.breaths, sensors.pressure, dips, spo2, breathing)
    return Findings(tuple(events), dips, oximetry, spo2, breathing)


def marked_minutes(events: Iterable[Event], minutes: int) -> Mask:
    """Which of the first `minutes` hold 5 s of an event, or of a desaturation's likely cause."""
    marked = np.zeros(minutes, bool)
    for event in events:
        start, end = int(event.start_s), int(event.start_s + event.duration_s)
        if event.kind == "desaturation":
            start, end = start - CAUSE_BEFORE_FALL_S, end - CAUSE_BEFORE_END_S
        marked[max(0, start + MARKING_S - 1) // 60 : max(0, end - MARKING_S + 60) // 60] = True
    return marked


def _events(
    sensors: Mapping[str, Breaths],
    pressure: bool,
    dips: Sequence[Desaturation],
    spo2_usable: Mask,
    breathing_usable: Mask,
) -> list[Event]:
    of_usual, of_large = (_leading(sensors, share) for share in ("of_usual", "of_large"))
    falls = list(_falls(sensors, (of_usual < HYPOPNEA) | (of_large < DEEP)))
    starts, ends = np.array(falls, int).reshape(-1, 2).T
    least = np.fmin.reduce([own.of_large for own in sensors.values()])
    in_fall = np.zeros(len(least), bool)
    for start, end in falls:
        in_fall[start : end + WINDOW_S - 1] = True
    slight = (least < HYPOPNEA) & ~in_fall
    troughs = np.array([dip.lowest_s for dip in dips])

    events, dip_of = [], {}
    for index, dip in enumerate(dips):
        # A dip belongs to the last fall that was well under way before its lowest point.
        since = max(dip.lowest_s - LAG_S, troughs[index - 1] - WINDOW_S if index else 0)
        last = int(np.searchsorted(starts, dip.lowest_s - WINDOW_S, "right")) - 1
        if last >= 0 and ends[last] >= since and not (index and ends[last] < troughs[index - 1]):
            dip_of.setdefault(last, dip)
        elif stretches := runs(slight[(first := max(0, since + WINDOW_S)) : dip.lowest_s]):
            start, end = max(stretches, key=lambda run: run[1] - run[0])
            start += first - WINDOW_S + 1
            events.append(
                Event(
                    float(start), float(first + end - start), "hypopnea", None, dip.drop, dip.lowest
                )
            )
        else:
            near = np.searchsorted(troughs, dip.lowest_s + np.array([-RUN_BEFORE_S, RUN_AFTER_S]))
            watched = breathing_usable[max(0, dip.lowest_s - LAG_S) : dip.lowest_s].all()
            if not watched or near[1] - near[0] >= RUN_DIPS:
                events.append(_as_event(dip))

    for index, (start, end) in enumerate(falls):
        windows = slice(start + WINDOW_S - 1, end)
        still = np.flatnonzero(of_large[windows] < APNEA) + windows.start
        if not (dip := dip_of.get(index)):
            if spo2_usable[end - WINDOW_S : end + LAG_S].all() and end <= len(spo2_usable):
                counts = len(still) and end - start <= LONGEST_WITHOUT_DIP_S
            else:
                by_pressure = pressure and sensors[AIRFLOW].usable[windows.start]
                share = UNCONFIRMED_PRESSURE if by_pressure else UNCONFIRMED
                deep = APNEA if by_pressure else DEEP
                counts = np.any((of_usual[windows] < share) | (of_large[windows] < deep))
            if not counts:
                continue
        event = Event(float(start), float(end - start), "hypopnea")
        if len(still):
            event = replace(event, kind="apnea", type=_type(sensors, still[0], still[-1]))
        events.append(replace(event, spo2_drop=dip.drop, spo2_lowest=dip.lowest) if dip else event)
    return sorted(events, key=lambda event: event.start_s)


def _leading(sensors: Mapping[str, Breaths], share: str) -> Floats:
    """The airflow's `share` where that is usable, and else the mean of the belts'."""
    nothing = np.full(len(next(iter(sensors.values())).size), np.nan)
    flow, chest, belly = (
        getattr(sensors[name], share) if name in sensors else nothing for name in (AIRFLOW, *BELTS)
    )
    belts = (np.fmin(chest, belly) + np.fmax(chest, belly)) / 2
    return np.where(sensors[AIRFLOW].usable, flow, belts) if AIRFLOW in sensors else belts


def _falls(sensors: Mapping[str, Breaths], reduced: Mask) -> Iterator[tuple[int, int]]:
    """The start and end of each stretch of reduced breathing that has larger breaths on each side.

    `reduced` marks the last second of each window. Windows that overlap are one stretch.
    """
    covered = np.convolve(reduced, np.ones(WINDOW_S - 1, bool))[WINDOW_S - 2 :]
    for first, end in runs(covered):
        start = first - 1
        if start < WINDOW_S or end - start > LONGEST_S or end + WINDOW_S > len(reduced):
            continue
        last_window, next_window = start, end + WINDOW_S - 2
        for own in sensors.values():
            inside = own.size[start + WINDOW_S - 1 : end]
            if own.usable[start : next_window + 1].all():
                if inside.min() < HYPOPNEA * min(own.size[last_window], own.size[next_window]):
                    yield start, end
                break


def _type(sensors: Mapping[str, Breaths], first: int, last: int) -> ApneaType | None:
    """From the belts' effort during the windows without airflow that end at `first` to `last`."""
    if AIRFLOW not in sensors or not sensors[AIRFLOW].usable[first]:
        return None
    span = slice(first - 4, last + 1)
    belts = [
        sensors[n].effort[span] for n in BELTS if n in sensors and sensors[n].usable[span].all()
    ]
    if not belts:
        return None
    still = np.max(belts, axis=0) < NO_EFFORT
    third = len(still) // 3
    if still.mean() >= 0.5 and still[-third - 1 :].mean() >= 0.5:
        return "central"
    return "mixed" if still[: third + 1].mean() >= 0.5 else "obstructive"


def _as_event(dip: Desaturation) -> Event:
    duration_s = float(dip.end_s - dip.start_s)
    return Event(float(dip.start_s), duration_s, "desaturation", None, dip.drop, dip.lowest)
