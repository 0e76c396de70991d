"""A labelled night of a cohort: what is known without opening it, and the means to load it."""

import functools
import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.recording import UNLABELLED, Origin, Recording


@dataclass(frozen=True)
class Record:
    """One night. It holds no samples, so it is cheap to send to a worker process.

    Attributes:
        subject: Who slept, unique across cohorts. A subject-wise split never divides one.
        reader: Loads the night with the given channels. It must be picklable.
        withheld: Kept for the final test of the `official` protocol.
        channels: The channels that are really there, whatever a header promises.
        has_beats: Beat times come with the night, and need no ECG.
        files: Every file that `reader` opens.
        recipe: Whatever else decides the content, such as a seed.
        ahi: The sleep study's, where a manifest gives it. Ask `listed_ahi` for any night's.
        counted: How many marks of each name became labels; `not_counted` has the others.
    """

    cohort: str
    name: str
    subject: str
    reader: Callable[[frozenset[str]], Recording] = field(compare=False, repr=False)
    withheld: bool = False
    channels: frozenset[str] = frozenset()
    has_beats: bool = False
    origin: Origin = "real"
    files: tuple[Path, ...] = field(default=(), repr=False)
    recipe: str = ""
    ahi: float | None = None
    counted: Mapping[str, int] = field(default_factory=dict, compare=False, repr=False)
    not_counted: Mapping[str, int] = field(default_factory=dict, compare=False, repr=False)

    def load(self, wanted: Collection[str] = ()) -> Recording:
        """Read the labels, any annotated beats, and those `wanted` channels that exist."""
        return self.reader(self.channels.intersection(wanted))

    def fingerprint(self) -> str:
        """A hash of the content: the same for a copy elsewhere, and new after any edit."""
        parts = [self.cohort, self.name, self.origin, self.recipe, *self.file_digests()]
        return hashlib.sha256("\0".join(parts).encode()).hexdigest()

    def file_digests(self) -> list[str]:
        """The SHA-256 of each of `files`."""
        statuses = ((path, path.stat()) for path in self.files)
        return [_digest(path, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in statuses]


@functools.lru_cache(maxsize=4096)
def _digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def pad_labels(labels: ArrayLike, steps: int) -> NDArray[np.int8]:
    """Extend labels to at least `steps`; the new steps are unlabelled."""
    known = np.asarray(labels, np.int8)
    return np.pad(known, (0, max(0, steps - len(known))), constant_values=UNLABELLED)
