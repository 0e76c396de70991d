"""Whether the clocks of two devices that recorded one night seem apart, and by how much."""

from collections.abc import Iterable

import numpy as np

from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.usable import Floats, Mask
from apnea_tf.signals.seconds import each_second
from apnea_tf.signals.sensors import AIRFLOW, BELTS
from apnea_tf.signals.windows import around, count_near

STEP_S = 10
NOTABLE_S = 60
DIP_LAG_S = 25  # from the end of an event to the lowest SpO2
LEAST_SHARED_S = 45 * 60
LEAST_CORRELATION = 0.4
CLEARLY_BETTER = 0.25  # than the correlation by the clocks
_TREND_STEPS = 30  # Slower changes are alike at any offset, so they are taken out.


def clock_cautions(night: Night) -> list[Caution]:
    """The oximeter's pulse is laid over the beats, and its dips over the breathing's events."""
    files, findings = night.recording.joined_from, night.findings
    if not (findings and "spo2" in files):
        return []
    pairs = []
    if (pulse := night.recording.channels.get("pulse")) and len(night.beat_times_s) > 2:
        bpm = each_second(pulse, "pulse")
        pairs.append(("ecg", "pulse", "heartbeats", bpm, _heart_rate(night.beat_times_s, len(bpm))))
    if breathing := next((name for name in (AIRFLOW, *BELTS) if name in files), None):
        # Only apneas, as a hypopnea is found by the very dip that it would be matched with.
        ends_s = (e.start_s + e.duration_s + DIP_LAG_S for e in night.events if e.kind == "apnea")
        dips = _marks((dip.lowest_s for dip in findings.desaturations), findings.spo2_usable)
        pairs.append((breathing, "dips", "apneas", dips, _marks(ends_s, findings.breathing_usable)))
    for sensor, own, other, *series in pairs:
        separate = sensor in files and not set(files[sensor]) & set(files["spo2"])
        if separate and (ahead_s := offset_s(*series)) is not None:
            text = (
                f"The clock of {files['spo2'][0]} seems {abs(ahead_s) / 60:.0f} min "
                f"{'ahead of' if ahead_s > 0 else 'behind'} that of {files[sensor][0]}: "
                f"its {own} and the {other} match only when moved by so much. "
                "Set both clocks, and their time zones, before the next night."
            )
            unpaired = sensor != "ecg" and night.summary.reading == "few"
            return [Caution(text, "the devices' clocks are apart" if unpaired else None)]
    return []


def offset_s(one: Floats, other: Floats) -> int | None:
    """How much later the same course comes in `one`, if that is notable and sure.

    Each has a value for each second, with NaN where it has none.
    """
    (x, has_x), (y, has_y) = _detrended(one), _detrended(other)
    shared = _correlate(has_x, has_y)
    power = _correlate(x**2, has_y) * _correlate(has_x, y**2)
    enough = (shared * STEP_S >= LEAST_SHARED_S) & (power > 1e-6)
    r = np.where(enough, _correlate(x, y) / np.sqrt(np.where(enough, power, 1)), 0)
    lags_s = STEP_S * (np.arange(len(r)) - (len(y) - 1))
    best, by_the_clocks = r.argmax(), r[np.abs(lags_s) < NOTABLE_S].max()
    sure = r[best] >= max(LEAST_CORRELATION, by_the_clocks + CLEARLY_BETTER)
    return int(lags_s[best]) if sure else None


def _heart_rate(beats_s: Floats, seconds: int) -> Floats:
    following = np.searchsorted(beats_s, np.arange(seconds))
    return np.r_[np.nan, 60 / np.diff(beats_s), np.nan][following]


def _marks(times_s: Iterable[float], usable: Mask) -> Floats:
    marks = np.isin(np.arange(len(usable)), np.fromiter(times_s, np.intp))
    return np.where(usable, count_near(marks, STEP_S, STEP_S) > 0, np.nan)


def _detrended(values: Floats) -> tuple[Floats, Floats]:
    """A value for each step, with 0 where there is none; and 1 where there is one."""
    steps = np.median(values[: len(values) // STEP_S * STEP_S].reshape(-1, STEP_S), axis=1)
    there = np.isfinite(steps)
    sums = np.nansum(around(steps, _TREND_STEPS, _TREND_STEPS), axis=1)
    rest = np.nan_to_num(steps - sums / count_near(there, _TREND_STEPS, _TREND_STEPS).clip(1))
    limit = np.quantile(np.abs(rest), 0.99)
    return rest.clip(-limit, limit), there.astype(np.float64)


def _correlate(x: Floats, y: Floats) -> Floats:
    size = len(x) + len(y) - 1
    return np.fft.irfft(np.fft.rfft(x, size) * np.fft.rfft(y[::-1], size), size)
