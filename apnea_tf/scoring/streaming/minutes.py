"""Samples or intervals in, minutes out, through the code that scores a file.

A minute is first *settled*: its beats and its quality become final, shortly after it ends. It is
*decided* once the minutes that the model looks ahead to are settled too. Both steps work on spans
of signal that are fixed in advance, so how the input was cut into pieces cannot matter.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.errors import MissingInputError
from apnea_tf.readers.table.beat_times import HEART_RATE_ONLY, RECENT_INTERVALS, is_garbled
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring import lost_signal, selection
from apnea_tf.scoring.blending import combine
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.evidence import Scorer
from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.selection import BEATS
from apnea_tf.scoring.streaming.doubts import RecentDoubts
from apnea_tf.scoring.usable import Signals, checked_signals, without_doubted
from apnea_tf.signals import event_rules
from apnea_tf.signals.beats import detect_beats
from apnea_tf.signals.dead_sensors import DOUBT_MINUTES, LOOK_BACK_MINUTES
from apnea_tf.signals.events import Event
from apnea_tf.signals.quality import minute_faults
from apnea_tf.signals.seconds import each_second

MinuteSignals = tuple[NDArray[np.float64], dict[str, NDArray[np.float64]]]

SETTLE_S = 20
"""The signal after a minute that the beat detector is shown."""
_SAME_BEAT_S = 0.1
_KEPT_EVENTS = 5000  # for a caller that never takes them
_LONGEST_HOLD_S = 3.0  # of a sensor's value that came with an interval


class MinuteStream(ABC):
    """What a stream of samples and a stream of intervals share. Its memory is bounded."""

    def __init__(
        self, bundle: Bundle, channels: Sequence[str], *, keep_signals: bool = False
    ) -> None:
        signals = {BEATS if name == "rr" else name for name in channels}
        signals |= {BEATS} if "ecg" in signals else set()
        selection.check_scores_minutes(bundle)
        selection.check_signals(bundle, "the stream", signals)
        self._scorer = Scorer(bundle)
        self._has_beats = BEATS in signals
        reaches = [own.reach for own in selection.runnable(bundle, signals)]
        self._before, self._after = map(max, zip(*reaches, strict=True))
        self._watched = [name for name in bundle.sensors if name in signals]
        if self._watched:
            self._before += LOOK_BACK_MINUTES
            self._after = max(self._after, DOUBT_MINUTES)
        self._counts_events = bool(self._watched) and bundle.manifest.events_mark_minutes
        if self._counts_events:
            # An event that marks a minute may have begun up to three minutes before it.
            self._before = max(self._before, event_rules.LOOK_BACK_S // 60 + 3)
            self._after = max(self._after, event_rules.LOOK_AHEAD_S // 60)
        self._beats_s: NDArray[np.float64] = np.empty(0)  # those that the model sees
        self._faults: deque[str | None] = deque()  # of the minutes settled but not decided
        self._decided = 0
        self._doubts = RecentDoubts(bundle)
        self._events: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self._lost_minutes = dict.fromkeys(self._watched, 0)  # in a row, up to the last decided
        self._cautions: list[Caution] = []
        self._kept: dict[int, MinuteSignals] | None = {} if keep_signals else None
        self._kept_faults: dict[int, dict[str, str | None]] = {}

    @property
    def delay_s(self) -> int:
        """The signal that has to follow the end of a minute before it is decided."""
        return 60 * self._after + SETTLE_S

    @property
    @abstractmethod
    def duration_s(self) -> float:
        """The time since the stream began, gaps included."""

    @abstractmethod
    def push(self, values: ArrayLike) -> list[Minute]:
        """Take more input, in which NaN stands for a lost value. Return the minutes it decides."""

    @abstractmethod
    def skip(self, seconds: float) -> list[Minute]:
        """Let time pass with no signal."""

    def finish(self) -> list[Minute]:
        """Decide the whole minutes that are left, as at the end of a file."""
        whole = Recording("", self.duration_s).whole_minutes
        while self._settled < whole:
            self._settle(self.duration_s)
        if self._has_beats:
            self._settle_rest(whole)
        self._cautions += self._doubts.judge()
        return [self._decide(self.duration_s) for _ in range(len(self._faults))]

    def take_cautions(self) -> list[Caution]:
        """What has been found about the rhythm and the sensors since the last call."""
        found, self._cautions = self._cautions, []
        return found

    def take_warnings(self) -> list[str]:
        """New warnings about the rhythm and the sensors, as sentences."""
        return [caution.text for caution in self.take_cautions()]

    def take_events(self) -> list[Event]:
        """The events that begin in the minutes decided since the last call."""
        found = list(self._events)
        self._events.clear()
        return found

    def take_faults(self, minute: Minute) -> dict[str, str | None]:
        """Why each signal did not work in a decided minute, or None. It needs `keep_signals`."""
        return self._kept_faults.pop(minute.start_s, {})

    def take_signals(self, minute: Minute) -> MinuteSignals:
        """A decided minute's beats, timed from the stream's start, and each sensor's 60 values.

        It needs `keep_signals`, and gives each minute's once.
        """
        if self._kept is None:
            raise ValueError("this stream was made without keep_signals")
        self._kept_faults.pop(minute.start_s, None)
        return self._kept.pop(minute.start_s)

    @property
    def _settled(self) -> int:
        return self._decided + len(self._faults)

    def _advance(self) -> list[Minute]:
        minutes = []
        while (end_s := 60 * (self._settled + 1) + SETTLE_S) <= self.duration_s:
            self._settle(end_s)
            if len(self._faults) > self._after:
                minutes.append(self._decide(end_s))
                self._forget(60 * max(0, self._decided - self._before))
        return minutes

    def _settle(self, end_s: float) -> None:
        start_s = 60 * self._settled
        first_s = max(0, start_s - 60)
        recording, index = self._recording(first_s, end_s), (start_s - first_s) // 60
        beats_s, fault = None, None
        if self._has_beats:
            beats_s = self._find_beats(recording, first_s)
            fault = minute_faults(recording, beats_s - first_s)[index]
            beats_s = beats_s[(beats_s >= start_s) & (beats_s < start_s + 60)]
            # As in a file, peaks found in noise are kept from colouring the minutes around them.
            if fault is None or "ecg" not in recording.channels:
                self._keep_beats(beats_s)
        self._faults.append(fault)
        spo2 = _values_in(recording, index).get("spo2")
        self._cautions += self._doubts.add(beats_s, fault is None, spo2)

    def _settle_rest(self, whole_minutes: int) -> None:
        """The beats of the last part of a minute are context for the whole ones."""
        first_s = 60 * max(0, whole_minutes - 1)
        beats_s = self._find_beats(self._recording(first_s, self.duration_s), first_s)
        self._keep_beats(beats_s[beats_s >= 60 * whole_minutes])

    def _keep_beats(self, beats_s: NDArray[np.float64]) -> None:
        if len(self._beats_s):  # A beat on the edge of two minutes may be found in both.
            beats_s = beats_s[beats_s > self._beats_s[-1] + _SAME_BEAT_S]
        self._beats_s = np.concatenate([self._beats_s, beats_s])

    def _decide(self, end_s: float) -> Minute:
        start_s, fault = 60 * self._decided, self._faults.popleft()
        self._decided += 1
        first_s = max(0, start_s - 60 * self._before)
        index, beats_s = (start_s - first_s) // 60, self._beats_s - first_s
        recording = replace(self._recording(first_s, end_s), beat_times_s=beats_s)
        # The other minutes' verdicts on the beats are in `beats_s` already.
        faults = [fault] * recording.whole_minutes if self._has_beats else None
        bundle = self._scorer.bundle
        signals = checked_signals(recording, bundle, beats_s, faults)
        self._watch_sensors(signals, index, start_s)
        if self._kept is not None:
            own_s = self._beats_s[(self._beats_s >= start_s) & (self._beats_s < start_s + 60)]
            self._kept[start_s] = own_s, _values_in(recording, index)
            self._kept_faults[start_s] = {name: own[index] for name, own in signals.faults.items()}
        signals = without_doubted(signals, bundle, self._doubts.current)
        evidence = self._scorer.evidence(signals, index)
        if self._counts_events:
            own = (event for event in evidence.findings.events if event.start_s // 60 == index)
            self._events += [replace(event, start_s=first_s + event.start_s) for event in own]
        (minute,) = combine(bundle, signals, evidence, [index])
        return replace(minute, start_s=start_s)

    def _watch_sensors(self, signals: Signals, index: int, start_s: int) -> None:
        """Warn once of each stretch in which a sensor is lost."""
        for name in self._watched:
            fault = signals.faults[name][index]
            self._lost_minutes[name] = self._lost_minutes[name] + 1 if fault else 0
            if fault and self._lost_minutes[name] == lost_signal.NOTABLE_MINUTES:
                since_s = start_s - 60 * (lost_signal.NOTABLE_MINUTES - 1)
                text = f"from {since_s} s: {lost_signal.left_out(name, fault)}"
                self._cautions.append(Caution(text))

    def _forget(self, before_s: int) -> None:
        self._beats_s = self._beats_s[self._beats_s >= before_s - 60]

    @abstractmethod
    def _recording(self, first_s: int, end_s: float) -> Recording:
        """This span of the stream, as a recording of its own."""

    @abstractmethod
    def _find_beats(self, recording: Recording, first_s: int) -> NDArray[np.float64]:
        """The beats of a `_recording`, timed from the start of the stream."""


def _values_in(recording: Recording, minute: int) -> dict[str, NDArray[np.float64]]:
    """Each sensor's 60 values."""
    return {
        name: each_second(channel, name)[60 * minute : 60 * (minute + 1)]
        for name, channel in recording.channels.items()
        if name != "ecg"
    }


