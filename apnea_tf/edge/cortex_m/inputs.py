"""A file as the firmware's input."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers import read_recording
from apnea_tf.recording import MIN_ECG_RATE_HZ, Channel, Recording
from apnea_tf.signals.qrs import WORKING_HZ, at_working_rate

SAMPLE_HZ = WORKING_HZ

_ONE_NUMBER_A_LINE = re.compile(rb"(\s*[-+]?([\d.]+(e[-+]?\d+)?|nan|inf)[ \t]*[\r\n]){3}", re.I)


def read_input(
    path: Path,
    kind: str | None = None,
    fs: float | None = None,
    channel: str | Mapping[str, str] | None = None,
    with_files: Sequence[Path] = (),
) -> Recording:
    """As `read_recording`, but an ECG that comes without a rate is at the library's 100 Hz."""
    if kind is None and _is_bare_list(path):
        kind = "ecg"
    try:
        recording = read_recording(path, kind, fs, channel, with_files=with_files)
    except InputError as refusal:
        if fs is not None or with_files or "--fs" not in str(refusal):
            raise
        recording = read_recording(path, kind, SAMPLE_HZ, channel)
        if "ecg" not in recording.channels:  # Other sensors have no usual rate.
            raise
    ecg = recording.channels.get("ecg")
    if recording.beat_times_s is None and ecg and ecg.fs < MIN_ECG_RATE_HZ:
        raise InputError(
            f"{path}: {ecg.fs:.3g} Hz is too low a rate to time heartbeats "
            f"({MIN_ECG_RATE_HZ} Hz is needed)"
        )
    if recording.whole_minutes < 1:
        hint = f" as samples at {ecg.fs:g} Hz; see --kind and --fs" if ecg and kind == "ecg" else ""
        raise InputError(f"{path}: under a minute of signal ({int(recording.duration_s)} s{hint})")
    return recording


def _is_bare_list(path: Path) -> bool:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return bool(_ONE_NUMBER_A_LINE.match(file.read(256)))
    return False


def device_samples(ecg: Channel) -> NDArray[np.float32]:
    """The ECG at the library's rate, as a converter running at that rate would give it."""
    return at_working_rate(ecg.samples, ecg.fs).astype("<f4", copy=False)
