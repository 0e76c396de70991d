"""How much can be read, checked from headers and time stamps before memory is set aside."""

import math

from apnea_tf.errors import InputError
from apnea_tf.recording import MIN_ECG_RATE_HZ as MIN_ECG_RATE_HZ  # its released home

MAX_DAYS = 31
MAX_RATE_HZ = 20_000
MAX_SAMPLES = 500_000_000
"""Of one channel: 2 GB as float32, which is 22 days at 256 Hz."""
MAX_TEXT_BYTES = 2_000_000_000


def check_duration(duration_s: float) -> None:
    if not duration_s <= MAX_DAYS * 86_400:
        raise InputError(f"spans {duration_s / 86_400:,.1f} days; the limit is {MAX_DAYS} days")


def check_bytes(size: int, most: int, what: str) -> None:
    """Refuse a file that is larger than its kind may be."""
    if size > most:
        limit = f"{most / 1e9:g} GB" if most >= 1e9 else f"{most / 1e6:g} MB"
        raise InputError(f"is over the limit of {limit} for {what}")


def check_rows(count: int) -> None:
    """Refuse a table with more rows than a channel may have samples."""
    if count > MAX_SAMPLES:
        raise InputError(f"has more than the limit of {MAX_SAMPLES:,} rows")


def check_rate(fs: float) -> None:
    if not (math.isfinite(fs) and fs > 0):
        raise InputError(f"the sampling rate must be a positive number, not {fs:g}")
    if fs > MAX_RATE_HZ:
        raise InputError(f"the sampling rate is {fs:,.0f} Hz; the limit is {MAX_RATE_HZ:,} Hz")


def check_channel(samples: float, fs: float) -> None:
    check_rate(fs)
    check_duration(samples / fs)
    if samples > MAX_SAMPLES:
        raise InputError(f"a channel has {samples:,.0f} samples; the limit is {MAX_SAMPLES:,}")
