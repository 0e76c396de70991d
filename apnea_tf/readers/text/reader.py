"""A text file, or any lines of cells, as tables."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers.channels import named_channels
from apnea_tf.readers.options import Options
from apnea_tf.readers.refusals import naming
from apnea_tf.readers.source import Source, plain_source
from apnea_tf.readers.table.columns import BLANK, NUMBER, STAMP, TEXT, Column, Header, Table
from apnea_tf.readers.table.headings import meaning_of, unit_in
from apnea_tf.readers.table.reader import read_tables
from apnea_tf.readers.text import cells
from apnea_tf.readers.text.decoding import text_blocks
from apnea_tf.readers.text.devices import Device, identify
from apnea_tf.readers.text.layout import Layout, find_layout, rewriting
from apnea_tf.readers.text.preamble import read_preamble
from apnea_tf.readers.text.rows import Block, Rows
from apnea_tf.readers.text.sections import BRACKETED, section_starts
from apnea_tf.recording import Recording

_HEAD_CHARACTERS = 1_000_000
_MOST_SECTIONS = 50
_STYLE_CELLS = 300


def read_text(
    path: str | Path,
    kind: str | None = None,
    fs: float | None = None,
    channel: str | None = None,
    wanted: Collection[str] | None = None,
) -> Recording:
    """Read a file as text, whatever its name. The arguments are those of `read_recording`."""
    with naming(path := Path(path)):
        return read_source(plain_source(path), Options(kind, fs, named_channels(channel), wanted))


def read_source(source: Source, options: Options) -> Recording:
    """Read text from a file or from inside an archive."""
    opening = _head(text_blocks(source))[0]
    if not opening.strip():
        raise InputError("is empty")
    device = identify(opening[:20_000])
    old, new = rewriting(opening)

    def blocks() -> Iterator[str]:
        for block in text_blocks(source, old if new == "\n" else ""):
            if device and device.rewrite:
                block = device.rewrite(block)
            yield block.replace(old, new) if old else block

    tables = text_tables(blocks, source.count_lines(old if new == "\n" else ""), device)
    if device and device.section:
        marked = [table for table in tables if re.search(device.section, table.title)][:1]
        tables = [t if t in marked or not marked else replace(t, rows=0) for t in tables]
    # Elite HRV names each file for the time at which it starts.
    if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d-\d\d-\d\d", source.stem):
        start = read_preamble([f"start {source.stem}"]).start
        tables = [
            replace(t, header=replace(t.header, start=t.header.start or start)) for t in tables
        ]
    return read_tables(tables, source.stem, device.name if device else "Text", options)


def tables_of_cells(rows: Iterable[Iterable[object]]) -> list[Table]:
    """The tables among rows of cells, such as a sheet's, found just as in a text file."""
    lines = (
        "\t".join("" if cell is None else " ".join(str(cell).split()) for cell in row) + "\t\n"
        for row in rows
    )
    blocks = list(iter(lambda: "".join(islice(lines, 20_000)), ""))
    return text_tables(blocks.__iter__, sum(block.count("\n") for block in blocks))


def text_tables(
    blocks: Callable[[], Iterator[str]], line_count: int, device: Device | None = None
) -> list[Table]:
    """Each section's table. Sections are looked for in the head, and the last runs on from it."""
    head, head_blocks = _head(blocks())
    lines = head.split("\n")
    starts = section_starts(lines)
    if len(starts) > _MOST_SECTIONS:
        raise InputError(f"has over {_MOST_SECTIONS} sections; save the one to score by itself")
    tables, settings = list[Table](), list[str]()
    for start, stop in pairwise([*starts, len(lines)]):
        layout = find_layout(lines[start:stop])
        first = start + layout.first_row if layout else stop
        above = [line for line in lines[start:first] if line.strip()]
        settings += above
        if layout is None:
            continue
        header = replace(read_preamble(settings), mentions=read_preamble(above).mentions)
        if device and re.search(device.section, "\n".join(above)):
            header = device.amend(header, settings)
        last = stop == len(lines)
        body = "\n".join(lines[first:stop]) + ("" if last else "\n")
        bracketed = [found[1] for line in above if (found := BRACKETED.fullmatch(line))]
        name = bracketed[-1] if bracketed else f"section {len(tables) + 1}"

        def texts(body: str = body, last: bool = last) -> Iterator[str]:
            return chain([body], islice(blocks(), head_blocks, None) if last else [])

        table = _table(layout, header, texts, first + 1, bool(device))
        rows = max(table.rows, line_count - first) if last else table.rows
        notes = [*(note.format(first) for note in layout.notes), *table.notes]
        tables.append(
            replace(table, name=name, title="\n".join(above[-3:]), rows=rows, notes=notes)
        )
    return tables


