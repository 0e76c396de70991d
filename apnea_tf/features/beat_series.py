"""The input of `beat_tcn`: beat intervals on an even grid, 128 points a minute.

Every value depends on at most 100 s of later beats, so a stream, a microcontroller and a batch
compute the same series. The six channels lie in [-1, 1] and so share one int8 scale:

0. swing: log RR less its running mean, divided by its recent size and squashed
1. step: the change in log RR since the point before, divided by its recent size and squashed
2. level: the running mean itself
3. flag: 0 for an accepted interval, 1 for a replaced one, -1 where there are no beats, and
   `bridge_flag` on a bridge
4. the log of the swing's recent size, which is its mean absolute value over the last minutes
5. the log of the step's recent size

Keeping shape apart from size lets the small swings of an old heart look like the large ones of a
young heart. A short gap is bridged by a straight line, as a hole would look like the cycle of an
apnea. Any other point without beats, and the padding outside the recording, is `NO_BEATS`.
"""

from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from apnea_tf.features.edr import EDR_CHANNELS, edr_channels
from apnea_tf.features.frames import Frames
from apnea_tf.features.running import running_mean
from apnea_tf.features.sensors import SENSOR_CHANNELS, Sensor, SensorForm, sensor_series
from apnea_tf.recording import Recording

POINTS_PER_MINUTE = 128
SWING, STEP, LEVEL, FLAG, SWING_SIZE, STEP_SIZE = range(6)
NO_BEATS = (0.0, 0.0, 0.0, -1.0, 0.0, 0.0)
BEAT_CHANNELS = len(NO_BEATS)


class BeatSeries(BaseModel):
    """Settings of the beat series.

    Attributes:
        past_minutes: Context ahead of the scored minute.
        future_minutes: Context after it, which is most of a stream's delay.
        gap_s: A longer interval is a stretch without beats.
        shortest_rr_s: Shorter intervals count as this long.
        reject_fraction: An interval this far from the median of five is replaced by that median.
        mean_half_points: The running mean spans this many points to each side.
        size_points: A recent size is the mean over this many points, up to the present one.
        swing_floor: Added to the swing's size, so that timing noise is not blown up.
        step_floor: The same for the step.
        swing_size_centre: The log size that maps to 0.
        step_size_centre: The same for the step.
        level_centre: The mean log RR (RR in s) that maps to 0.
        sensors: Channels to append to those of the beats; see `features.sensors`.
        sensor_form: `causal` needs no look-ahead and little memory.
        beats: False leaves the beats' channels out, for a model of the sensors alone.
        edr: Append breathing read from each beat's size and shape; see `features.edr`.
        bridge_points: Up to this many points without beats are bridged; 32 are 15 s.
        bridge_flag: The flag on a bridge. Only a model that learned from bridges should be told.
        premature_fraction: An interval this much shorter than both its neighbours ends in an
            ectopic or a false beat. It and the next are replaced. 1 turns this off.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["beat_series"] = "beat_series"
    past_minutes: int = Field(default=13, ge=0)
    future_minutes: int = Field(default=5, ge=0)
    gap_s: float = Field(default=3.0, gt=0)
    shortest_rr_s: float = Field(default=0.25, gt=0)
    reject_fraction: float = Field(default=0.3, gt=0)
    mean_half_points: int = Field(default=192, gt=0)
    size_points: int = Field(default=384, gt=0)
    shape_gain: float = Field(default=0.4, gt=0)
    size_gain: float = Field(default=0.5, gt=0)
    swing_floor: float = Field(default=0.005, gt=0)
    step_floor: float = Field(default=0.002, gt=0)
    swing_size_centre: float = -3.3
    step_size_centre: float = -4.2
    level_gain: float = 1.25
    level_centre: float = -0.1
    sensors: tuple[Sensor, ...] = ()
    sensor_form: SensorForm = "centred"
    beats: bool = True
    edr: bool = False
    bridge_points: int = Field(default=32, ge=0)
    bridge_flag: float = Field(default=0.0, gt=-1, le=1)
    premature_fraction: float = Field(default=1.0, gt=0, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.beats or self.sensors):
            raise ValueError("beats = false needs sensors")
        if self.edr and not self.beats:
            raise ValueError("edr needs beats")
        return self

    @property
    def beat_columns(self) -> int:
        """How many channels come before the sensors'."""
        return BEAT_CHANNELS if self.beats else 0

    @property
    def longest_bridge(self) -> int:
        """In points. A bridge's far end must lie within the running mean's look-ahead."""
        return min(self.bridge_points, self.mean_half_points - 1)

    @property
    def step_s(self) -> int:
        return 60

    @property
    def window_shape(self) -> tuple[int, int]:
        minutes = self.past_minutes + 1 + self.future_minutes
        others = SENSOR_CHANNELS * len(self.sensors) + EDR_CHANNELS * self.edr
        return minutes * POINTS_PER_MINUTE, self.beat_columns + others

    @property
    def needs(self) -> frozenset[str]:
        return frozenset([*self.sensors, "ecg"] if self.edr else self.sensors)


