"""Where folds are trained on this machine: in this process, or in worker processes.

A worker that crashes or runs out of memory fails only its own run. TensorFlow never returns all
that a model took, so a worker that has grown is replaced. One that has not is used again, since
importing TensorFlow takes seconds.
"""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from apnea_tf.training.fit.memory import resident_bytes, return_freed_memory, reuse_freed_memory
from apnea_tf.training.runs.folds import Failure, Job, attempt

_MOST_THREADS = 4  # Further cores are for further folds.
_REPLACE_ABOVE_BYTES = 1_400_000_000  # About twice a process that has just imported TensorFlow.


@dataclass(frozen=True)
class Workers:
    """`submit` may be given up to `slots` jobs at a time."""

    slots: int
    submit: Callable[[Job], Future[Failure | None]]


@contextmanager
def this_process() -> Iterator[Workers]:
    def submit(job: Job) -> Future[Failure | None]:
        future: Future[Failure | None] = Future()
        future.set_result(attempt(job))
        return future

    set_threads(threads_per_fold())
    yield Workers(1, submit)


@contextmanager
def worker_processes(count: int) -> Iterator[Workers]:
    threads = threads_per_fold()
    own, everyone = threading.local(), []

    def run(job: Job) -> Failure | None:
        if not hasattr(own, "worker") or not own.worker.process.is_alive():
            own.worker = _Worker(threads)
            everyone.append(own.worker)
        return own.worker.run(job)

    with ThreadPoolExecutor(count) as pool:
        try:
            yield Workers(count, lambda job: pool.submit(run, job))
        finally:
            for worker in everyone:
                worker.process.kill()


def threads_per_fold() -> int:
    """The same however folds are spread, since the thread count can change how sums round."""
    from joblib import cpu_count

    asked = os.environ.get("TF_NUM_INTRAOP_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) else min(cpu_count(), _MOST_THREADS)


def set_threads(threads: int) -> None:
    """It takes effect only before TensorFlow's first operation."""
    os.environ["TF_NUM_INTRAOP_THREADS"] = str(threads)
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")


class _Worker:
    def __init__(self, threads: int) -> None:
        context = multiprocessing.get_context("spawn")
        self._line, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, threads))
        self.process.start()
        far_end.close()

    def run(self, job: Job) -> Failure | None:
        try:
            self._line.send(job)
            failure, grown = self._line.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            code = self.process.exitcode
            hint = "; it may have run out of memory" if code == -9 else ""
            return Failure(f"the training process ended with code {code}{hint}")
        if grown:
            self.process.kill()
            self.process.join()
        return failure


def _serve(line: "Connection[Any, Any]", threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    set_threads(threads)
    reuse_freed_memory()
    while True:
        try:
            job = line.recv()
        except EOFError:
            return
        line.send((attempt(job), _has_grown()))


def _end_with_parent() -> None:
    """A killed parent leaves no worker behind to write in a folder that is no longer locked."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _has_grown() -> bool:
    gc.collect()
    return_freed_memory()
    held = resident_bytes()
    return held is None or held > _REPLACE_ABOVE_BYTES