class SampleStream(MinuteStream):
    """Scores live samples, which come as rows at `fs`, with a column for each of `channels`."""

    def __init__(
        self,
        bundle: Bundle,
        fs: float,
        channels: Sequence[str] = ("ecg",),
        *,
        keep_signals: bool = False,
    ) -> None:
        super().__init__(bundle, channels, keep_signals=keep_signals)
        self._fs, self._channels = fs, tuple(channels)
        self._pieces = [np.empty((0, len(channels)), np.float32)]
        self._first = self._count = 0  # samples forgotten, and samples taken
        self._skipped = 0.0  # the part of a sample that `skip` still owes

    @property
    def duration_s(self) -> float:
        return self._count / self._fs

    def push(self, values: ArrayLike) -> list[Minute]:
        rows = np.asarray(values).reshape(-1, len(self._channels))
        minutes, at_once = [], round(60 * self._fs)
        for first in range(0, len(rows), at_once):
            with np.errstate(over="ignore"):
                piece = rows[first : first + at_once].astype(np.float32)
            piece[np.isinf(piece)] = np.nan
            self._pieces.append(piece)
            self._count += len(piece)
            minutes += self._advance()
        return minutes

    def skip(self, seconds: float) -> list[Minute]:
        count, self._skipped = divmod(self._skipped + seconds * self._fs, 1)
        return self.push(np.broadcast_to(np.float32(np.nan), (int(count), len(self._channels))))

    def _rows(self, first: int, last: int) -> NDArray[np.float32]:
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces)]
        return self._pieces[0][first - self._first : last - self._first]

    def _recording(self, first_s: int, end_s: float) -> Recording:
        rows = self._rows(round(first_s * self._fs), round(end_s * self._fs))
        channels = {name: Channel(rows[:, i], self._fs) for i, name in enumerate(self._channels)}
        return Recording("the stream", end_s - first_s, channels)

    def _find_beats(self, recording: Recording, first_s: int) -> NDArray[np.float64]:
        first_sample_s = round(first_s * self._fs) / self._fs
        return first_sample_s + detect_beats(recording.channels["ecg"].samples, self._fs)

    def _forget(self, before_s: int) -> None:
        super()._forget(before_s)
        first = round(before_s * self._fs)
        self._pieces, self._first = [self._rows(first, self._count)], first