def _head(blocks: Iterator[str]) -> tuple[str, int]:
    """The first megabyte or so, and how many blocks it took."""
    head, count = "", 0
    while len(head) < _HEAD_CHARACTERS and (block := next(blocks, "")):
        head, count = head + block, count + 1
    return head, count


def _table(
    layout: Layout, header: Header, texts: Callable[[], Iterator[str]], line: int, declared: bool
) -> Table:
    block = Block(next(texts()), layout.separator)
    headings = layout.headings
    unnamed = layout.width - len(header.labels)
    if header.labels and unnamed >= 0 and (declared or not any(meaning_of(h[0]) for h in headings)):
        headings = [("", "")] * unnamed + list(header.labels)
    if period := re.fullmatch(r"[\d.]+ sec", headings[0][1]):  # rdsamp's sample numbers
        header = replace(header, rates=read_preamble([f"dt {period[0]}"]).rates)
    sound = block.filled(0) | (block.widths > 1)
    columns, styles = [], {}
    for index, heading in enumerate(headings):
        column, styles[index] = _column(block, sound, index, *heading)
        columns.append(column)
    rows = Rows(layout.separator, columns, styles)

    def load(chosen: Sequence[Column], lists: Sequence[Column], notes: list[str]) -> dict:
        return rows.load(texts(), line, chosen, lists, notes)

    ends_s = [c.values.max() for c in columns if styles[c.index].stamps == "minutes"]
    could_be_hours = ends_s and max(ends_s) < 24 * 60
    notes = ["Times such as 01:30 were read as minutes and seconds."] if could_be_hours else []
    return Table("", "", columns, header, int(sound.sum()), load, notes)


def _column(
    block: Block, sound: NDArray[np.bool_], index: int, label: str, unit: str
) -> tuple[Column, cells.Style]:
    """The first column also clears, in `sound`, the lines that it shows to be no rows."""
    filled = np.flatnonzero(block.filled(index) & sound)
    texts = block.cells(index, filled[:: len(filled) // _STYLE_CELLS | 1])
    read = [text[:200] for text in texts if not cells.is_missing(text[:200])]
    style = cells.style_of(read, meaning_of(label, unit))
    kind = style.type.partition(":")[0]
    example = next((text for text in read if cells.type_of(text) == style.type), "")
    if value := cells.match_value(example or "".join(texts[:1])[:200]):
        label, unit = label or value["label"] or "", unit or value["unit"] or ""
    values = np.empty(0)
    if kind != TEXT:
        table, bad = block.values(index, style)
        known = np.isfinite(table[:, 0]) & sound
        if kind == STAMP:
            style = cells.restyled_stamps(style, table[known, 0], example, f"{label} {unit}")
        if style.stamps == "minutes":  # The fraction keeps it from passing for a time of day.
            table, example = block.values(index, style)[0], example.strip(' "') + ".0"
        elif style.stamps == "lengths":
            kind, unit = NUMBER, "s"
        values = table[known, 0]
        sound &= ~bad | (index > 0)
    kind = NUMBER if kind == BLANK and len(values) else kind
    unit = unit.strip("()[] -*") or unit_in(label)
    words = frozenset(text.strip(' "')[:100] for text in read if kind == TEXT)
    share = len(values) / (sound.sum() or 1)
    return Column(index, label, unit, kind, values, share, example, words), style
