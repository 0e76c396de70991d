"""Progress of long work: a bar on a terminal, and a line now and then elsewhere."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import Progress

_PLAIN_LINE_EVERY_S = 30.0


@contextmanager
def counted(label: str, steps: int) -> Iterator[Callable[[], None]]:
    """Yield the function to call after each step."""
    if steps and sys.stdout.isatty():
        with Progress(transient=True) as bars:
            task = bars.add_task(label, total=steps)
            yield lambda: bars.advance(task)
        return
    counter, printed = itertools.count(1), time.monotonic()

    def step() -> None:
        nonlocal printed
        done = next(counter)
        if time.monotonic() - printed >= _PLAIN_LINE_EVERY_S:
            print(f"{label}: {done:,} of {steps:,}", flush=True)
            printed = time.monotonic()

    yield step
