"""What a public database says about itself, and the list of those that the package knows."""

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from apnea_tf.datasets.records import Record


@dataclass(frozen=True)
class ExpectedNight:
    """A night of a database that has not been downloaded yet."""

    subject: str
    channels: frozenset[str]
    withheld: bool = False
    has_beats: bool = False


@dataclass(frozen=True)
class PhysioNet:
    """A database that PhysioNet serves under its name.

    Attributes:
        files: A pattern for the names of the files that its loader reads. No other is fetched.
        size_bytes: Of those files.
        nights: By name, so that training can be planned before the download.
    """

    files: str
    size_bytes: int
    mean_minutes: int
    nights: Mapping[str, ExpectedNight] = field(repr=False)
    version: str = "1.0.0"


@dataclass(frozen=True)
class Database:
    """A module of this package becomes a cohort by setting `DATABASE` to one of these.

    Attributes:
        find_records: Lists the nights in a copy's folder, without loading them.
        where_to_get: For a database that cannot be downloaded: a DOI or an address.
        listed_ahi: The AHI that the database gives for a night, if it gives one.
    """

    name: str
    credit: str
    find_records: Callable[[Path], list[Record]]
    physionet: PhysioNet | None = None
    where_to_get: str = "its authors"
    listed_ahi: Callable[[Record], float | None] = lambda record: None


@functools.cache
def databases() -> dict[str, Database]:
    """Every public database, by name."""
    # The other modules are not imported: some are slow to load, and some import this list.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    names = (path.stem for path in sources if re.search(rb"\nDATABASE\b", path.read_bytes()))
    found = (import_module(f"{__package__}.{name}").DATABASE for name in names)
    return {database.name: database for database in found}


def on_physionet() -> dict[str, PhysioNet]:
    """The databases that can be downloaded, by name."""
    return {name: own.physionet for name, own in databases().items() if own.physionet}
