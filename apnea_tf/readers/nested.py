"""JSON, JSON Lines and MATLAB files: arrays and settings, nested under names."""

import json
import re
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import IO, Any, Literal

import numpy as np

from apnea_tf.errors import InputError
from apnea_tf.readers import limits
from apnea_tf.readers.options import Options
from apnea_tf.readers.source import Source
from apnea_tf.readers.table.choice import LEAST_ROWS
from apnea_tf.readers.table.columns import HEAD_ROWS, Header, Table, table_of_arrays
from apnea_tf.readers.table.headings import meaning_of, spaced
from apnea_tf.readers.table.reader import read_tables
from apnea_tf.readers.text.decoding import text_blocks
from apnea_tf.readers.text.preamble import read_preamble
from apnea_tf.readers.text.reader import tables_of_cells
from apnea_tf.recording import Recording

_MAX_JSON_BYTES = 100_000_000
_MAX_JSON_VALUES = 8_000_000
"""A record or a list counts as five, for the time that it takes."""
_MAX_MATLAB_BYTES = 1_000_000_000
_MOST_COLUMNS = 100
_GAP = re.compile(r"(?:[\s,]|(?:#|//|```).*)*+")


def is_json(source: Source) -> bool:
    """Whether text opens as JSON does, and not as a `[Section]` or a `[23:59:55]` stamp."""
    opening = next(text_blocks(source), "")[:1000]
    return bool(
        re.match(_GAP.pattern + r'(\{\s*[\'"]|\[\s*([\[{"]|(null|NaN|-?[\d.]+)\s*,))', opening)
    )


