"""A stream has no whole night to judge its signals by, so it judges them by the last two hours."""

from collections import deque

import numpy as np

from apnea_tf.recording import Channel
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.selection import BEATS
from apnea_tf.scoring.usable import Floats, find_doubts
from apnea_tf.signals.dead_sensors import check_sensor
from apnea_tf.signals.plausibility import Doubt

KEPT_MINUTES = 120
EVERY_MINUTES = 5
EPISODE_MINUTES = 30


class RecentDoubts:
    """The signals that are not believed at present, as `current`."""

    def __init__(self, bundle: Bundle) -> None:
        self.current: dict[str, Doubt] = {}
        self._bundle, self._count = bundle, 0
        self._minutes: deque[tuple[Floats | None, bool, Floats | None]] = deque(maxlen=KEPT_MINUTES)

    def add(self, beats_s: Floats | None, beats_worked: bool, spo2: Floats | None) -> list[Caution]:
        """Take the next minute, with None for what the stream lacks. Return any new warning."""
        self._minutes.append((beats_s, beats_worked, spo2))
        self._count += 1
        found = [] if self._count % EVERY_MINUTES else self.judge()
        # A passing episode is warned of, but its beats are kept, as they are in a file.
        due = self._count % EPISODE_MINUTES == 0 and BEATS not in self.current
        if due and (episode := self._doubts(EPISODE_MINUTES).get(BEATS)):
            found.append(self._warning(episode, EPISODE_MINUTES))
        return found

    def judge(self) -> list[Caution]:
        """Bring `current` up to date, and warn of each doubt that is new."""
        if not self._minutes:
            return []
        known, self.current = self.current, self._doubts(len(self._minutes))
        new = [doubt for name, doubt in self.current.items() if name not in known]
        return [self._warning(doubt, len(self._minutes)) for doubt in new]

    def _doubts(self, minutes: int) -> dict[str, Doubt]:
        beats, worked, spo2 = zip(*list(self._minutes)[-minutes:], strict=True)
        beats_s, beats_worked, channels = np.empty(0), None, {}
        if beats[0] is not None:
            beats_s = np.unique(np.concatenate(beats)) - 60 * (self._count - minutes)
            beats_worked = np.array(worked)
        if spo2[0] is not None:
            check = check_sensor(Channel(np.concatenate(spo2).astype(np.float32), 1.0), "spo2")
            channels["spo2"] = Channel(check.values.astype(np.float32), 1.0)
        return find_doubts(channels, self._bundle, beats_s, beats_worked)

    def _warning(self, doubt: Doubt, minutes: int) -> Caution:
        span = f"from {60 * (self._count - minutes)} to {60 * self._count} s"
        return Caution(f"{span}: {doubt.text}", doubt.clause)
