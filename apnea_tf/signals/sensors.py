"""A recording's SpO2 and breathing by the second, and when each sensor can be believed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.breaths import Breaths, measure_breaths
from apnea_tf.signals.dead_sensors import check_sensor
from apnea_tf.signals.desaturations import Saturation, clean_saturation
from apnea_tf.signals.seconds import each_second

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

AIRFLOW = "resp_n"
BELTS = ("resp_c", "resp_a")

_PRESSURE = re.compile(r"pres|druck|cann?ul|ptaf|h2o|bar\b|\b[hk]?pa\b", re.I)


@dataclass(frozen=True, eq=False)
class Sensors:
    """What the rules for events read.

    Attributes:
        seconds: The recording's whole seconds.
        breaths: Of those of airflow, the chest belt and the abdominal belt that are there.
        pressure: The airflow is nasal pressure.
    """

    seconds: int
    saturation: Saturation | None
    breaths: Mapping[str, Breaths]
    pressure: bool = False

    @property
    def usable(self) -> dict[str, Mask]:
        """For each channel that is there, the seconds in which it would show an event."""
        masks = {name: own.usable[: self.seconds] for name, own in self.breaths.items()}
        return masks | ({"spo2": self.saturation.usable} if self.saturation else {})


def measure_sensors(recording: Recording) -> Sensors:
    """Measure whichever of SpO2, airflow and the belts the recording has."""
    channels, seconds = recording.channels, int(recording.duration_s + 1e-6)
    values = {
        name: _whole_minutes(each_second(channels[name], name), seconds)
        for name in (AIRFLOW, *BELTS, "spo2")
        if name in channels
    }
    saturation = _saturation(values.pop("spo2"), seconds) if "spo2" in values else None
    breaths = {name: measure_breaths(own) for name, own in values.items()}
    pressure = AIRFLOW in channels and is_pressure(channels[AIRFLOW])
    return Sensors(seconds, saturation, breaths, pressure)


def is_pressure(airflow: Channel) -> bool:
    """Whether the channel's name or unit is that of nasal pressure."""
    return bool(_PRESSURE.search(f"{airflow.label} {airflow.unit}"))


def _whole_minutes(values: Floats, seconds: int) -> Floats:
    """The first `seconds`, with NaN from there to the end of the minute that has begun."""
    kept = values[:seconds]
    return np.r_[kept, np.full(60 * (seconds // 60 + 1) - len(kept), np.nan)]


def _saturation(percent: Floats, seconds: int) -> Saturation:
    check = check_sensor(Channel(percent[:seconds].astype(np.float32), 1.0), "spo2")
    changed = (np.abs(np.diff(percent, prepend=np.nan)) > 0).reshape(-1, 60).any(axis=1)
    # An oximeter that seemed frozen and then dips was only steady.
    flat = check.masked & (check.faults == "flat")
    percent = np.where((check.masked & ~flat).repeat(60), np.nan, percent)
    return clean_saturation(percent[:seconds], frozen=(flat & ~changed).repeat(60)[:seconds])