def read_json(source: Source, options: Options) -> Recording:
    """One document, or one on each line."""
    limits.check_bytes(source.size, _MAX_JSON_BYTES, "JSON")
    text, decoder = "".join(text_blocks(source)), json.JSONDecoder()
    if text.count(",") + 5 * (text.count("{") + text.count("[")) > _MAX_JSON_VALUES:
        raise InputError(
            f"is over the limit of {_MAX_JSON_VALUES:,} values for JSON; save it as CSV"
        )
    if '"' not in text:  # Python's print writes a dict so.
        text = text.replace("'", '"').replace(": True", ": true").replace(": False", ": false")
    text = re.sub(r",(?=\s*+[}\]])", " ", text)  # A logger's loop leaves a comma after the last.
    documents, notes, at = [], [], 0
    while (at := _GAP.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
        except (ValueError, RecursionError):
            line = text.count("\n", 0, at) + 1
            notes.append(f"Line {line:,} is cut off or not JSON, and was left out.")
            if not documents or len(notes) > 20:
                raise InputError(f"is damaged or cut-off JSON, from line {line:,}") from None
            at = text.find("\n", at) + 1 or len(text)
    tables = _tables(documents[0] if len(documents) == 1 else documents)
    tables = [replace(table, notes=[*notes, *table.notes]) for table in tables]
    return read_tables(tables, source.stem, "JSON", options)


def is_matlab(head: bytes, name: str) -> bool:
    """Version 4 has no signature, so it is known by its name and its first number."""
    version_4 = name.lower().endswith(".mat") and b"\0" in head[:4]
    return version_4 or head.startswith(b"MATLAB 5.0")


def read_matlab(source: Source, options: Options) -> Recording:
    """Its numeric arrays, with any scalar such as `fs` as a setting."""
    from scipy.io import loadmat

    try:
        with source.open() as file, warnings.catch_warnings(action="ignore"):
            size = max(source.size, sum(_packed_sizes(file)))
            limits.check_bytes(size, _MAX_MATLAB_BYTES, "a MATLAB file, unpacked")
            file.seek(0)
            variables = loadmat(file, simplify_cells=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # It signals damage with exceptions of many types.
        raise InputError(f"is a damaged MATLAB file ({' '.join(str(error).split())})") from None
    document = {name: value for name, value in variables.items() if not name.startswith("__")}
    return read_tables(_tables(document), source.stem, "MATLAB", options)


def _packed_sizes(file: IO[bytes]) -> Iterator[int]:
    """The bytes that each compressed variable declares, with all that is nested in it."""
    head = file.read(128)
    order: Literal["big", "little"] = "big" if head.endswith(b"MI") else "little"
    while head.startswith(b"MATLAB") and len(tag := file.read(8)) == 8:
        end = file.tell() + int.from_bytes(tag[4:], order)
        if int.from_bytes(tag[:4], order) == 15:
            yield int.from_bytes(zlib.decompressobj().decompress(file.read(999), 8)[4:], order)
        file.seek(end)


def _tables(document: Any) -> list[Table]:
    """Arrays of one length are one table's columns, and a list of records is a table by itself."""
    settings: list[str] = []
    groups: dict[int, dict[str, Any]] = defaultdict(dict)
    records: list[tuple[str, Any]] = []
    try:
        for label, value in _leaves(document, ""):
            if not isinstance(value, list | np.ndarray) or np.ndim(value[:1]) == 0:
                settings.append(f"{spaced(label)}: {value}")
            elif isinstance(value, np.ndarray) and value.ndim > 1:
                lines = value if len(value) < value.shape[1] else value.T
                for number, line in enumerate(lines[:_MOST_COLUMNS] if value.ndim == 2 else [], 1):
                    groups[len(line)][f"{label} {number}"] = line
            elif len(value) and isinstance(value[0], dict | list):
                records.append((label, value))
            elif len(value) >= LEAST_ROWS:
                group = groups[len(value)]
                group[f"{label} {len(group) + 1}" if label in group else label] = value
        found = [(label, _record_rows(value, label, settings)) for label, value in records]
        header = replace(read_preamble(settings[:1000]), labels=())
        tables = [table for label, rows in found for table in _from_cells(label, rows, header)]
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("is nested too deeply or too unevenly to be a recording") from None

    for group in groups.values():
        name = next(iter(group))
        try:
            arrays = {label: _numbers(values) for label, values in group.items()}
            tables.append(table_of_arrays(name, arrays, header))
        except (ValueError, TypeError, OverflowError):
            tables += _from_cells(name, chain([group], zip(*group.values(), strict=True)), header)
    return tables


def _numbers(values: Any) -> np.ndarray:
    is_plain = isinstance(values, np.ndarray) and values.dtype.kind in "iuf"
    if not is_plain and np.iscomplexobj(values[0]):
        raise TypeError
    return values if is_plain else np.array(values, np.float64)


def _from_cells(name: str, rows: Any, header: Header) -> list[Table]:
    return [replace(t, name=name, title=name, header=header) for t in tables_of_cells(rows)]


def _label(key: str, parent: str) -> str:
    """The `values` of `rr` are intervals."""
    return key if meaning_of(key[:100]) or not meaning_of(parent[:100]) else parent


def _leaves(node: Any, label: str) -> Iterator[tuple[str, Any]]:
    """Every value and long list, through objects and through short lists of them."""
    if isinstance(node, dict) and len(node) > _MOST_COLUMNS and re.search(r"\d", min(node)):
        # A list under row numbers, as pandas writes it, under a database's keys, or under times.
        timed = not (len(key := min(node)) < 9 or isinstance(node[key], dict))
        yield label, [{"time": k, label: v} if timed else v for k, v in node.items()]
    elif isinstance(node, dict):
        for key, value in node.items():
            is_array = isinstance(value, dict | list | np.ndarray)
            yield from _leaves(value, _label(key, label) if is_array else key)
    elif isinstance(node, list) and len(node) < LEAST_ROWS:
        for item in node:
            yield from _leaves(item, label)
    else:
        yield label, node


def _record_rows(records: list[Any], label: str, settings: list[str]) -> Iterable[Any]:
    """Headings, then a row for each record, or for each value of the packet that it lists."""
    if all(isinstance(record, list) for record in records):
        return records
    rows = (row for record in records for row in _flattened(record, label))
    head = list(islice(rows, HEAD_ROWS))
    keys = dict.fromkeys(key for row in head[1:] for key in row)
    # A log's first line often describes the rest.
    settings += [f"{spaced(k)}: {v}" for row in head[:1] for k, v in row.items() if k not in keys]
    headings = list(keys)[:_MOST_COLUMNS]
    return chain([headings], (map(row.get, headings) for row in chain(head, rows)))


def _flattened(node: Any, label: str) -> list[dict[str, Any]]:
    if isinstance(node, list):
        return [row for item in node for row in _flattened(item, label)]
    if not isinstance(node, dict):
        return [{label: node}]
    shared, packets = {}, []
    for key, value in node.items():
        name = _label(key, label)
        if isinstance(value, dict | list):
            packets.append(_flattened(value, name))
        else:
            own = name if key.lower() in ("value", "val", "v", "duration") else key
            # Polar Flow writes an interval as ISO 8601 does: PT0.812S.
            is_period = isinstance(value, str) and re.fullmatch(r"PT[\d.]+S", value)
            shared[own] = value[2:-1] if is_period else value
    rows = zip_longest(*packets, fillvalue={})
    return [shared | {k: v for part in row for k, v in part.items()} for row in rows] or [shared]