class IntervalStream(MinuteStream):
    """Scores live RR intervals, with the same methods. The first beat is at time 0.

    Args:
        unit_s: 1 or 0.001. By default the first few intervals show which.
        channels: What a row holds: "rr", and any sensors, whose values last for that interval.
    """

    def __init__(
        self,
        bundle: Bundle,
        unit_s: float | None = None,
        channels: Sequence[str] = ("rr",),
        *,
        keep_signals: bool = False,
    ) -> None:
        super().__init__(bundle, channels, keep_signals=keep_signals)
        self._channels, self._rr = tuple(channels), channels.index("rr")
        self._times_s = deque([0.0])
        self._now_s = self._skipped_s = 0.0
        self._unit_s = unit_s
        self._waiting: list[list[float]] = []  # rows, for the unit to be known
        self._recent_s = deque([1.0], maxlen=RECENT_INTERVALS)
        self._rows: deque[list[float]] = deque()  # with the time of their end for the interval

    @property
    def duration_s(self) -> float:
        return self._now_s

    def push(self, values: ArrayLike) -> list[Minute]:
        minutes = []
        for row in np.asarray(values, dtype=np.float64).reshape(-1, len(self._channels)).tolist():
            if self._unit_s is not None:
                minutes += self._add(row, row[self._rr] * self._unit_s)
            elif row[self._rr] > 0 or self._waiting:
                self._waiting.append(row)
                if len(self._waiting) == RECENT_INTERVALS:
                    usual = median(row[self._rr] for row in self._waiting if row[self._rr] > 0)
                    if 25 < usual < 250:
                        raise MissingInputError(
                            f"the stream: with values around {usual:g}, it {HEART_RATE_ONLY}"
                        )
                    self._unit_s = 0.001 if usual > 10 else 1.0
                    minutes += self.push(self._waiting)
        return minutes

    def skip(self, seconds: float) -> list[Minute]:
        self._now_s += seconds
        self._skipped_s += seconds
        return self._advance()

    def _add(self, row: list[float], interval_s: float) -> list[Minute]:
        if interval_s > 0 and not is_garbled(interval_s, median(self._recent_s)):
            # An interval that spans a silence has been counted in part already.
            self._now_s += max(0.0, interval_s - self._skipped_s)
            self._skipped_s = 0.0
            self._times_s.append(self._now_s)
            self._recent_s.append(interval_s)
        else:
            # A lost interval took about as long as the last few. Its beat is not made up.
            self._now_s += median(self._recent_s)
        if len(row) > 1:
            row[self._rr] = self._now_s
            self._rows.append(row)
        return self._advance()

    def _recording(self, first_s: int, end_s: float) -> Recording:
        if len(self._channels) == 1:
            return Recording("the stream", end_s - first_s)
        rows = np.array([*self._rows, [np.inf] * len(self._channels)])
        seconds = np.arange(first_s, end_s)
        rows = rows[np.searchsorted(rows[:, self._rr], seconds, side="right")]
        rows[rows[:, self._rr] - seconds > _LONGEST_HOLD_S] = np.nan
        with np.errstate(over="ignore"):
            columns = dict(zip(self._channels, rows.T.astype(np.float32), strict=True))
        channels = {name: Channel(own, 1.0) for name, own in columns.items() if name != "rr"}
        return Recording("the stream", end_s - first_s, channels)

    def _forget(self, before_s: int) -> None:
        super()._forget(before_s)
        while self._rows and self._rows[0][self._rr] < before_s:
            self._rows.popleft()

    def _find_beats(self, recording: Recording, first_s: int) -> NDArray[np.float64]:
        while self._times_s and self._times_s[0] < first_s:
            self._times_s.popleft()
        times_s = np.array(self._times_s)
        return times_s[times_s <= first_s + recording.duration_s + 1e-6]
