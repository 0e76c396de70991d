"""What only a long stretch shows: beats that cannot be read, or an SpO2 that is something else."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.signals.intervals import log_intervals
from apnea_tf.signals.rhythm import rhythm_warnings

Floats = NDArray[np.float64]

SLEEPING_BPM = (33, 120)
# The nights of Apnea-ECG's released set and of UCDDB all reach 0.25; chance gives about 0.04.
_LEAST_CORRELATION = 0.1
_INTERVALS_TO_JUDGE = 3000

_LOWEST_TYPICAL_SPO2 = 70  # Oximeters are not calibrated below it.
_BLOCK_S = 300
_FEWEST_BLOCKS = 3
# However deep its dips, SpO2 returns to much the same ceiling. A pulse has none.
_LOWEST_CEILING = 80
_WANDERING_POINTS = 7  # between the blocks' high values
_WANDERING_SHARE = 0.55  # of that between their low values
_SWING_POINTS = 5  # within a typical block
_UPWARD_SHARE = 0.45  # of those swings
_SAME_BPM, _OTHER_BPM = 1.5, 8
_SAME_COURSE = 0.8  # a correlation

UNREADABLE, TOO_LOW, LIKE_A_PULSE = REASONS = ("unreadable rhythm", "too low", "like a pulse")


@dataclass(frozen=True)
class Doubt:
    """Why a whole signal is not believed.

    Attributes:
        reason: One of `REASONS`, for the minutes that are left out.
        clause: For "There is no reading, because...".
        text: The warning.
    """

    reason: str
    clause: str
    text: str


def doubt_beats(beats_s: Floats, usable: NDArray[np.bool_]) -> Doubt | None:
    """A rhythm that the method cannot read, or beats that can hardly be a sleeping heart's."""
    if warnings := rhythm_warnings(beats_s, usable):
        return Doubt(UNREADABLE, "the method does not apply to this heart rhythm", warnings[0])
    logs = log_intervals(beats_s)[np.isin(beats_s // 60, np.flatnonzero(usable))]
    logs = logs[np.isfinite(logs)]
    if len(logs) == 0:
        return None
    bpm = 60 / np.exp(np.median(logs))
    if not SLEEPING_BPM[0] <= bpm <= SLEEPING_BPM[1]:
        text = (
            f"The typical heart rate is {bpm:.0f} a minute, which is not a sleeping adult's. "
            "Check the sampling rate, or the unit of the intervals."
        )
        return Doubt(UNREADABLE, "the heart rate is not a sleeping adult's", text)
    if len(logs) >= _INTERVALS_TO_JUDGE and _is_white(logs):
        text = (
            "The intervals do not follow one another as a heart's do, but scatter like noise. "
            "Check that the file holds heartbeats."
        )
        return Doubt(UNREADABLE, "the intervals look like noise", text)
    return None


def doubt_saturation(percent: Floats, beats_s: Floats, pulse: Floats | None = None) -> Doubt | None:
    """An SpO2 that is too low for a night, or that behaves like a pulse.

    Args:
        percent: A value for each second, with NaN where it is lost. So is `pulse`.
        beats_s: Any beats of the same stretch. Like `pulse`, they show what the real pulse did.
    """
    if np.isnan(percent).all():
        return None
    advice = (
        "Check that the pulse was not read in its place: --channel spo2=NAME picks another "
        "channel. If it really is the SpO2, see a doctor soon."
    )
    if (typical := np.nanmedian(percent)) < _LOWEST_TYPICAL_SPO2:
        text = f"The typical SpO2 is {typical:.0f}%, which is too low to be believed. {advice}"
        return Doubt(TOO_LOW, "the SpO2 is too low to be believed", text)
    if len(beats_s) > _BLOCK_S:
        pulse = np.interp(np.arange(len(percent)), beats_s[1:], 60 / np.diff(beats_s))
    elif pulse is not None and not _moves_like_a_pulse(_levels(pulse)):
        pulse = None  # It may be the SpO2, under the other heading.
    if not _is_pulse(_levels(percent), None if pulse is None else _levels(pulse)):
        return None
    text = f"The SpO2 behaves like a pulse of about {typical:.0f} a minute. {advice}"
    return Doubt(LIKE_A_PULSE, "the SpO2 behaves like a pulse", text)


def _is_white(logs: Floats) -> bool:
    centred = np.clip(logs, *np.quantile(logs, [0.02, 0.98]))
    centred -= centred.mean()
    strongest = max(abs(centred[lag:] @ centred[:-lag]) for lag in range(1, 11))
    return bool(strongest < _LEAST_CORRELATION * (centred @ centred))


def _levels(values: Floats) -> Floats:
    """Rows of each block's low, middle and high value; NaN where half of the block is lost."""
    ordered = np.sort(values[: len(values) // _BLOCK_S * _BLOCK_S].reshape(-1, _BLOCK_S))
    there = np.isfinite(ordered).sum(axis=1)
    ranks = np.outer([0.02, 0.5, 0.98], there).astype(np.intp)
    return np.where(there >= _BLOCK_S / 2, ordered[np.arange(len(ordered)), ranks], np.nan)


def _is_pulse(levels: Floats, real_pulse: Floats | None) -> bool:
    if real_pulse is not None:
        count = min(levels.shape[1], real_pulse.shape[1])
        pairs = np.array([levels[1, :count], real_pulse[1, :count]])
        ours, theirs = pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if len(ours) >= _FEWEST_BLOCKS and abs(np.median(ours - theirs)) > _OTHER_BPM:
            return False
        if len(ours) >= 4 * _FEWEST_BLOCKS and np.ptp(pairs, axis=1).all():
            same = np.median(abs(ours - theirs)) <= _SAME_BPM
            if same and np.corrcoef(pairs)[0, 1] > _SAME_COURSE:
                return True
    return _moves_like_a_pulse(levels)


def _moves_like_a_pulse(levels: Floats) -> bool:
    low, middle, high = levels[:, np.isfinite(levels[0])]
    if len(high) < _FEWEST_BLOCKS:
        return False
    high_spread, low_spread = np.ptp(np.quantile([high, low], [0.1, 0.9], axis=1), axis=0)
    return bool(np.median(high) < _LOWEST_CEILING) or bool(
        high_spread >= max(_WANDERING_POINTS, _WANDERING_SHARE * low_spread)
        and np.median(high - low) >= _SWING_POINTS
        and np.sum(high - middle) >= _UPWARD_SHARE * np.sum(high - low)
    )
