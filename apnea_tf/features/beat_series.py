"""The input of `beat_tcn`: beat intervals on an even grid, 128 points a minute.

Every value depends on at most 100 s of later beats, so a stream, a microcontroller and a batch
compute the same series. The four channels lie in [-1, 1] and so share one int8 scale:

0. swing: log RR less its running mean, squashed
1. step: the change in log RR since the point before, squashed
2. level: the running mean itself
3. flag: 0 for an accepted interval, 1 for a replaced one, -1 where there are no beats

A point without beats, which includes the padding outside the recording, is (0, 0, 0, -1).
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from apnea_tf.features.frames import Frames
from apnea_tf.features.sensors import SENSOR_CHANNELS, Sensor, sensor_series
from apnea_tf.recording import Recording

POINTS_PER_MINUTE = 128
SWING, STEP, LEVEL, FLAG = range(4)
BEAT_CHANNELS = 4
NO_BEATS = (0.0, 0.0, 0.0, -1.0)


class BeatSeries(BaseModel):
    """Settings of the beat series.

    Attributes:
        past_minutes: Context ahead of the scored minute.
        future_minutes: Context after it, which is most of a stream's delay.
        gap_s: A longer interval is a stretch without beats.
        shortest_rr_s: Shorter intervals count as this long.
        reject_fraction: An interval this far from the median of five is replaced by that median.
        mean_half_points: The running mean spans this many points to each side.
        level_centre: The mean log RR (RR in s) that maps to 0.
        sensors: Channels to append to the four of the beats; see `features.sensors`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["beat_series"] = "beat_series"
    past_minutes: int = Field(12, ge=0)
    future_minutes: int = Field(6, ge=0)
    gap_s: float = Field(3.0, gt=0)
    shortest_rr_s: float = Field(0.25, gt=0)
    reject_fraction: float = Field(0.3, gt=0)
    mean_half_points: int = Field(192, gt=0)
    swing_gain: float = 6.0
    step_gain: float = 15.0
    level_gain: float = 1.25
    level_centre: float = -0.1
    sensors: tuple[Sensor, ...] = ()

    @property
    def step_s(self) -> int:
        return 60

    @property
    def window_shape(self) -> tuple[int, int]:
        minutes = self.past_minutes + 1 + self.future_minutes
        return minutes * POINTS_PER_MINUTE, BEAT_CHANNELS + SENSOR_CHANNELS * len(self.sensors)

    @property
    def needs(self) -> frozenset[str]:
        return frozenset(self.sensors)


def beat_series_frames(
    recording: Recording, settings: BeatSeries, steps: int, beat_times_s: NDArray[np.float64]
) -> Frames:
    """The series for `steps` minutes of a recording, with its context."""
    first = -settings.past_minutes * POINTS_PER_MINUTE
    last = (steps + settings.future_minutes) * POINTS_PER_MINUTE
    grid_s = (np.arange(first, last) + 0.5) * (60 / POINTS_PER_MINUTE)
    parts = [beat_channels(beat_times_s, grid_s, settings)]
    parts += [sensor_series(recording.channels.get(s), s, grid_s) for s in settings.sensors]
    values = np.concatenate(parts, axis=1)
    values = values.reshape(-1, POINTS_PER_MINUTE, values.shape[1])
    return Frames(values, settings.past_minutes, settings.future_minutes)


def beat_channels(
    beat_times_s: NDArray[np.float64], grid_s: NDArray[np.float64], settings: BeatSeries
) -> NDArray[np.float32]:
    """The four channels at the times `grid_s`, as (points, 4)."""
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
    mean = _running_sum(log_rr, half) / np.maximum(_running_sum(present, half), 1)
    step = np.diff(log_rr, prepend=0.0) * np.r_[False, present[:-1]]
    columns = (
        np.tanh(settings.swing_gain * (log_rr - mean)),
        np.tanh(settings.step_gain * step),
        np.clip(settings.level_gain * (mean - settings.level_centre), -1, 1),
        replaced[interval],
    )
    channels[present] = np.stack(columns, axis=1)[present]
    return channels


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
    median = np.median(rr_s[neighbours], axis=1)
    replaced = np.abs(rr_s - median) > settings.reject_fraction * median
    log_rr = np.log(np.where(replaced, median, rr_s))
    return log_rr[np.maximum(index - 1, first)], log_rr, replaced


def _running_sum(values: NDArray[np.float64] | NDArray[np.bool_], half: int) -> NDArray[np.float64]:
    total = np.cumsum(np.pad(values.astype(np.float64), (half + 1, half)))
    return total[2 * half + 1 :] - total[: -2 * half - 1]
