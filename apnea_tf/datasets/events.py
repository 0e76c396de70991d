"""Labels per minute or per second from a list of scored breathing events."""

import numpy as np
from numpy.typing import NDArray

# Events last 10 s or more, so one that straddles two minutes always marks at least one of them.
MINUTE_OVERLAP_S = 5.0


def labels_from_events(
    events_s: NDArray[np.float64], steps: int, step_s: int = 60
) -> NDArray[np.int8]:
    """Mark each step of which events fill at least 5 s, or at least half if the step is shorter."""
    edges = np.arange(steps + 1, dtype=np.float64) * step_s
    covered = np.zeros(steps)
    reached = -np.inf
    for start, end in sorted(events_s.tolist()):
        # Time that two events share counts once.
        start, reached = max(start, reached), max(end, reached)
        if end > start:
            covered += np.diff(edges.clip(start, end))
    return (covered >= min(MINUTE_OVERLAP_S, step_s / 2)).astype(np.int8)
