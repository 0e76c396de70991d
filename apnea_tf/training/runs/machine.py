"""What this machine has to train on, and how folds are spread over it."""

import os
import platform
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from apnea_tf.training.runs.workers import asked_threads, threads_per_fold

_BYTES_PER_FOLD = (
    2_500_000_000  # Most workers hold 1 to 1.4 GB, and the mapped features come on top.
)
_GPU_DEVICES = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")  # NVIDIA, AMD, any under WSL


@dataclass(frozen=True)
class Machine:
    """`jobs` folds train at once, with `threads` each. With 0 jobs, one trains in this process."""

    cores: int
    jobs: int
    threads: int
    gpus: tuple[str, ...] = ()

    @property
    def slots(self) -> int:
        """How many folds make progress at full speed."""
        return 1 if self.gpus else max(1, min(self.jobs, self.cores // self.threads))

    def identity(self) -> str:
        """What a timing holds for."""
        return " ".join(
            [platform.node(), platform.machine(), f"{self.threads} threads", *self.gpus]
        )

    def describe(self) -> str:
        """Where training happens, in a line."""
        if self.gpus:
            return f"Training on the GPU: {', '.join(self.gpus)}"
        folds = f"{self.jobs} folds at once" if self.jobs > 1 else "one fold at a time"
        threads = f"{self.threads} thread" + "s" * (self.threads > 1)
        line = f"Training on the CPU ({self.cores} cores): {folds}, with {threads} a fold"
        if shutil.which("nvidia-smi") and "CUDA_VISIBLE_DEVICES" not in os.environ:
            line += '. TensorFlow sees no GPU; to use one: pip install "tensorflow[and-cuda]"'
        return line


def survey(folds: int, jobs: int | None, find_gpus: Callable[[], tuple[str, ...]]) -> Machine:
    """Unless `jobs` is given, use the GPU for one fold at a time, or else every core.

    Small networks gain little from a second thread, so cores go to further folds first.
    """
    from joblib import cpu_count

    cores = cpu_count()
    gpus = find_gpus() if _may_have_gpu() else ()
    if jobs is not None:
        return Machine(cores, jobs, threads_per_fold(), gpus)
    room = min(cores // (asked_threads() or 1), _memory_bytes() // _BYTES_PER_FOLD)
    jobs = 1 if gpus else max(1, min(folds, room))
    return Machine(cores, jobs, asked_threads() or cores // jobs, gpus)


def _may_have_gpu() -> bool:
    """Only TensorFlow can tell, and it takes seconds to load."""
    drivers = shutil.which("nvidia-smi") or any(Path(path).exists() for path in _GPU_DEVICES)
    return bool(drivers) or sys.platform == "darwin"


def _memory_bytes() -> int:
    """The machine's, or a container's limit. Where neither is known, enough for two folds."""
    if not hasattr(os, "sysconf"):
        return 2 * _BYTES_PER_FOLD
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(installed, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return installed
