"""One function over many files, on every core."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Killed = TypeVar("Killed")

KILLED = "its process was killed, perhaps for lack of memory; try --jobs 1"


def in_order(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int | None, killed: Killed
) -> Iterator[Result | Killed]:
    """Each item's result, in the items' order. An item that kills its process gives `killed`."""
    jobs = min(jobs or _cores(), len(items))
    if jobs < 2:
        return map(work, items)
    # Started here and not in the generator, so that no progress bar's thread is running yet.
    return _results(work, items, killed, *_start(work, items, jobs))


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else min(os.cpu_count() or 1, 61)  # Windows' limit


def _start(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int
) -> tuple[ProcessPoolExecutor, list[Future[Result]]]:
    # A fork shares the imports, which cost more than a night does, but is unsafe beside threads.
    alone = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if alone else "spawn")
    pool = ProcessPoolExecutor(jobs, context, _follow_parent)
    return pool, [pool.submit(work, item) for item in items]


def _results(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    killed: Killed,
    pool: ProcessPoolExecutor,
    futures: list[Future[Result]],
) -> Iterator[Result | Killed]:
    try:
        for item in items:
            future = futures.pop(0)
            if isinstance(future.exception(), BrokenProcessPool):
                # One death fails every item that was waiting, so each gets a try of its own.
                single, (future,) = _start(work, [item], 1)
                single.shutdown()
            yield killed if isinstance(future.exception(), BrokenProcessPool) else future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
