"""What a database will hold once it is downloaded, so that a plan can be made beforehand."""

from functools import partial

import numpy as np

from apnea_tf.datasets.database import on_physionet
from apnea_tf.datasets.records import Record
from apnea_tf.recording import Recording

DOWNLOAD_BYTES = {name: served.size_bytes for name, served in on_physionet().items()}


def expected_records(name: str) -> list[Record]:
    """A record for each of its nights, with the true channels, the mean length and no signal."""
    served = on_physionet()[name]
    reader = partial(_blank, served.mean_minutes)
    return [
        Record(name, each, night.subject, reader, night.withheld, night.channels, night.has_beats)
        for each, night in served.nights.items()
    ]


def _blank(minutes: int, wanted: frozenset[str]) -> Recording:
    labels = (np.arange(minutes) % 3 == 0).astype(np.int8)
    return Recording(name="expected", duration_s=60.0 * minutes, channels={}, labels=labels)
