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

import math
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ModelWrapValidatorHandler, model_validator

from apnea_tf.features.edr import EDR_CHANNELS, edr_channels
from apnea_tf.features.running import running_mean
from apnea_tf.features.sensor_series import (
    POINTS_PER_MINUTE,
    SENSOR_PAST_MINUTES,
    GridSeries,
    SensorSeries,
)
from apnea_tf.features.sensors import SensorForm
from apnea_tf.recording import Recording

SWING, STEP, LEVEL, FLAG, SWING_SIZE, STEP_SIZE = range(6)
NO_BEATS = (0.0, 0.0, 0.0, -1.0, 0.0, 0.0)
BEAT_CHANNELS = len(NO_BEATS)
_CHANNEL_NAMES = ("swing", "step", "level", "flag", "swing size", "step size")


class BeatSeries(GridSeries):
    """Settings of the beat series. The channels of any `sensors` follow those of the beats.

    Attributes:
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
        edr: Append breathing read from each beat's size and shape; see `features.edr`.
        bridge_points: Up to this many points without beats are bridged; 32 are 15 s.
        bridge_flag: The flag on a bridge. Only a model that learned from bridges should be told.
        premature_fraction: An interval this much shorter than both its neighbours ends in an
            ectopic or a false beat. It and the next are replaced. 1 turns this off.
    """

    beats: ClassVar[bool] = True

    kind: Literal["beat_series"] = "beat_series"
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
    sensor_form: SensorForm = "centred"
    edr: bool = False
    bridge_points: int = Field(default=32, ge=0)
    bridge_flag: float = Field(default=0.0, gt=-1, le=1)
    premature_fraction: float = Field(default=1.0, gt=0, le=1)

    # Earlier releases wrote a sensor series as a beat series with `beats = false`.
    def __new__(cls, **settings: Any) -> Any:
        return super().__new__(cls) if settings.get("beats", True) else cls.model_validate(settings)

    @model_validator(mode="wrap")
    @classmethod
    def _convert(cls, stored: Any, validate: ModelWrapValidatorHandler[Any]) -> Any:
        if not isinstance(stored, dict) or not isinstance(stored.get("beats"), bool):
            return validate(stored)
        series = validate({key: value for key, value in stored.items() if key != "beats"})
        if stored["beats"]:
            return series
        if series.edr or not series.sensors:
            raise ValueError("edr needs beats" if series.sensors else "beats = false needs sensors")
        return SensorSeries(**{key: getattr(series, key) for key in GridSeries.model_fields})

    @property
    def beat_columns(self) -> int:
        return BEAT_CHANNELS

    @property
    def longest_bridge(self) -> int:
        """In points. A bridge's far end must lie within the running mean's look-ahead."""
        return min(self.bridge_points, self.mean_half_points - 1)

    @property
    def no_signal(self) -> tuple[float, ...]:
        return (*NO_BEATS, *super().no_signal)

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.sensors, "ecg") if self.edr else self.sensors

    @property
    def channel_names(self) -> tuple[str, ...]:
        edr = (f"edr {number + 1}" for number in range(EDR_CHANNELS * self.edr))
        return (*_CHANNEL_NAMES, *super().channel_names, *edr)

    @property
    def reach(self) -> tuple[int, int]:
        # The running mean, and then the few beats that judge the last interval in it.
        margin = math.ceil(self.mean_half_points / POINTS_PER_MINUTE + 0.2)
        trailing = math.ceil(self.size_points / POINTS_PER_MINUTE)
        if self.sensors:
            trailing = max(trailing, SENSOR_PAST_MINUTES)
        return self.past_minutes + trailing + margin, self.future_minutes + margin

    def _channels(
        self, recording: Recording, beat_times_s: NDArray[np.float64], grid_s: NDArray[np.float64]
    ) -> list[NDArray[np.float32]]:
        sensors = super()._channels(recording, beat_times_s, grid_s)
        parts = [beat_channels(beat_times_s, grid_s, self), *sensors]
        if self.edr:
            parts.append(edr_channels(recording.channels.get("ecg"), beat_times_s, grid_s))
        return parts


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
