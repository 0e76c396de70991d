"""A stream has no whole night to judge its signals by, so it judges them by the last two hours."""

from collections import deque

import numpy as np

from apnea_tf.recording import Channel
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.usable import Floats, find_doubts
from apnea_tf.signals.dead_sensors import check_sensor
from apnea_tf.signals.plausibility import Doubt

KEPT_MINUTES = 120
EVERY_MINUTES = 5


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
        return [] if self._count % EVERY_MINUTES else self.judge()

    def judge(self) -> list[Caution]:
        """Bring `current` up to date, and warn of each doubt that is new."""
        if not self._minutes:
            return []
        first_s, end_s = 60 * (self._count - len(self._minutes)), 60 * self._count
        beats, worked, spo2 = zip(*self._minutes, strict=True)
        beats_s, beats_worked, channels = np.empty(0), None, {}
        if beats[0] is not None:
            beats_s, beats_worked = np.unique(np.concatenate(beats)) - first_s, np.array(worked)
        if spo2[0] is not None:
            check = check_sensor(Channel(np.concatenate(spo2).astype(np.float32), 1.0), "spo2")
            channels["spo2"] = Channel(check.values.astype(np.float32), 1.0)
        known, self.current = (
            self.current,
            find_doubts(channels, self._bundle, beats_s, beats_worked),
        )
        return [
            Caution(f"from {first_s} to {end_s} s: {doubt.text}", doubt.clause)
            for name, doubt in self.current.items()
            if name not in known
        ]
