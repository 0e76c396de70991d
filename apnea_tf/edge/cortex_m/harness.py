"""Plays input through a built harness. export/cortex_m/harness/main.c describes the exchange."""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.edge.cortex_m.build import Program
from apnea_tf.edge.cortex_m.inputs import device_samples
from apnea_tf.edge.cortex_m.sources import TICKS_PER_SECOND
from apnea_tf.recording import Recording
from apnea_tf.scoring.night import Label, Minute

_TICKS_PER_MINUTE = 60 * TICKS_PER_SECOND
_SILENCE = 1 << 31
_FAULTS = (None, "no signal", "flat", "clipped", "noise", "implausible beats")  # apnea_fault
_LABELS: dict[str, Label] = {"A": "A", "N": "N", "?": "?"}


class _Job(IntEnum):
    SAMPLES = 0
    BEATS = 1
    REPEAT = 2
    PEAKS = 3
    SERIES = 4
    NETWORK = 5


@dataclass(frozen=True)
class Playback:
    """What the whole detector gave. The stack and the instructions are measured on the chip only.

    Attributes:
        delay_s: The longest that a minute waits after its end.
        state_bytes: The size of an `apnea_detector`.
    """

    minutes: tuple[Minute, ...]
    delay_s: int
    state_bytes: int
    stack_bytes: int
    instructions_per_minute: float


def play(
    program: Program, recording: Recording, on_minute: Callable[[Minute], object] | None = None
) -> Playback:
    """Run the whole detector on the recording's beat times if it lists them, else on its ECG."""
    words: NDArray[np.generic]
    if recording.beat_times_s is None:
        job, words = _Job.SAMPLES, device_samples(recording.channels["ecg"])
    else:
        job, words = _Job.BEATS, _beat_words(recording.beat_times_s, recording.duration_s)
    minutes, figures = [], {}
    for name, *values in _exchange(program, job, words):
        if name != "minute":
            figures[name] = int(values[0])
            continue
        minutes.append(_minute(*values))
        if on_minute:
            on_minute(minutes[-1])
    return Playback(
        tuple(minutes),
        figures["delay_s"],
        figures["state_bytes"],
        figures.get("stack_bytes", 0),
        1000 * figures.get("kiloinstructions", 0) / (recording.duration_s / 60),
    )


def play_repeatedly(program: Program, minute: NDArray[np.float32], count: int) -> list[Minute]:
    """Play one minute of samples `count` times over. The last minutes are left undecided."""
    words = np.concatenate([np.array([count], "<u4"), minute.astype("<f4").view("<u4")])
    return [_minute(*line[1:]) for line in _exchange(program, _Job.REPEAT, words)]


def find_beats(program: Program, samples: ArrayLike) -> NDArray[np.float64]:
    """The beat detector alone: times in seconds, for up to 46 hours of samples at 100 Hz."""
    return _numbers(program, _Job.PEAKS, np.asarray(samples, "<f4")).ravel() / TICKS_PER_SECOND


def compute_series(
    program: Program, beat_times_s: NDArray[np.float64], duration_s: float
) -> NDArray[np.int8]:
    """The front end alone: the quantized beat series from time 0, as (points, channels)."""
    return _numbers(program, _Job.SERIES, _beat_words(beat_times_s, duration_s)).astype(np.int8)


def run_network(program: Program, points: NDArray[np.int8]) -> NDArray[np.int8]:
    """The network alone: its output after each minute of quantized points."""
    return _numbers(program, _Job.NETWORK, points).ravel().astype(np.int8)


def _minute(index: str, label: str, probability: str, fault: str) -> Minute:
    reason = _FAULTS[int(fault)]
    share = None if reason else int(probability) / 10_000
    return Minute(60 * int(index), share, _LABELS[label], reason)


def _beat_words(beat_times_s: NDArray[np.float64], duration_s: float) -> NDArray[np.uint32]:
    """Ticks from each event to the next. A silence at least once a minute keeps each word small."""
    end = round(duration_s * TICKS_PER_SECOND)
    beats = np.rint(beat_times_s * TICKS_PER_SECOND).astype(np.int64)
    beats = beats[(beats >= 0) & (beats <= end)]
    times = np.concatenate([beats, np.arange(0, end, _TICKS_PER_MINUTE), [end]])
    order = np.argsort(times, kind="stable")
    return (np.diff(times[order], prepend=0) + _SILENCE * (order >= len(beats))).astype("<u4")


def _numbers(program: Program, job: _Job, words: NDArray[np.generic]) -> NDArray[np.int64]:
    return np.array([line[1:] for line in _exchange(program, job, words)], dtype=np.int64)


def _exchange(program: Program, job: _Job, words: NDArray[np.generic]) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder, Path(folder, "errors").open("w+") as errors:
        with Path(folder, "input").open("wb") as file:
            file.write(job.to_bytes(4, "little"))
            words.tofile(file)
        with subprocess.Popen(
            program.command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as process:
            assert process.stdout is not None
            try:
                yield from map(str.split, process.stdout)
            except BaseException:
                process.kill()
                raise
        if process.returncode:
            errors.seek(0)
            raise RuntimeError(f"{program.command[0]} failed:\n{errors.read()}")
