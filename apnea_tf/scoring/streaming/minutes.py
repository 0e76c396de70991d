"""Samples or intervals in, minutes out, through the code that scores a file.

A minute is first *settled*: its beats and its quality become final, shortly after it ends. It is
*decided* once the minutes that the model looks ahead to are settled too. Both steps work on spans
of signal that are fixed in advance, so how the input was cut into pieces cannot matter.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from statistics import median

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf import features
from apnea_tf.errors import MissingInputError
from apnea_tf.features.beat_series import POINTS_PER_MINUTE
from apnea_tf.features.rr_amplitude import CONTEXT_MINUTES
from apnea_tf.features.wave_series import MEMORY_MINUTES
from apnea_tf.readers.text.beat_times import HEART_RATE_ONLY, RECENT_INTERVALS, is_garbled
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring import cautions, selection
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, Bundle, load_bundle
from apnea_tf.scoring.inference import Model
from apnea_tf.scoring.night import Label, Minute
from apnea_tf.signals.beats import detect_beats
from apnea_tf.signals.dead_sensors import without_dead_sensors
from apnea_tf.signals.qrs import neurokit
from apnea_tf.signals.quality import minute_faults

SETTLE_S = 20
"""The signal after a minute that the beat detector is shown."""
_SENSOR_PAST_MINUTES = 10  # breaths are sized against those of the past ten minutes
_SAME_BEAT_S = 0.1
_RHYTHM_MINUTES = 30


def reach(settings: features.FeatureSettings) -> tuple[int, int]:
    """The minutes before and after a minute that bear on its window of features."""
    if isinstance(settings, features.BeatSeries):
        # The running mean, and then the few beats that judge the last interval in it.
        margin = math.ceil(settings.mean_half_points / POINTS_PER_MINUTE + 0.2)
        trailing = math.ceil(settings.size_points / POINTS_PER_MINUTE)
        if settings.sensors:
            trailing = max(trailing, _SENSOR_PAST_MINUTES)
        return settings.past_minutes + trailing + margin, settings.future_minutes + margin
    if isinstance(settings, features.WaveSeries):
        return settings.past_minutes + MEMORY_MINUTES, settings.future_minutes
    before = after = CONTEXT_MINUTES if isinstance(settings, features.RRAmplitude) else 0
    if isinstance(settings, features.RawWindows):
        before, after = settings.context
    return before + 2, after + 1  # for filters and splines to settle


class MinuteStream(ABC):
    """What a stream of samples and a stream of intervals share. Its memory is bounded."""

    def __init__(self, bundle: Bundle, channels: Sequence[str]) -> None:
        selection.check_scores_minutes(bundle)
        nothing = Channel(np.empty(0, np.float32), 1.0)
        selection.accept_named(bundle, Recording("the stream", 0, dict.fromkeys(channels, nothing)))
        self._models = [Model(bundle)]
        if selection.sensors_of(bundle):
            self._models.append(Model(load_bundle(DEFAULT_BUNDLE)))
        reaches = [reach(model.bundle.manifest.features) for model in self._models]
        self._before, self._after = map(max, zip(*reaches, strict=True))
        self._beats_s: NDArray[np.float64] = np.empty(0)  # those that the model sees
        self._faults: deque[str | None] = deque()  # of the minutes settled but not decided
        self._decided = 0
        self._unjudged: list[tuple[NDArray[np.float64], bool]] = []  # a minute's beats; if usable
        self._warnings: list[str] = []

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
        self._settle_rest(whole)
        self._judge_rhythm()
        return [self._decide(self.duration_s) for _ in range(len(self._faults))]

    def take_warnings(self) -> list[str]:
        """What has been found about the rhythm, half an hour at a time, since the last call."""
        warnings, self._warnings = self._warnings, []
        return warnings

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
        recording = self._recording(first_s, end_s)
        beats_s = self._find_beats(recording, first_s)
        fault = minute_faults(recording, beats_s - first_s)[(start_s - first_s) // 60]
        self._faults.append(fault)
        beats_s = beats_s[(beats_s >= start_s) & (beats_s < start_s + 60)]
        # As in a file, peaks found in noise are kept from colouring the minutes around them.
        if fault is None or not recording.channels:
            self._keep_beats(beats_s)
        self._unjudged.append((beats_s, fault is None))
        if len(self._unjudged) == _RHYTHM_MINUTES:
            self._judge_rhythm()

    def _judge_rhythm(self) -> None:
        if not self._unjudged:
            return
        first_s, end_s = 60 * (self._settled - len(self._unjudged)), 60 * self._settled
        beats, usable = zip(*self._unjudged, strict=True)
        self._unjudged = []
        for caution in cautions.rhythm_cautions(np.concatenate(beats) - first_s, np.array(usable)):
            self._warnings.append(f"from {first_s} to {end_s} s: {caution.text}")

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
        if fault:
            return Minute(start_s, None, "?", fault)
        first_s = max(0, start_s - 60 * self._before)
        recording, index = self._recording(first_s, end_s), (start_s - first_s) // 60
        recording = without_dead_sensors(recording)
        sensors_on = selection.accept_named(self._models[0].bundle, recording).sensors_on[index]
        model = self._models[0 if sensors_on else 1]
        manifest = model.bundle.manifest
        frames = features.compute(recording, manifest.features, None, self._beats_s - first_s)
        probability = float(model.probabilities(frames, [index])[0])
        label: Label = "A" if probability >= manifest.threshold else "N"
        stand_in = None if sensors_on else manifest.name
        return Minute(start_s, round(probability, 4), label, model=stand_in)

    def _forget(self, before_s: int) -> None:
        self._beats_s = self._beats_s[self._beats_s >= before_s - 60]

    @abstractmethod
    def _recording(self, first_s: int, end_s: float) -> Recording:
        """This span of the stream, as a recording of its own."""

    @abstractmethod
    def _find_beats(self, recording: Recording, first_s: int) -> NDArray[np.float64]:
        """The beats of a `_recording`, timed from the start of the stream."""


class SampleStream(MinuteStream):
    """Rows of samples at `fs`, with a column for each of `channels`. One of them is "ecg"."""

    def __init__(self, bundle: Bundle, fs: float, channels: Sequence[str] = ("ecg",)) -> None:
        super().__init__(bundle, channels)
        neurokit()  # Its import takes seconds: better now than with samples waiting.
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
    """RR intervals, in s or ms: the first few show which. The first beat is at time 0."""

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle, ())
        self._times_s = deque([0.0])
        self._now_s = self._skipped_s = 0.0
        self._unit_s: float | None = None
        self._waiting: list[float] = []  # for the unit to be known
        self._recent_s = deque([1.0], maxlen=RECENT_INTERVALS)

    @property
    def duration_s(self) -> float:
        return self._now_s

    def push(self, values: ArrayLike) -> list[Minute]:
        minutes = []
        for value in np.asarray(values, dtype=np.float64).ravel().tolist():
            if self._unit_s is not None:
                minutes += self._add(value * self._unit_s)
            elif value > 0 or self._waiting:
                self._waiting.append(value)
                if len(self._waiting) == RECENT_INTERVALS:
                    usual = median(value for value in self._waiting if value > 0)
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

    def _add(self, interval_s: float) -> list[Minute]:
        if interval_s > 0 and not is_garbled(interval_s, median(self._recent_s)):
            # An interval that spans a silence has been counted in part already.
            self._now_s += max(0.0, interval_s - self._skipped_s)
            self._skipped_s = 0.0
            self._times_s.append(self._now_s)
            self._recent_s.append(interval_s)
        else:
            # A lost interval took about as long as the last few. Its beat is not made up.
            self._now_s += median(self._recent_s)
        return self._advance()

    def _recording(self, first_s: int, end_s: float) -> Recording:
        return Recording("the stream", end_s - first_s)

    def _find_beats(self, recording: Recording, first_s: int) -> NDArray[np.float64]:
        while self._times_s and self._times_s[0] < first_s:
            self._times_s.popleft()
        times_s = np.array(self._times_s)
        return times_s[times_s <= first_s + recording.duration_s + 1e-6]
