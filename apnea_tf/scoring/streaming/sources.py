"""Where a stream's bytes come from: standard input, or a serial port that may come and go."""

import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import serial

from apnea_tf.errors import InputError

_PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
if os.name == "posix":
    import termios

    _PORT_ERRORS += (termios.error,)  # pyserial lets it through when a port goes as it is opened

SILENCE_S = 5.0
"""A port that is open but says nothing for this long has lost signal."""
_POLL_S = 0.2
_READ_BYTES = 1 << 16
_QUEUED_READS = 128  # 25 s of a serial port


@dataclass(frozen=True)
class Gap:
    """Time that passed with no signal."""

    seconds: float


Event = bytes | float | Gap
"""Text, a strap's interval in seconds, or a gap."""


def elapsed_s() -> float:
    """A clock that is never set. Unlike Linux's monotonic one, it runs while a laptop sleeps."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


def read_descriptor(descriptor: int) -> Iterator[Event]:
    """A pipe or file, until it ends. It has no clock but its samples, so a pause is no gap."""
    while data := os.read(descriptor, _READ_BYTES):
        yield data
    yield b"\n"


def open_port(device: str, baud: int) -> serial.Serial:
    try:
        return serial.Serial(device, baud, timeout=_POLL_S, exclusive=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{device}: cannot open this serial port ({error})") from error


def read_port(
    port: serial.Serial, say: Callable[[str], None], clock: Callable[[], float] = elapsed_s
) -> Iterator[Event]:
    """A serial port, for ever. While it is gone or silent, the time passes as gaps."""
    lost = begun = False
    uncounted_s = 0.0  # time spent waiting since the last data or gap
    while True:
        asked_s = clock()
        data = _read_or_reopen(port)
        if data:
            if lost:
                say(f"{port.port}: the signal is back")
            lost, begun, uncounted_s = False, True, 0.0
            yield data
            continue
        uncounted_s += clock() - asked_s
        if not lost and (not port.is_open or uncounted_s > SILENCE_S):
            lost = True
            say(f"{port.port}: {'silent' if port.is_open else 'gone'}; waiting for it")
        if lost:
            # Time starts with the first byte.
            yield Gap(uncounted_s if begun else 0.0)
            uncounted_s = 0.0


def _read_or_reopen(port: serial.Serial) -> bytes:
    try:
        if not port.is_open:
            port.open()
        return port.read(_READ_BYTES)
    except _PORT_ERRORS:
        port.close()
        time.sleep(_POLL_S)
        return b""


def in_background(events: Iterator[Event], stop: threading.Event) -> Iterator[Event]:
    """Read ahead on a thread, so that a port does not overflow while a slow model runs.

    Once `stop` is set, it ends with what has been read, even if the source is blocked.
    """
    ahead: queue.Queue[Event | Exception | None] = queue.Queue(_QUEUED_READS)

    def read() -> None:
        try:
            for event in events:
                ahead.put(event)
                if stop.is_set():
                    break
            ahead.put(None)
        except Exception as error:  # Raised again on the reader's thread.
            ahead.put(error)

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            item = ahead.get(timeout=2 * _POLL_S)
        except queue.Empty:
            if stop.is_set():
                return
            continue
        if item is None:
            return
        if isinstance(item, Exception):
            raise item
        yield item
