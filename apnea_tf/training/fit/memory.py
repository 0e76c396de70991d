"""How much memory this process holds, and what becomes of the memory that it frees."""

import ctypes
import mmap
import sys
from pathlib import Path

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3  # from malloc.h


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


def reuse_freed_memory() -> None:
    """Otherwise glibc unmaps a batch's activations after each step, and faults them in again."""
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        tune(_M_MMAP_THRESHOLD, 32 << 20)  # the most that it accepts
        tune(_M_TRIM_THRESHOLD, 256 << 20)
        tune(_M_TOP_PAD, 64 << 20)  # a thread's heap is this large, and goes whenever it is empty
