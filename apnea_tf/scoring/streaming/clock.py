"""When a run began, on a computer whose clock may be wrong.

A Raspberry Pi has no clock battery. It boots with the time at which it was switched off, and jumps
to the right time if it finds a network. So each line of the log also names the boot, and gives the
run's start in seconds since that boot, which no setting of the clock changes.
"""

import ctypes
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from apnea_tf.scoring.streaming.sources import elapsed_s

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_SYNCHRONIZED = Path("/run/systemd/timesync/synchronized")  # stays until the next boot
_HARDWARE_CLOCK = Path("/sys/class/rtc/rtc0/since_epoch")
_UNSYNCHRONIZED_US = 16_000_000  # the kernel's largest `maxerror`, which timedatectl also tests
_JITTER = timedelta(seconds=2)


class RunClock:
    """Make one as the run's first sample arrives."""

    def __init__(self) -> None:
        self._started, self._uptime_s = _now(), elapsed_s()
        self._boot = _read(_BOOT_ID).replace("-", "")[:12]

    def started(self) -> datetime:
        """The time of the first sample, by the clock and the time zone as they are now."""
        if self._boot:
            started = _now() - timedelta(seconds=elapsed_s() - self._uptime_s)
            if abs(started - self._started) > _JITTER or started.tzinfo != self._started.tzinfo:
                self._started = started
        return self._started

    def log_keys(self) -> dict[str, Any]:
        """What a report needs to put this run in its place among the others."""
        if not self._boot:  # Macs and Windows PCs have a clock battery.
            return {"clock_set": True}
        return {"boot": self._boot, "uptime_s": round(self._uptime_s, 1), "clock_set": _is_set()}


def _is_set() -> bool:
    """Whether Linux has had the time from a network, or from a hardware clock, since it booted."""
    # A Pi 5 has a hardware clock, but without a battery that starts again from 1970.
    hardware_s = _read(_HARDWARE_CLOCK)
    if hardware_s.isdigit() and abs(int(hardware_s) - time.time()) < 86_400:
        return True
    return _SYNCHRONIZED.exists() or _kernel_is_synchronized()


def _kernel_is_synchronized() -> bool:
    """For time services other than systemd's, such as chrony."""
    timex = (ctypes.c_long * 64)()  # all zero, so that the call only reads
    return ctypes.CDLL(None).adjtimex(timex) >= 0 and timex[3] < _UNSYNCHRONIZED_US


def _now() -> datetime:
    return datetime.now().astimezone()


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text().strip()
    return ""
