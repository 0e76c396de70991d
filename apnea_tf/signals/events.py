"""Apneas, hypopneas and desaturations."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["apnea", "hypopnea", "desaturation"]
ApneaType = Literal["obstructive", "central", "mixed"]


@dataclass(frozen=True)
class Event:
    """One breathing event, timed in seconds from the start of the recording.

    Attributes:
        kind: A `desaturation` is a dip in SpO2 while no breathing signal is usable, or one of a
            run of dips for which breathing shows no cause.
        type: Known only for an apnea with belts beside airflow.
        spo2_drop: The fall of the desaturation that goes with it, in percentage points.
        spo2_lowest: The lowest SpO2 of that desaturation.
    """

    start_s: float
    duration_s: float
    kind: Kind
    type: ApneaType | None = None
    spo2_drop: int | None = None
    spo2_lowest: int | None = None
