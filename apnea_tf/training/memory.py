"""How much memory this process holds, and giving back what it no longer uses."""

import ctypes
import mmap
import sys
from pathlib import Path


def resident_bytes() -> int | None:
    """None where the system does not say."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return None


def return_freed_memory() -> None:
    """glibc keeps the small blocks that a recurrent layer has freed: a gigabyte for SleepNet."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
