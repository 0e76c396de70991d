"""A heart-rate strap's packets into intervals and gaps that keep to the clock.

The packets are the Heart Rate Measurement of the Bluetooth SIG's Heart Rate Service. They carry
neither a time nor a number, so only their arrival can show that something was lost.
"""

import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate

from apnea_tf.errors import MissingInputError
from apnea_tf.scoring.streaming.sources import Gap

_WIDE_RATE, _CONTACT, _KNOWS_CONTACT, _ENERGY, _INTERVALS = (1 << bit for bit in range(5))
_COUNTS_PER_S = 1024

SLACK_S = 2.0
"""How far beats may stray from the clock: a beat waits up to a second or so for its packet."""
_HOLD_S = 15.0  # longer than a weak link, or a busy machine, delays packets that do come
_PACKETS_TO_REFUSE = 60


@dataclass(frozen=True)
class Arrival:
    """A packet and its time in seconds, or only the time while nothing comes."""

    at_s: float
    packet: bytes | None = None


@dataclass(frozen=True)
class Measurement:
    """One packet. `contact` is None if the strap cannot tell."""

    bpm: int
    contact: bool | None
    intervals_s: tuple[float, ...]


def parse(packet: bytes) -> Measurement | None:
    """The packet's contents, or None if its length does not fit its flags."""
    flags = packet[0] if packet else 0
    fixed = struct.Struct(
        "<x" + ("H" if flags & _WIDE_RATE else "B") + "2x" * bool(flags & _ENERGY)
    )
    counts = packet[fixed.size :] if flags & _INTERVALS else b""
    if len(packet) < fixed.size or len(counts) % 2:
        return None
    return Measurement(
        bpm=fixed.unpack_from(packet)[0],
        contact=bool(flags & _CONTACT) if flags & _KNOWS_CONTACT else None,
        intervals_s=tuple(n / _COUNTS_PER_S for (n,) in struct.iter_unpack("<H", counts) if n),
    )


class Strap:
    """Turns arrivals into events. Time starts with the first packet."""

    def __init__(self, source: str, say: Callable[[str], None]) -> None:
        self.packets = self.garbled = 0
        self._source, self._say = source, say
        self._held: deque[tuple[float, float]] = deque()  # an interval's arrival, and its length
        self._placed_s = 0.0  # the arrival time that the events so far add up to
        self._after_gap = self._heard_beats = self._off_skin = False
        self._rates_only = 0

    def events(self, arrivals: Iterable[Arrival]) -> Iterator[float | Gap]:
        """Intervals in seconds, and the time that was lost between them."""
        now_s = 0.0
        for arrival in arrivals:
            now_s = arrival.at_s
            if arrival.packet is not None:
                self._take(arrival.packet, now_s)
            yield from self._release(now_s - _HOLD_S)
        yield from self._release(now_s)

    def _take(self, packet: bytes, at_s: float) -> None:
        if not self.packets:
            self._placed_s = at_s
        self.packets += 1
        measurement = parse(packet)
        if measurement is None:
            self.garbled += 1
            return
        if self._off_skin != (measurement.contact is False):
            self._off_skin = not self._off_skin
            self._say(f"{self._source}: skin contact is {'lost' if self._off_skin else 'back'}")
        if self._off_skin:  # Some straps go on to send noise, or their last interval.
            return
        if self.packets > 1:  # The beats of the first were before time began.
            self._held.extend((at_s, s) for s in measurement.intervals_s if s < _HOLD_S)
        self._heard_beats |= bool(measurement.intervals_s)
        self._rates_only += not self._heard_beats and measurement.bpm > 0
        if self._rates_only == _PACKETS_TO_REFUSE:
            raise MissingInputError(
                f"{self._source}: sends a heart rate but no RR intervals, as most watches and "
                "armbands do. That is too smooth to score; use a chest strap"
            )

    def _release(self, until_s: float) -> Iterator[float | Gap]:
        while self._held and self._held[0][0] <= until_s:
            # Packets that were only late are followed by others that catch up. After a loss,
            # every later beat is behind the clock, and the least of those lags is what was lost.
            ends_s = accumulate(interval_s for _, interval_s in self._held)
            lags_s = [
                at_s - self._placed_s - end_s
                for (at_s, _), end_s in zip(self._held, ends_s, strict=True)
            ]
            _, interval_s = self._held.popleft()
            if lags_s[0] < -SLACK_S:  # It would end in the future: garbled, or sent twice.
                continue
            lost_s = max(0.0, min(lags_s))
            if self._after_gap or lost_s > SLACK_S:
                self._placed_s += lost_s
                yield Gap(
                    lost_s + interval_s
                )  # A stream counts an interval into the gap before it.
            self._placed_s += interval_s
            self._after_gap = False
            yield interval_s
        if self.packets and not self._held and until_s > self._placed_s + SLACK_S:
            yield Gap(until_s - self._placed_s)
            self._placed_s, self._after_gap = until_s, True
