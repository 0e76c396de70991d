"""A slow sensor at one value a second, the rate of the signals that the models learn from."""

import math

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Channel

PLAUSIBLE_SPO2 = (40.0, 100.5)
_SECONDS_AT_ONCE = 3600


def each_second(channel: Channel, name: str) -> NDArray[np.float64]:
    """The value at each whole second of the channel `name`; NaN where it is lost or impossible.

    Second k is the mean of the samples within 1 s of it, weighted by their nearness. That triangle
    keeps four fifths of a breath at 15 a minute, and under a tenth of the heartbeat and hum that
    picking one sample would fold onto it. It needs half of its weight in good samples. A channel
    of 1 Hz or less keeps its values.
    """
    count, fs = int(channel.duration_s + 1e-6), channel.fs
    if fs <= 1:
        return _possible(channel.samples[(np.arange(count) * fs + 1e-6).astype(np.intp)], name)
    totals, weights = np.zeros((2, count + 1))
    for first in range(0, count, _SECONDS_AT_ONCE):
        seconds = np.arange(first, min(first + _SECONDS_AT_ONCE, count))
        starts = np.ceil(seconds * fs - 1e-6).astype(np.intp)
        end = math.ceil((seconds[-1] + 1) * fs - 1e-6)
        values = _possible(channel.samples[starts[0] : end], name)
        good = np.isfinite(values)
        values[~good] = 0
        offsets = starts - starts[0]
        late = np.arange(starts[0], starts[0] + len(values)) / fs
        late -= seconds.repeat(np.diff(offsets, append=len(values)))
        for sums, part in ((totals, values), (weights, good.astype(np.float64))):
            to_next = np.add.reduceat(part * late, offsets)
            sums[seconds] += np.add.reduceat(part, offsets) - to_next
            sums[seconds + 1] += to_next
    means = totals / np.where(weights >= fs / 2, weights, np.nan)
    # Back to the samples' precision, so that a frozen sensor gives equal values.
    return means[:count].astype(np.float32).astype(np.float64)


def _possible(samples: NDArray[np.float32], name: str) -> NDArray[np.float64]:
    good = np.isfinite(samples)
    if name == "spo2":
        good &= (samples >= PLAUSIBLE_SPO2[0]) & (samples <= PLAUSIBLE_SPO2[1])
    return np.where(good, samples, np.nan).astype(np.float64)
