"""Puts time-stamped samples on an even grid, leaving NaN where the log has a gap.

Stamps come in two kinds. A sensor with its own clock samples evenly, and what is uneven in its
stamps is rounding or the delay of a radio: its samples are kept as they are. A loop on a
microcontroller really does sample unevenly: its samples are interpolated at their stamps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.readers import limits
from apnea_tf.readers.table.clock import Seconds, typical_step

Samples = NDArray[np.float32]
Rows = NDArray[np.intp]

_HOLD_S = 5
_MAX_PACKET_S = 2.5
_MAX_DRIFT_S = 0.25
_DRIFT_WINDOW_S = 20


@dataclass(frozen=True, eq=False)
class Grid:
    """The rate and count of samples, and the function that moves a column's rows to their places.

    `row_s` gives each row's time, where the rows are not the samples.
    """

    fs: float
    count: int
    place: Callable[[Samples], Samples] = lambda values: values
    row_s: Seconds | None = None

    def hold(self, values: Samples) -> Samples:
        """A slower sensor leaves its cells empty between readings, so each is held for a while."""
        rows = np.arange(len(values))
        times = rows / self.fs if self.row_s is None else self.row_s
        last = np.maximum.accumulate(np.where(np.isfinite(values), rows, 0))
        return np.where(times - times[last] <= _HOLD_S, values[last], np.float32("nan"))


def readings_grid(seconds: Seconds, duration_s: float, step_s: int) -> Grid:
    """Rows a second or more apart, at 1 Hz: each lasts until the next, or until a gap begins."""
    limits.check_duration(duration_s)

    def place(values: Samples) -> Samples:
        times, ticks = np.maximum.accumulate(np.floor(seconds + 0.5)), np.arange(int(duration_s))
        rows = np.searchsorted(times, ticks, "right") - 1
        spans = np.diff(times, append=times[-1] + step_s)
        spans[spans > max(_HOLD_S, 1.5 * step_s)] = step_s
        lasts = (rows >= 0) & (ticks - times[rows] < spans[rows])
        return np.where(lasts, values[rows], np.float32("nan"))

    return Grid(1.0, int(duration_s), place, seconds)


def counted_grid(rows: int, counter: Seconds | None, fs: float, notes: list[str]) -> Grid:
    """Rows at a known rate, perhaps numbered by a counter that skips where samples were lost."""
    if counter is not None and len(steps := np.diff(counter)) and np.isfinite(steps).all():
        modulus = counter.max() + 1
        if (steps < 0).any() and modulus >= 16 and np.log2(modulus) % 1 == 0:
            steps %= modulus
        if steps.min() >= 1 and steps.max() > 1 and np.mean(steps == 1) > 0.9:
            return _copying(np.concatenate([[0], np.cumsum(steps)]), fs, notes)
    limits.check_channel(rows, fs)
    return Grid(fs, rows)


def is_too_coarse(seconds: Seconds) -> bool:
    """Whether many rows share each stamp for so long that the stamps cannot time them."""
    rises = seconds[1:] > seconds[:-1]
    if np.count_nonzero(rises) >= max(1, len(rises) / 2):
        return False
    ticks = np.diff(seconds)[rises]
    return len(ticks) < 4 or bool(np.median(ticks) > _MAX_PACKET_S)


def stamped_grid(seconds: Seconds, nominal_fs: float | None, notes: list[str]) -> Grid:
    """`nominal_fs` is used if the stamps cannot tell it from the rate that they show."""
    count = len(seconds)
    limits.check_duration(float(np.ptp(seconds)))
    steps = np.diff(seconds)
    if np.ptp(steps) < 0.01 * steps[0]:
        step = seconds[-1] / (count - 1)
        return counted_grid(count, None, _rounded_rate(step, count, step / 2, nominal_fs), notes)

    rows = _packet_ends(seconds)
    packets = len(rows) < count
    times = seconds[rows]
    runs = np.concatenate([[0], np.cumsum(_gaps(rows, times, packets))])
    step = _slope(rows, times, runs) or typical_step(seconds)
    if not packets and steps.min() >= 0 and not _is_steady(seconds, runs, step):
        typical = float(np.median(steps)) or step
        return _interpolating(seconds, float(f"{1 / typical:.4g}"), notes, uneven=True)

    scatter = float(np.std(_centred(times - rows * step, runs)))
    fs = _rounded_rate(step, count, max(step / 2, min(2 * scatter, 0.1)), nominal_fs)
    lags = times - rows / fs
    drift = _centred(lags, runs)
    firsts = np.flatnonzero(np.diff(runs, prepend=-1))
    # A run may start late, but never before the last one has ended.
    delays = np.maximum.accumulate((lags - drift)[firsts])
    first_rows = np.concatenate([[0], rows[firsts[1:] - 1] + 1])
    lengths = np.diff(first_rows, append=count)
    places = np.arange(count) + np.repeat(np.round((delays - delays[0]) * fs), lengths)

    windows = np.unique(rows // max(1, int(_DRIFT_WINDOW_S * fs)), return_inverse=True)[1]
    window_drift = _means(drift, windows)
    if np.abs(window_drift).max() <= _MAX_DRIFT_S:
        return _copying(places, fs, notes)
    smooth = places / fs + np.interp(np.arange(count), _means(rows, windows), window_drift)
    return _interpolating(np.maximum.accumulate(smooth - smooth[0]), fs, notes, uneven=False)


def _packet_ends(seconds: Seconds) -> Rows:
    """The last row of each packet where rows arrive in packets, else every row."""
    count, reached = len(seconds), np.maximum.accumulate(seconds)
    steps = np.diff(reached)
    lag = max(1, min(1024, count // 4))
    step = float(np.median(reached[lag::7] - reached[:-lag:7])) / lag or typical_step(seconds)
    ends = np.flatnonzero(steps > step / 3)
    if not 4 <= len(ends) < 0.7 * count or np.median(steps[ends]) > _MAX_PACKET_S:
        return np.arange(count)
    return ends  # Without the last packet, which may be part of one.


def _gaps(rows: Rows, times: Seconds, packets: bool) -> NDArray[np.bool_]:
    """The long steps that the rows after them do not make up for, as they would for a delay."""
    steps = np.diff(times)
    period = float(np.median(steps))
    # An app may count each sample's stamp back from its packet's arrival. The stamps then jump
    # both ways between packets, and the jumps back show how large a harmless one can be.
    jitter = 0.0 if packets else 2 * (period - float(np.quantile(steps, 0.001)))
    gaps = steps > max(1.5 * period, 1.25 * np.quantile(steps, 0.8), period + jitter)
    at = np.flatnonzero(gaps) + 1
    if len(at) == 0 or period <= 0:
        return gaps
    span = min(8, len(rows) // 4) or 1
    step = np.median((times[span:] - times[:-span]) / (rows[span:] - rows[:-span]))
    lags = np.append(times - rows * step, np.inf)
    ahead = np.clip(2 * steps[at - 1] / period, 8, len(rows)).astype(np.intp)
    before = np.minimum.reduceat(lags, np.column_stack([np.maximum(at - 8, 0), at]).ravel())[::2]
    after = np.minimum.reduceat(
        lags, np.column_stack([at, np.minimum(at + ahead, len(rows))]).ravel()
    )
    gaps[at - 1] = after[::2] - before > np.maximum(0.6 * period, 0.1 * steps[at - 1])
    return gaps


def _means(values: NDArray, groups: Rows) -> Seconds:
    return np.bincount(groups, values) / np.bincount(groups)


def _centred(values: NDArray, groups: Rows) -> Seconds:
    return values - _means(values, groups)[groups]


def _slope(rows: Rows, times: Seconds, runs: Rows) -> float:
    """Seconds per row, by least squares, with an offset for each run."""
    across = _centred(rows, runs)
    spread = float(across @ across)
    return max(0.0, float(across @ _centred(times, runs)) / spread) if spread else 0.0


def _is_steady(seconds: Seconds, runs: Rows, step: float) -> bool:
    """Whether errors in the stamps stay the same size over a second, rather than adding up."""

    def wander(lag: int) -> float:
        errors = (seconds[lag:] - seconds[:-lag])[runs[lag:] == runs[:-lag]] - lag * step
        return float(np.sqrt(np.mean(errors**2))) if len(errors) > len(seconds) / 4 else np.inf

    second = int(np.clip(1 / step, 1, max(1, len(seconds) // 4)))
    return wander(second) <= min(max(step / 2, 2 * wander(1)), 1.0)


def _rounded_rate(step: float, count: int, slack_s: float, nominal_fs: float | None) -> float:
    """The plainest rate that moves the last sample by less than the stamps can show."""
    rates = (nominal_fs, *(round(1 / step, digits) for digits in range(7)))
    return float(next((r for r in rates if r and abs(1 / r - step) * count < slack_s), 1 / step))


def _note_gaps(lengths_s: Seconds, notes: list[str]) -> None:
    if len(lengths_s):
        notes.append(
            f"The recording has {len(lengths_s):,} gap(s), {lengths_s.sum():,.1f} s in all."
        )


def _copying(places: NDArray, fs: float, notes: list[str]) -> Grid:
    limits.check_channel(places[-1] + 1, fs)
    rows = places.astype(np.intp)
    skipped = np.diff(rows) - 1
    _note_gaps(skipped[skipped > 0] / fs, notes)

    def place(values: Samples) -> Samples:
        samples = np.full(rows[-1] + 1, np.nan, np.float32)
        samples[rows] = values
        return samples

    return Grid(fs, int(rows[-1]) + 1, place)


def _interpolating(seconds: Seconds, fs: float, notes: list[str], uneven: bool) -> Grid:
    count = int(seconds[-1] * fs + 0.5) + 1
    limits.check_channel(count, fs)
    steps = np.diff(seconds)
    # Half a QRS complex can be bridged. A line across more would hide a beat.
    gaps = np.flatnonzero(steps > max(3.5 / fs, 0.04))
    _note_gaps(steps[gaps] - 1 / fs, notes)
    if uneven:
        notes.append(f"The samples are unevenly spaced, and were interpolated at {fs:g} Hz.")

    def place(values: Samples) -> Samples:
        samples = np.interp(np.arange(count) / fs, seconds, values).astype(np.float32)
        for row in gaps:
            samples[round(seconds[row] * fs) + 1 : round(seconds[row + 1] * fs)] = np.nan
        return samples

    return Grid(fs, count, place)
