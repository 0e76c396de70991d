"""What a format's reader hands on: tables whose first rows are known, and a way to load them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, tzinfo
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from apnea_tf.readers.table.headings import meaning_of, unit_in

NUMBER, STAMP, TEXT, BLANK = "number", "stamp", "text", "blank"
HEAD_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Column:
    """A column as its first rows show it.

    Attributes:
        values: The numbers in those rows; for stamps, the seconds from midnight.
        filled: The share of those rows that hold a value.
        example: One cell as it is written.
        texts: Some of its cells, if it holds words.
    """

    index: int
    label: str
    unit: str
    type: str
    values: NDArray[np.float64]
    filled: float = 1.0
    example: str = ""
    texts: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        """Its heading, or else its number from 1."""
        return self.label or f"column {self.index + 1}"

    @cached_property
    def meaning(self) -> str | None:
        """What its heading says that it holds."""
        return meaning_of(self.label, self.unit)


@dataclass(frozen=True)
class Header:
    """What a file says beside its table.

    Attributes:
        rates: Every distinct sampling rate that could be the ECG's.
        mentions: Which of "ecg", "rr", "pulse wave" and "other sensor" it speaks of.
        labels: Names and units of the table's last columns, where it lists them apart.
        zone: The sleeper's, where its times are in UTC.
    """

    rates: tuple[float, ...] = ()
    unit: str = ""
    start: datetime | time | None = None
    mentions: frozenset[str] = frozenset()
    labels: tuple[tuple[str, str], ...] = ()
    zone: tzinfo | None = None


Loader = Callable[[Sequence[Column], Sequence[Column], list[str]], dict[Column, NDArray]]
"""From columns, those of them that hold intervals, and a list for warnings, to all their rows.

Intervals come in two dimensions, as a cell may list several, and stamps in `read_stamps`' two.
"""


@dataclass(frozen=True, eq=False)
class Table:
    """One section, sheet or array of a file.

    Attributes:
        name: What to call it. Never free text from the file, which might name the patient.
        title: What the file calls it.
        rows: How many it has, or nearly.
    """

    name: str
    title: str
    columns: Sequence[Column]
    header: Header
    rows: int
    load: Loader
    notes: Sequence[str] = ()


def table_of_arrays(name: str, arrays: Mapping[str, NDArray], header: Header) -> Table:
    """A table of numbers that are already in memory, under their labels."""
    whole = list(arrays.values())
    columns = []
    for index, (label, array) in enumerate(arrays.items()):
        known = np.isfinite(head := array[:HEAD_ROWS].astype(np.float64))
        columns.append(Column(index, label, unit_in(label), NUMBER, head[known], known.mean()))

    def load(
        chosen: Sequence[Column], lists: Sequence[Column], _: list[str]
    ) -> dict[Column, NDArray]:
        loaded = {c: whole[c.index].astype(storage(c, lists)) for c in chosen}
        for values in loaded.values():
            values[~(np.abs(values) < 1e30)] = np.nan
        return {c: values[:, None] if c in lists else values for c, values in loaded.items()}

    return Table(name, name, columns, header, len(whole[0]), load)


def storage(column: Column, lists: Sequence[Column]) -> type[np.floating]:
    """Single precision halves the memory of a night's samples, but would blur times."""
    steps = np.diff(column.values[:3000])
    swings = min(np.sum(steps < 0), np.sum(steps > 0)) > 0.25 * np.count_nonzero(steps)
    is_signal = column.type == NUMBER and column.meaning not in ("time", "beats", "counter")
    return np.float32 if is_signal and swings and column not in lists else np.float64
