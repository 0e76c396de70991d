"""Found events against scored ones, paired one to one."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.signals.events import Event

BEFORE_S = 5.0
AFTER_S = 30.0  # A desaturation lags the event that causes it.


@dataclass(frozen=True)
class EventCounts:
    """How many events were scored, found, and paired. Nights are pooled with `+`."""

    scored: int = 0
    found: int = 0
    matched: int = 0

    def __add__(self, other: "EventCounts") -> "EventCounts":
        return EventCounts(
            self.scored + other.scored, self.found + other.found, self.matched + other.matched
        )

    def to_dict(self) -> dict[str, float | None]:
        """The counts, with sensitivity, precision and F1; None where one would divide by zero."""
        both = self.scored + self.found
        return {
            "scored": self.scored,
            "found": self.found,
            "matched": self.matched,
            "sensitivity": self.matched / self.scored if self.scored else None,
            "precision": self.matched / self.found if self.found else None,
            "f1": 2 * self.matched / both if both else None,
        }


def spans(events: Iterable[Event]) -> NDArray[np.float64]:
    """The start and end of each event, in the form of `Recording.events_s`."""
    rows = [(event.start_s, event.start_s + event.duration_s) for event in events]
    return np.array(rows, np.float64).reshape(-1, 2)


def match_events(found_s: ArrayLike, scored_s: ArrayLike) -> EventCounts:
    """Pair as many events as can be paired. Both arguments hold a start and an end in each row.

    A found event may pair with a scored one that it overlaps, with `BEFORE_S` allowed before the
    scored one and `AFTER_S` after it.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    found, scored = (np.asarray(each, np.float64).reshape(-1, 2) for each in (found_s, scored_s))
    overlap = (found[:, :1] < scored[:, 1] + AFTER_S) & (found[:, 1:] > scored[:, 0] - BEFORE_S)
    partners = maximum_bipartite_matching(csr_array(overlap))
    return EventCounts(len(scored), len(found), int(np.sum(partners >= 0)))
