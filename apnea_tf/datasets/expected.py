"""What a database will hold once it is downloaded, so that a plan can be made beforehand."""

from functools import partial

import numpy as np

from apnea_tf.datasets import apnea_ecg, ucddb
from apnea_tf.datasets.records import Record
from apnea_tf.recording import Recording

DOWNLOAD_BYTES = {apnea_ecg.NAME: 608_000_000, ucddb.NAME: 799_000_000}
"""Of the files that are fetched, from the length and the rates of their recordings."""

_APNEA_ECG_GROUPS = {"a": 20, "b": 5, "c": 10, "x": 35}
_WITH_RESPIRATION = ("a01", "a02", "a03", "a04", "b01", "c01", "c02", "c03")
_UCDDB_NUMBERS = sorted(set(range(2, 29)) - {4, 16})
_MEAN_MINUTES = {apnea_ecg.NAME: 490, ucddb.NAME: 416}


def expected_records(name: str) -> list[Record]:
    """A record for each of its nights, with the true channels, the mean length and no signal."""
    night = partial(_blank, _MEAN_MINUTES[name])
    if name == ucddb.NAME:
        names = [f"ucddb{number:03}" for number in _UCDDB_NUMBERS]
        channels = frozenset(ucddb.CHANNELS.values())
        return [Record(name, each, f"{name}/{each}", night, channels=channels) for each in names]
    names = [f"{g}{i + 1:02}" for g, count in _APNEA_ECG_GROUPS.items() for i in range(count)]
    return [
        Record(
            name,
            each,
            apnea_ecg.subject_of(each),
            night,
            withheld=each.startswith("x"),
            channels=frozenset(
                {"ecg", *(apnea_ecg.RESPIRATION if each in _WITH_RESPIRATION else ())}
            ),
            has_beats=True,
        )
        for each in names
    ]


def _blank(minutes: int, wanted: frozenset[str]) -> Recording:
    labels = (np.arange(minutes) % 3 == 0).astype(np.int8)
    return Recording(name="expected", duration_s=60.0 * minutes, channels={}, labels=labels)
