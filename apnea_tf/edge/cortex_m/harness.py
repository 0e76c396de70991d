"""Plays input through a built harness. export/cortex_m/harness/main.c describes the exchange."""

import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.edge.cortex_m.build import Program
from apnea_tf.edge.cortex_m.events import pushes
from apnea_tf.edge.cortex_m.inputs import SAMPLE_HZ
from apnea_tf.edge.cortex_m.rules import TICKS_PER_SECOND
from apnea_tf.edge.cortex_m.tables import SOURCES
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring.night import Label, Minute
from apnea_tf.scoring.streaming.device import Totals
from apnea_tf.signals.events import ApneaType, Event, Kind
from apnea_tf.signals.sensors import AIRFLOW, is_pressure

_FAULTS = (None, "no signal", "flat", "clipped", "noise", "implausible beats")  # apnea_fault
_LABELS: dict[str, Label] = {"A": "A", "N": "N", "?": "?"}
_FILLING_MINUTES = 2  # in which the beat series has not reached the network yet


class _Job(IntEnum):
    MINUTES = 0
    REPEAT = 1
    PEAKS = 2
    SERIES = 3
    NETWORK = 4


@dataclass(frozen=True)
class Playback:
    """What the whole detector gave. The stack and the instructions are measured on the chip only.

    Attributes:
        delay_s: The longest that a minute waits after its end.
        state_bytes: The size of an `apnea_detector`.
        instructions_per_minute: The mean once every stage is at work, if the input is that long.
        outputs: For each minute, the int8 output of each of the build's networks.
        heart_apnea: For each minute, whether the heart's network alone would have said apnea.
    """

    minutes: tuple[Minute, ...]
    delay_s: int
    state_bytes: int
    stack_bytes: int
    instructions_per_minute: float
    outputs: tuple[tuple[int, ...], ...] = ()
    events: tuple[Event, ...] = ()
    totals: Totals = field(default_factory=Totals)
    heart_apnea: tuple[bool, ...] = ()


def play(
    program: Program, recording: Recording, on_minute: Callable[[Minute], object] | None = None
) -> Playback:
    """Run the whole detector on those of the recording's signals that the build takes."""
    if "ecg" in program.plan.parts[0].settings.inputs:
        recording = replace(recording, beat_times_s=None)
    minutes, outputs, instructions, figures = [], [], [], {}
    events, heart_apnea, totals = [], [], Totals()
    pressure = AIRFLOW in recording.channels and is_pressure(recording.channels[AIRFLOW])
    words = pushes(recording, program.plan.inputs)
    for name, *values in _exchange(program, _Job.MINUTES, words, pressure):
        if name == "event":
            events.append(_event(*map(int, values)))
        elif name == "summary":
            totals = Totals(**dict(zip(Totals.model_fields, map(int, values), strict=True)))
        elif name == "minute":
            minutes.append(_minute(program, *values[:-1]))
            heart_apnea.append(values[-1] == "1")
            if on_minute:
                on_minute(minutes[-1])
        elif name == "outputs":
            outputs.append(tuple(map(int, values)))
        elif name == "instructions":
            instructions.append(int(values[0]))
        else:
            figures[name] = int(values[0])
    return Playback(
        tuple(minutes),
        figures["delay_s"],
        figures["state_bytes"],
        figures.get("stack_bytes", 0),
        float(np.mean(instructions[_FILLING_MINUTES:] or instructions or [0])),
        tuple(outputs),
        tuple(sorted(events, key=lambda event: event.start_s)),
        totals,
        tuple(heart_apnea),
    )


def play_repeatedly(program: Program, minute: NDArray[np.float32], count: int) -> list[Minute]:
    """Play one minute of samples `count` times over. The last minutes are left undecided."""
    words = pushes(Recording("", 60, {"ecg": Channel(minute, SAMPLE_HZ)}), ("ecg",))
    lines = _exchange(program, _Job.REPEAT, words, count)
    return [_minute(program, *values[:-1]) for name, *values in lines if name == "minute"]


def find_beats(program: Program, samples: ArrayLike) -> NDArray[np.float64]:
    """The beat detector alone: times in seconds, for up to 46 hours of samples at 100 Hz."""
    return _numbers(program, _Job.PEAKS, [np.asarray(samples, "<f4")]).ravel() / TICKS_PER_SECOND


def compute_series(
    program: Program, beat_times_s: NDArray[np.float64], duration_s: float
) -> NDArray[np.int8]:
    """The front end alone: the quantized beat series from time 0, as (points, channels)."""
    words = pushes(Recording("", duration_s, beat_times_s=beat_times_s), ("beats",))
    return _numbers(program, _Job.SERIES, words).astype(np.int8)


def run_network(program: Program, points: NDArray[np.int8], part: int = 0) -> NDArray[np.int8]:
    """One of the build's networks alone: its output after each minute of quantized points."""
    return _numbers(program, _Job.NETWORK, [points], part).ravel().astype(np.int8)


def _minute(
    program: Program, index: str, label: str, probability: str, fault: str, bits: str
) -> Minute:
    reason = _FAULTS[int(fault)]
    share = None if reason else int(probability) / 10_000
    named = SOURCES if program.plan.bundle.manifest.blends else ()
    sources = tuple(source for k, source in enumerate(named) if int(bits) >> k & 1)
    return Minute(60 * int(index), share, _LABELS[label], reason, sources=sources)


def _event(start_s: int, duration_s: int, kind: int, type_: int, drop: int, lowest: int) -> Event:
    names = get_args(Kind)[kind], (None, *get_args(ApneaType))[type_]
    return Event(float(start_s), float(duration_s), *names, drop or None, lowest or None)


def _numbers(
    program: Program, job: _Job, words: Iterable[NDArray], argument: int = 0
) -> NDArray[np.int64]:
    return np.array([line[1:] for line in _exchange(program, job, words, argument)], dtype=np.int64)


def _exchange(
    program: Program, job: _Job, words: Iterable[NDArray], argument: int = 0
) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder, Path(folder, "errors").open("w+") as errors:
        with Path(folder, "input").open("wb") as file:
            file.write(np.array([job, argument], "<u4").tobytes())
            file.writelines(some.tobytes() for some in words)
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
