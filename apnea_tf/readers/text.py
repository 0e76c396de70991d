"""Plain lists of ECG samples, RR intervals or beat times."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from apnea_tf.errors import InputError
from apnea_tf.readers.refusals import naming
from apnea_tf.recording import Channel, Recording


def read_text(
    path: Path,
    kind: str | None,
    fs: float | None,
    channel: str | None,
    wanted: Collection[str] | None,
) -> Recording:
    with naming(path):
        try:
            values = np.loadtxt(path, ndmin=1)
        except ValueError:
            raise InputError("is not a list of numbers, one a line") from None
        if kind in {"rr", "beats"}:
            if kind == "rr":
                values = np.cumsum([0, *values]) / (1000 if np.median(values) > 10 else 1)
            return Recording(path.stem, float(values[-1]), beat_times_s=values)
        if fs is None:
            raise InputError("gives no sampling rate; pass --fs, or --kind rr or beats")
    return Recording(path.stem, len(values) / fs, {"ecg": Channel(values.astype(np.float32), fs)})
