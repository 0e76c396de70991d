"""Tells the wearer within seconds whether the sensors work, long before a minute is decided.

It is only a display: which minutes are usable is decided by the checks that `score` uses.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.scoring.streaming.strap import Arrival, parse
from apnea_tf.signals.beats import detect_beats
from apnea_tf.signals.seconds import PLAUSIBLE_SPO2

NO_CONTACT = "no contact"

_FIRST_S, _EVERY_S, _WINDOW_S = 6, 2, 8  # when it looks at the signal, and at how much
_FRESH_S = 3  # A beat or a value that is older says nothing about now.
_REPEAT_S = 60
_PLAUSIBLE_BPM = (25, 220)
_LEAST_LIKENESS = 0.7  # of a typical beat to their median shape; muscle noise stays below it
_FEWEST_LEVELS = 5  # A converter that sits at its rail still flickers by a step or two.


class Status:
    """Says what each sensor shows: at the start, when its contact changes, and once a minute.

    Args:
        signals: What a row holds.
        fs: Rows a second. For intervals, a row counts as one second.
    """

    def __init__(
        self, source: str, signals: Sequence[str], fs: float, say: Callable[[str], None]
    ) -> None:
        self._source, self._signals, self._fs, self._say = source, signals, fs, say
        self._rows = np.empty((0, len(signals)))
        self._due_s: float = _FIRST_S  # of signal, until the next look
        self._seen: list[bool] = []  # which sensors worked at the last look
        self._shown: list[bool] = []
        self._shown_at_s = 0.0

    def push(self, rows: ArrayLike, seconds: float | None = None) -> None:
        """Take the newest rows, which last `seconds` if that is not their number over `fs`."""
        rows = np.asarray(rows, np.float64).reshape(-1, len(self._signals))
        self._rows = np.concatenate([self._rows, rows])[-round(_WINDOW_S * self._fs) :]
        self._due_s -= len(rows) / self._fs if seconds is None else seconds
        if self._due_s <= 1e-6:
            self._due_s = _EVERY_S
            self._look()

    def skip(self, seconds: float) -> None:
        """Let time pass with no signal."""
        count = int(np.ceil(min(seconds, _WINDOW_S) * self._fs))
        self.push(np.full((count, len(self._signals)), np.nan), seconds)

    def watch(self, arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
        """Pass a strap's packets on, and show them at once: `Strap` holds them back for a while."""
        last_s = None
        for arrival in arrivals:
            last_s = arrival.at_s if last_s is None else last_s
            measurement = parse(arrival.packet) if arrival.packet else None
            if measurement and measurement.intervals_s and measurement.contact is not False:
                self.push(measurement.intervals_s, arrival.at_s - last_s)
                last_s = arrival.at_s
            elif arrival.at_s - last_s >= _FRESH_S:
                self.skip(arrival.at_s - last_s)
                last_s = arrival.at_s
            yield arrival

    def _look(self) -> None:
        readings = {
            name: _reading(name, values, self._fs)
            for name, values in zip(self._signals, self._rows.T, strict=True)
        }
        working = [reading is not None for reading in readings.values()]
        # A change must be seen twice, so that turning over in bed does not fill the journal.
        steady, self._seen = working == self._seen or not self._seen, working
        if steady and (working != self._shown or time.monotonic() > self._shown_at_s + _REPEAT_S):
            self._shown, self._shown_at_s = working, time.monotonic()
            parts = [text or f"{NO_CONTACT} ({name})" for name, text in readings.items()]
            self._say(f"{self._source}: {', '.join(parts) if any(working) else NO_CONTACT}")


def _reading(name: str, values: NDArray[np.float64], fs: float) -> str | None:
    fresh = values[-round(_FRESH_S * fs) :]
    fresh = fresh[np.isfinite(fresh)]
    if not len(fresh):
        return None
    if name == "spo2":
        low, high = PLAUSIBLE_SPO2
        return f"SpO2 {fresh[-1]:.0f}%" if low <= fresh[-1] <= high else None
    if name not in ("ecg", "rr"):
        return f"{name} moving" if np.nanmax(values) > np.nanmin(values) else None
    intervals = _ecg_intervals_s(values, fs) if name == "ecg" else fresh[fresh > 0]
    if not len(intervals):
        return None
    usual = float(np.median(intervals))
    bpm = 60_000 / usual if usual > 10 else 60 / usual  # Intervals come in ms or in s.
    return f"heart rate {bpm:.0f} bpm" if _PLAUSIBLE_BPM[0] <= bpm <= _PLAUSIBLE_BPM[1] else None


def _ecg_intervals_s(ecg: NDArray[np.float64], fs: float) -> NDArray[np.float64]:
    """Those of the last seconds, or none if the beats have stopped or are only peaks of noise."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        ecg = ecg.astype(np.float32).astype(np.float64)
        beats_s, half = detect_beats(ecg, fs), round(0.15 * fs)
        beating = len(beats_s) >= 3 and beats_s[-1] >= len(ecg) / fs - _FRESH_S
        if not beating or len(np.unique(ecg)) < _FEWEST_LEVELS:
            return np.empty(0)
        around = np.round(beats_s * fs).astype(int)[:, None] + np.arange(-half, half)
        shapes = np.nan_to_num(
            ecg.take(around + 1, mode="clip") - ecg.take(around - 1, mode="clip")
        )
        likeness = np.corrcoef(np.median(shapes, axis=0), shapes)[0, 1:]
    return np.diff(beats_s) if np.median(likeness) > _LEAST_LIKENESS else np.empty(0)
