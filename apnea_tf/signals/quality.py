"""Which minutes are fit to score."""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.recording import Recording


def minute_faults(recording: Recording, beat_times_s: NDArray[np.float64]) -> list[str | None]:
    """For each whole minute, why it cannot be scored, or None if it can."""
    edges = np.searchsorted(beat_times_s, 60.0 * np.arange(recording.whole_minutes + 1))
    return [
        None if 25 <= beats <= 220 else "implausible beats" if beats else "no signal"
        for beats in np.diff(edges)
    ]
