"""Features of labelled nights, computed once and then memory-mapped from the user's cache.

An entry is named for the night's content and the settings, and for the source of the code that
made it, so that neither an upgrade nor a researcher's edit can meet stale features.
"""

import functools
import hashlib
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.atomic import atomic_file
from apnea_tf.datasets.events import labels_from_events
from apnea_tf.datasets.records import Record, pad_labels
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.features import FeatureSettings, Frames, compute
from apnea_tf.features.rr_amplitude import MinMaxFrames
from apnea_tf.locations import cache_root
from apnea_tf.recording import Recording
from apnea_tf.signals.seconds import each_second

# Worker processes take seconds to start and import SciPy, so less work than this stays here.
_WORTH_WORKERS_S = 8.0
_MOST_WORKERS = 8  # each holds a night's waveforms in float64, up to about 400 MB
_PACKAGE = Path(__file__).parents[1]


@dataclass(frozen=True, eq=False)
class PreparedNight:
    """A night's features, with a label for each step: 1 apnea, 0 normal, -1 unlabelled.

    A beat or sensor series also keeps the `signals` that it is made from, for training to damage:
    the times of the "beats", and each sensor's value for every second.
    """

    record: Record
    frames: Frames
    labels: NDArray[np.int8]
    signals: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)

    @property
    def input(self) -> str:
        return input_of(self.record)


def input_of(record: Record) -> str:
    """What a result on this record was measured from."""
    if record.origin != "real":
        return "rendered ecg" if record.origin == "rendered" else "simulated"
    return "ecg" if "ecg" in record.channels else "beat annotations (no amplitude)"


def lacks(record: Record, settings: FeatureSettings) -> str | None:
    """What these features need and the record does not have, or None. Nothing is loaded."""
    if absent := settings.needs - record.channels:
        return f"no {', '.join(sorted(absent))} signal"
    if settings.beats and not record.has_beats and "ecg" not in record.channels:
        return "no ECG and no beat times"
    return None


def prepare(
    records: Iterable[Record],
    settings: FeatureSettings,
    progress: Callable[[int, int], None] | None = None,
    workers: int | None = None,
) -> list[PreparedNight]:
    """The features and labels of each record, in order. An ECG is preferred to annotated beats.

    Args:
        progress: Called with the nights done and their total, while any are being computed.
        workers: Processes to compute in. By default one a core, if the work is worth their start.
    """
    records = list(records)
    for record in records:
        if reason := lacks(record, settings):
            raise MissingInputError(f"{record.cohort}/{record.name}: {reason}")
    entries = [_entry(record, settings) for record in records]
    found = [_open(record, entry) for record, entry in zip(records, entries, strict=True)]
    jobs = [(records[i], settings, entries[i]) for i, night in enumerate(found) if night is None]
    for done, _ in enumerate(_run(jobs, workers), len(records) - len(jobs) + 1):
        if progress:
            progress(done, len(records))
    nights = []
    for record, entry, cached in zip(records, entries, found, strict=True):
        if not (night := cached or _open(record, entry)):
            raise InputError(f"{entry}: the cached features vanished as they were being written")
        nights.append(night)
    return nights


def _run(jobs: list[tuple[Record, FeatureSettings, Path]], workers: int | None) -> Iterator[None]:
    """Do the jobs, and yield as each one ends."""
    costs_s = []
    while jobs and workers in (None, 1):
        started = time.process_time()
        _store(*jobs[0])
        took_s, jobs = time.process_time() - started, jobs[1:]
        yield
        # The first job also pays for imports, so it alone is no guide to the rest.
        costs_s.append(took_s)
        if not workers and len(costs_s) > 1 and min(costs_s) * len(jobs) > _WORTH_WORKERS_S:
            break
    if jobs:
        from joblib import Parallel, cpu_count, delayed, parallel_config

        count = min(workers or min(cpu_count(), _MOST_WORKERS), len(jobs))
        # Unlike multiprocessing, loky neither forks a process that has loaded TensorFlow nor runs
        # the user's script again. Idle workers go at once, to leave the memory to training.
        with parallel_config("loky", inner_max_num_threads=1, idle_worker_timeout=2):
            parallel = Parallel(count, return_as="generator_unordered", batch_size=1)
            yield from parallel(delayed(_store)(*job) for job in jobs)


def _store(record: Record, settings: FeatureSettings, entry: Path) -> None:
    detects = _detects_beats(record, settings)
    recording = record.load(settings.needs | {"ecg"} if detects else settings.needs)
    if detects:
        recording = replace(recording, beat_times_s=None)
    signals = _signals(recording, settings) if settings.form_by_second else {}
    labels = _step_labels(record, recording, settings.step_s)
    frames = compute(recording, settings, len(labels), signals.get("beats"))
    with atomic_file(entry.with_suffix(".npz")) as scratch:
        scaled = isinstance(frames, MinMaxFrames)
        context = [frames.before, frames.after]
        np.savez(scratch, labels=labels, context=context, scaled=scaled, **signals)
    with atomic_file(entry) as scratch:
        np.save(scratch, frames.values)
    for outdated in entry.parent.glob("[!.]*"):
        if outdated.stem != entry.stem:
            outdated.unlink(missing_ok=True)


def _signals(recording: Recording, settings: FeatureSettings) -> dict[str, Any]:
    from apnea_tf.signals.beats import beat_times

    there = (sensor for sensor in settings.sensor_inputs if sensor in recording.channels)
    signals = {str(sensor): each_second(recording.channels[sensor], sensor) for sensor in there}
    return signals | ({"beats": beat_times(recording)} if settings.beats else {})


def _open(record: Record, entry: Path) -> PreparedNight | None:
    try:
        values = np.asarray(np.load(entry, mmap_mode="r"))
        with entry.with_suffix(".npz").open("rb") as file, np.load(file) as rest:
            stored = dict(rest)
        kind = MinMaxFrames if stored.pop("scaled") else Frames
        frames = kind(values, *stored.pop("context").tolist())
        return PreparedNight(record, frames, stored.pop("labels"), stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _step_labels(record: Record, recording: Recording, step_s: int) -> NDArray[np.int8]:
    steps = int((recording.duration_s + 1e-6) // step_s)
    if step_s == 60:
        return pad_labels([] if recording.labels is None else recording.labels, steps)
    if recording.events_s is None:
        raise MissingInputError(
            f"{record.cohort}/{record.name}: labels by the second need a list of events, "
            "and this night is labelled by the minute"
        )
    return labels_from_events(recording.events_s, steps, step_s)


def _detects_beats(record: Record, settings: FeatureSettings) -> bool:
    return settings.beats and "ecg" in record.channels


def _entry(record: Record, settings: FeatureSettings) -> Path:
    key = hashlib.sha256((record.fingerprint() + settings.model_dump_json()).encode()).hexdigest()
    sources = [f"features/{settings.kind}.py", "datasets/*.py", "signals/filters.py"]
    if settings.form_by_second:
        sources += ["features/*.py", "signals/seconds.py"]
    if _detects_beats(record, settings):
        sources.append("signals/*.py")
    if record.files and (settings.needs or _detects_beats(record, settings)):
        sources.append("readers/*.py")
    return cache_root() / "features" / key[:32] / f"{_source_digest(*sources)}.npy"


@functools.cache
def _source_digest(*patterns: str) -> str:
    paths = sorted({path for pattern in patterns for path in _PACKAGE.glob(pattern)})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