def beat_series_frames(
    recording: Recording, settings: BeatSeries, steps: int, beat_times_s: NDArray[np.float64]
) -> Frames:
    """The series for `steps` minutes of a recording, with its context."""
    first = -settings.past_minutes * POINTS_PER_MINUTE
    last = (steps + settings.future_minutes) * POINTS_PER_MINUTE
    grid_s = (np.arange(first, last) + 0.5) * (60 / POINTS_PER_MINUTE)
    parts = [beat_channels(beat_times_s, grid_s, settings)] if settings.beats else []
    for sensor in settings.sensors:
        channel = recording.channels.get(sensor)
        parts.append(sensor_series(channel, sensor, grid_s, settings.sensor_form))
    if settings.edr:
        parts.append(edr_channels(recording.channels.get("ecg"), beat_times_s, grid_s))
    values = np.concatenate(parts, axis=1)
    values = values.reshape(-1, POINTS_PER_MINUTE, values.shape[1])
    return Frames(values, settings.past_minutes, settings.future_minutes)


def beat_channels(
    beat_times_s: NDArray[np.float64], grid_s: NDArray[np.float64], settings: BeatSeries
) -> NDArray[np.float32]:
    """The beats' channels at the times `grid_s`, as (points, channels)."""
    channels = np.tile(np.array(NO_BEATS, np.float32), (len(grid_s), 1))
    if len(beat_times_s) < 2:
        return channels
    rr_s = np.diff(beat_times_s)
    gap = rr_s > settings.gap_s
    at_start, at_end, replaced = _corrected_log_rr(rr_s, gap, settings)

    interval = np.searchsorted(beat_times_s, grid_s) - 1
    present = (interval >= 0) & (interval < len(rr_s))
    interval = interval.clip(0, len(rr_s) - 1)
    present &= ~gap[interval]
    progress = (grid_s - beat_times_s[interval]) / np.maximum(rr_s[interval], 1e-9)
    log_rr = np.where(present, at_start[interval] + (at_end - at_start)[interval] * progress, 0.0)

    half = settings.mean_half_points
    mean = running_mean(log_rr, present, half, half)
    drawn = _bridge(log_rr, present, settings.longest_bridge)
    swing = log_rr - mean
    step = np.diff(log_rr, prepend=0.0) * np.r_[False, drawn[:-1]]
    # The mean and the sizes are of real beats alone, or a gap would pass for a steadier heart.
    recent = settings.size_points - 1
    swing_size = running_mean(np.abs(swing) * present, present, recent, 0) + settings.swing_floor
    step_size = running_mean(np.abs(step) * present, present, recent, 0) + settings.step_floor
    columns = (
        np.tanh(settings.shape_gain * swing / swing_size),
        np.tanh(settings.shape_gain * step / step_size),
        settings.level_gain * (mean - settings.level_centre),
        np.where(present, replaced[interval], settings.bridge_flag),
        settings.size_gain * (np.log(swing_size) - settings.swing_size_centre),
        settings.size_gain * (np.log(step_size) - settings.step_size_centre),
    )
    channels[drawn] = np.stack(columns, axis=1)[drawn].clip(-1, 1)
    return channels


def _bridge(
    values: NDArray[np.float64], present: NDArray[np.bool_], longest: int
) -> NDArray[np.bool_]:
    """Fill short stretches of absent points in place. Return the points that now have a value."""
    known = np.flatnonzero(present)
    if len(known) < 2:
        return present
    holes = known[0] + np.flatnonzero(~present[known[0] : known[-1]])
    following = np.searchsorted(known, holes)
    holes = holes[known[following] - known[following - 1] <= longest + 1]
    values[holes] = np.interp(holes, known, values[known])
    drawn = present.copy()
    drawn[holes] = True
    return drawn


def _corrected_log_rr(
    rr_s: NDArray[np.float64], gap: NDArray[np.bool_], settings: BeatSeries
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
    """Log RR at each interval's first and last beat, and whether the interval was replaced.

    Nothing reaches across a gap, whose end a stream cannot wait for: a run of beats is extended by
    repeating its first and last interval.
    """
    index = np.arange(len(rr_s))
    first = np.minimum(np.maximum.accumulate(np.where(gap, index + 1, 0)), index)
    last = np.minimum.accumulate(np.where(gap, index - 1, index[-1])[::-1])[::-1].clip(min=index)
    rr_s = rr_s.clip(min=settings.shortest_rr_s)
    neighbours = np.clip(index[:, None] + np.arange(-2, 3), first[:, None], last[:, None])
    five = rr_s[neighbours]
    median = np.sort(five, axis=1)[:, 2]
    replaced = np.abs(rr_s - median) > settings.reject_fraction * median
    for at in (1, 2):  # the interval before this one, and this one
        shorter_neighbour = np.minimum(five[:, at - 1], five[:, at + 1])
        replaced |= five[:, at] < (1 - settings.premature_fraction) * shorter_neighbour
    log_rr = np.log(np.where(replaced, median, rr_s))
    return log_rr[np.maximum(index - 1, first)], log_rr, replaced
