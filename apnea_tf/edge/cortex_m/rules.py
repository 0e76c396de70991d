"""The constants that the C library shares with Python. Python states them, and C gets a header.

`REFRACTORY` of signals/beats.py becomes `APNEA_BEATS_REFRACTORY`. A sequence gives an initializer,
its `_COUNT`, and its first two values as `_0` and `_1`.
"""

import math

import numpy as np

from apnea_tf.features import beat_series, causal_sensors, centred_sensors, sensors, wave_series
from apnea_tf.scoring import inference, summary
from apnea_tf.signals import (
    beats,
    breath_rhythm,
    breaths,
    dead_sensors,
    desaturations,
    event_rules,
    intervals,
    oximetry,
    qrs,
    quality,
    seconds,
)

TICKS_PER_SECOND = 25_600
"""The library's clock; apnea_time.h gives the reason for its rate."""

_MODULES = {
    "QRS": qrs,
    "BEATS": beats,
    "INTERVALS": intervals,
    "QUALITY": quality,
    "SECONDS": seconds,
    "DEAD": dead_sensors,
    "DIPS": desaturations,
    "OXIMETRY": oximetry,
    "BREATHS": breaths,
    "RHYTHM": breath_rhythm,
    "EVENTS": event_rules,
    "SERIES": beat_series,
    "SENSORS": sensors,
    "CAUSAL": causal_sensors,
    "CENTRED": centred_sensors,
    "WAVE": wave_series,
    "SUMMARY": summary,
    "INFERENCE": inference,
}


def ticks(duration_s: float) -> int:
    """A duration on the library's clock."""
    return max(1, round(duration_s * TICKS_PER_SECOND))


def shared_constants() -> dict[str, object]:
    """The public numbers of the modules that the C code follows, and a few derived from them."""
    constants: dict[str, object] = {}
    for prefix, module in _MODULES.items():
        for name, value in vars(module).items():
            if (
                not name.isupper()
                or name.startswith("_")
                or np.asarray(value).dtype.kind not in "if"
            ):
                continue
            constants[f"{prefix}_{name}"] = value
            if np.ndim(value) == 1:
                constants[f"{prefix}_{name}_COUNT"] = len(value)
                constants |= {f"{prefix}_{name}_{i}": each for i, each in enumerate(value[:2])}
    return constants | {
        "TICKS_PER_SECOND": TICKS_PER_SECOND,
        "FLAT_SAMPLES": round(qrs.FLAT_S * qrs.WORKING_HZ),
        "FASTEST_TICKS": ticks(intervals.PLAUSIBLE_S[0]),
        "SLOWEST_TICKS": ticks(intervals.PLAUSIBLE_S[1]),
        "STEADY_RATIO": math.exp(quality.JUMP),
    }
