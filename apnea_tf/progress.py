"""Progress of long work: a bar on a terminal, and a line now and then elsewhere."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.progress import Progress

_PLAIN_LINE_EVERY_S = 30.0


@contextmanager
def counted(label: str, steps: int, file: TextIO | None = None) -> Iterator[Callable[[], None]]:
    """Yield the function to call after each step."""
    file = file or sys.stdout
    if steps and file.isatty():
        with Progress(transient=True, console=Console(file=file)) as bars:
            task = bars.add_task(label, total=steps)
            yield lambda: bars.advance(task)
        return
    counter, printed = itertools.count(1), time.monotonic()

    def step() -> None:
        nonlocal printed
        done = next(counter)
        if time.monotonic() - printed >= _PLAIN_LINE_EVERY_S:
            print(f"{label}: {done:,} of {steps:,}", file=file, flush=True)
            printed = time.monotonic()

    yield step
