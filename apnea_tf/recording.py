"""One night, as every reader and dataset hands it on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from typing import Literal

import numpy as np
from numpy.typing import NDArray

ChannelName = Literal["ecg", "resp_a", "resp_c", "resp_n", "spo2"]
"""ECG; abdominal belt, chest belt and oronasal airflow; oxygen saturation.

These are the channels that can be scored. An oximeter's "pulse" may come with them, to be shown.
"""

CHANNEL_WORDS = {
    "ecg": "ECG",
    "spo2": "SpO2",
    "resp_a": "abdominal belt",
    "resp_c": "chest belt",
    "resp_n": "airflow",
    "pulse": "pulse",
}
"""Each channel as a user would call it."""

Origin = Literal["real", "rendered", "simulated"]
"""`rendered` is a made ECG at real beat times. `simulated` is made throughout."""

UNLABELLED = -1

PLAUSIBLE_S = (0.27, 2.5)
"""The intervals of a heart: from 220 down to 24 beats a minute."""

MIN_ECG_RATE_HZ = 50
"""A QRS complex lasts about 80 ms, so below this rate fewer than four samples fall on it.

A slower ECG is still read. It is scoring that refuses it.
"""


@dataclass(frozen=True, eq=False)
class Channel:
    """Evenly spaced samples from the start of the recording. NaN marks a gap or a bad sample.

    ECG is in mV where the file names its unit, SpO2 in percent, and pulse in beats a minute.
    `label` is the file's own name for the channel.
    """

    samples: NDArray[np.float32]
    fs: float
    unit: str = ""
    label: str = ""

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.fs


@dataclass(frozen=True)
class Annotation:
    """Something that the file itself marks. `text` is free text, and may name the patient."""

    start_s: float
    duration_s: float
    text: str


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels, each at its own rate, with whatever else is known about the night.

    Attributes:
        beat_times_s: Increasing beat times, where the source lists beats or intervals.
        labels: One per minute: 1 apnea, 0 normal, `UNLABELLED` otherwise.
        events_s: Start and end of each scored breathing event, shape (events, 2).
        start: The clock time of the first sample.
        warnings: What the reader had to work round, in words for the user.
        description: One line on what was read: kind, columns, rate, start, length, share missing.
        time_of_day: The first sample's, where the file gives no sure date and `start` is None.
        annotations: EDF+ annotations, such as a therapy machine's own events, in order of time.
        therapy: Whether a therapy machine, such as a CPAP, recorded the airflow or the annotations.
        offset_s: The seconds that were cut from the front. Add it to any time in this recording to
            get the time in the uncut one.
        joined_from: If several files were joined, the names of those that gave each channel.
            Listed beats count as "ecg".
        written_date: The three numbers of a date such as 03/04/2031, whose order may be unknown.
    """

    name: str
    duration_s: float
    channels: Mapping[str, Channel] = field(default_factory=dict)
    beat_times_s: NDArray[np.float64] | None = None
    labels: NDArray[np.int8] | None = None
    events_s: NDArray[np.float64] | None = None
    start: datetime | None = None
    origin: Origin = "real"
    warnings: tuple[str, ...] = ()
    description: str = ""
    time_of_day: time | None = None
    annotations: tuple[Annotation, ...] = ()
    therapy: bool = False
    offset_s: float = 0.0
    joined_from: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    written_date: tuple[int, int, int] | None = None

    @property
    def clock(self) -> time | None:
        """The time of day of the first sample, whether or not its date is known."""
        return self.start.timetz() if self.start else self.time_of_day

    def starting_later(self, seconds: float) -> "Recording":
        """A copy whose clock is moved on. Its samples and beats are as they were."""
        later = timedelta(seconds=seconds)
        if self.start:
            return replace(self, start=self.start + later)
        if self.time_of_day is None:
            return self
        moment = datetime.combine(date(2000, 1, 1), self.time_of_day) + later
        return replace(self, time_of_day=moment.timetz())

    @property
    def whole_minutes(self) -> int:
        # The margin keeps a duration computed as samples / rate from rounding a minute away.
        return int((self.duration_s + 1e-6) // 60)
