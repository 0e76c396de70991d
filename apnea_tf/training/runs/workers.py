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
def worker_processes(count: int, threads: int | None = None) -> Iterator[Workers]:
    own, everyone = threading.local(), []

    def run(job: Job) -> Failure | None:
        if not hasattr(own, "worker") or not own.worker.process.is_alive():
            own.worker = _Worker(threads or threads_per_fold())
            everyone.append(own.worker)
        return own.worker.call(attempt, job)

    with ThreadPoolExecutor(count) as pool:
        try:
            yield Workers(count, lambda job: pool.submit(run, job))
        finally:
            for worker in everyone:
                worker.end()


@contextmanager
def errands(threads: int, here: bool) -> Iterator[Callable[..., Any]]:
    """Yield `ask(function, *arguments)`, which gives the function's result, or None if it fails.

    Unless `here`, it is called in a worker, which keeps TensorFlow out of this process.
    """
    workers: list[_Worker] = []

    def ask(function: Callable[..., Any], *arguments: Any) -> Any:
        if here:
            set_threads(threads_per_fold())
            return _or_none(function, *arguments)
        if not workers or not workers[-1].process.is_alive():
            workers.append(_Worker(threads))
        answer = workers[-1].call(_or_none, function, *arguments)
        return None if isinstance(answer, Failure) else answer

    try:
        yield ask
    finally:
        for worker in workers:
            worker.end()


def _or_none(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception:  # The run itself will meet the same fault, and report it in full.
        return None


def asked_threads() -> int | None:
    """The threads for each fold, if the environment sets them."""
    asked = os.environ.get("TF_NUM_INTRAOP_THREADS", "")
    return int(asked) or None if asked.isdecimal() else None


def threads_per_fold() -> int:
    """The same for any given `--jobs` or `--ray`, as the thread count can change how sums round."""
    from joblib import cpu_count

    return asked_threads() or min(cpu_count(), _MOST_THREADS)


def set_threads(threads: int) -> None:
    """It takes effect only before TensorFlow's first operation."""
    os.environ["TF_NUM_INTRAOP_THREADS"] = str(threads)


class _Worker:
    def __init__(self, threads: int) -> None:
        context = multiprocessing.get_context("spawn")
        self._line, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, threads))
        self.process.start()
        far_end.close()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The function's result, or a Failure if the process ends."""
        try:
            self._line.send((function, arguments))
            answer, grown = self._line.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            code = self.process.exitcode
            hint = "; it may have run out of memory" if code == -9 else ""
            return Failure(f"the training process ended with code {code}{hint}")
        if grown:
            self.end()
        return answer

    def end(self) -> None:
        self.process.kill()
        self.process.join()


def _serve(line: "Connection[Any, Any]", threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    set_threads(threads)
    reuse_freed_memory()
    while True:
        try:
            function, arguments = line.recv()
        except EOFError:
            return
        line.send((function(*arguments), _has_grown()))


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
