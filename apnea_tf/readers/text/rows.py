"""Loads columns of text, a block of lines at a time. Every line ends up a row, or is reported."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers import limits
from apnea_tf.readers.table.columns import BLANK, NUMBER, STAMP, Column, storage
from apnea_tf.readers.table.digits import Digits
from apnea_tf.readers.table.headings import SIGNALS, meaning_of
from apnea_tf.readers.text import cells
from apnea_tf.readers.text.cells import WHITESPACE, Style
from apnea_tf.readers.text.plain import plain_numbers

Places = NDArray[np.intp]

_LONGEST_CELL = 160
_PADDING = "\0" * _LONGEST_CELL
_MASKS = (np.tri(_LONGEST_CELL + 1, _LONGEST_CELL, -1, np.uint8) * np.uint8(255)).view("<u8")
_MOST_A_ROW = 16
_MAX_UNREADABLE_SHARE = 0.05
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Block:
    """Whole lines, and where each of their cells lies."""

    def __init__(self, text: str, separator: str | None) -> None:
        end = "" if text.endswith("\n") else "\n"
        self._raw = f"{_PADDING}\n{text}{end}{_PADDING}".encode(errors="replace")
        codes = np.frombuffer(self._raw, np.uint8)
        is_mark = codes == ord("\n")
        for mark in " \t" if separator == WHITESPACE else separator or "":
            is_mark |= codes == ord(mark)
        marks = np.flatnonzero(is_mark)
        if '"' in text:
            marks = _unquoted(codes, marks)
        # A cell lies between two marks.
        self._opens, self._ends = marks[:-1], marks[1:]
        closes = codes.take(self._ends) == ord("\n")
        if separator == WHITESPACE:
            kept = closes | (self._ends > self._opens + 1)
            self._opens, self._ends, closes = self._opens[kept], self._ends[kept], closes[kept]
        self._lasts = np.flatnonzero(closes)
        self.widths = self._lasts + 1
        self.widths[1:] -= self._lasts[:-1] + 1
        self.widest = int(self.widths.max())

    def line(self, row: int) -> str:
        """One line's text."""
        start = self._opens[self._lasts[row] + 1 - self.widths[row]] + 1
        return self._raw[start : self._raw.index(b"\n", start)].decode()

    def cells(self, index: int, rows: Places) -> list[str]:
        """The text of a column in some rows."""
        spans = zip(*(each[rows].tolist() for each in self._spans(index)), strict=True)
        return [self._raw[start : start + size].decode() for start, size in spans]

    def filled(self, index: int) -> NDArray[np.bool_]:
        """The rows that have anything in a column."""
        return self._spans(index)[1] > 0

    def values(self, index: int, style: Style) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """A column's values, a row per line and NaN for none, and which cells are unreadable."""
        count, spans = len(self.widths), self._spans(index)
        simple = style.type == NUMBER and not style.thousands
        if simple and (numbers := plain_numbers(self._raw, *spans)) is not None:
            return numbers[:, None], np.zeros(count, np.bool_)
        values, bad = np.full((1 + (style.type == STAMP), count), np.nan), np.zeros(count, np.bool_)
        for shape, rows, digits in self._shapes(*spans):
            found = cells.read_shape(shape, digits, style) if len(shape) < _LONGEST_CELL else None
            if found is None:
                bad[rows] = True
            for place, each in enumerate(found or ()):
                if place == len(values):
                    values = np.vstack([values, np.full(count, np.nan)])
                values[place][rows] = each
        return values.T, bad

    def _spans(self, index: int) -> tuple[Places, Places]:
        if self.widest * len(self.widths) == len(self._ends) and index < self.widest:
            starts = self._opens[index :: self.widest] + 1
            return starts, self._ends[index :: self.widest] - starts
        at = self._lasts - np.maximum(self.widths - 1 - index, 0)
        starts = self._opens[at] + 1
        return starts, (self._ends[at] - starts) * (self.widths > index)

    def _shapes(
        self, starts: Places, lengths: Places
    ) -> Iterator[tuple[str, Places | slice, Digits]]:
        """Each distinct shape in a column, the rows that have it, and their digits' values."""
        size = -(-min(max(lengths.max(), 1), _LONGEST_CELL) // 8) * 8
        windows = np.ndarray(len(self._raw) - size, f"V{size}", self._raw, strides=1)
        words = windows[starts].view("<u8").reshape(len(starts), -1)
        words &= _MASKS[: size + 1, : size // 8].take(lengths, axis=0, mode="clip")
        digits = words.view(np.uint8) - np.uint8(ord("0"))
        digits *= (digits < 10).view(np.uint8)
        words -= digits.view("<u8")
        for rows in _alike(words):
            shape = words[0 if isinstance(rows, slice) else rows[0]].tobytes().rstrip(b"\0")
            own = digits if isinstance(rows, slice) else digits.take(rows, axis=0)
            yield shape.decode(errors="replace"), rows, own.astype(np.float32)


def _alike(words: NDArray[np.uint64]) -> Sequence[Places | slice]:
    """The rows of each distinct value."""
    if (words[:99] == words[0]).all() and np.array_equal(words[1:], words[:-1]):
        return [slice(None)]
    keys = words[:, 0] * _MIXER
    for word in words.T[1:]:
        keys = (keys ^ keys >> np.uint64(29) ^ word) * _MIXER
    # Sorting by a few bits is several times faster, and nearly always tells the values apart.
    for bits in (np.uint8, np.uint16, np.uint64):
        order = np.argsort(keys.view(bits).reshape(len(keys), -1)[:, -1].copy(), kind="stable")
        ordered = keys.take(order)
        if len(cuts := np.flatnonzero(ordered[1:] != ordered[:-1]) + 1) < 200:
            break
    return np.split(order, cuts)


def _unquoted(codes: NDArray[np.uint8], ends: Places) -> Places:
    """Without the separators between quotes. A line's odd quote is a stray, and hides none."""
    quotes, closes = np.flatnonzero(codes == ord('"')), codes[ends] == ord("\n")
    before = np.searchsorted(quotes, ends)
    totals, lines = np.append(0, before[closes]), np.cumsum(closes) - closes
    paired = np.diff(totals)[lines] % 2 == 0
    return ends[~paired | ((before - totals[lines]) % 2 == 0)]


class Rows:
    """The lines of one table: how they are written, and what to make of those that are no rows."""

    def __init__(
        self, separator: str | None, columns: Sequence[Column], styles: Mapping[int, Style]
    ) -> None:
        self._separator, self._columns, self._styles = separator, columns, styles

    def load(
        self,
        texts: Iterable[str],
        line_number: int,
        chosen: Sequence[Column],
        lists: Sequence[Column],
        notes: list[str],
    ) -> dict[Column, NDArray]:
        """A `Loader` over the blocks in `texts`, whose first line has `line_number`."""
        parts: dict[Column, list[NDArray]] = {column: [] for column in chosen}
        types = {column: storage(column, lists) for column in chosen}
        count, strays, footer, garbled = 0, list[int](), 0, 0
        for text in texts:
            block = Block(text, self._separator)
            arrays, odd = self._read(block, chosen, lists, cut_off=not text.endswith("\n"))
            kept, last_sound = (
                ~odd,
                len(odd) - 1 - int(np.argmin(odd[::-1])) if not odd.all() else -1,
            )
            if last_sound >= 0:
                footer = garbled = 0
            for row in np.flatnonzero(odd).tolist():
                line = block.line(row)
                if line.strip() == '""':  # How pandas writes a gap in a single column.
                    kept[row] = True
                elif re.search(r"""[^\s,;|"'b]""", line) and not cells.is_comment(line):
                    # A garbled row keeps its place, so that those after it keep theirs.
                    kept[row] = not self._is_message(line, line_number + row)
                    strays.append(line_number + row)
                    footer += row > last_sound
                garbled += bool(kept[row]) and row > last_sound
            for column, array in arrays.items():
                if odd.any():
                    array = np.where(odd[:, None], np.nan, array)[kept]
                parts[column].append(array.astype(types[column], copy=False))
            line_number, count = line_number + len(odd), count + int(np.count_nonzero(kept))
            limits.check_rows(count)
            if len(strays) > max(10_000, count / 2):
                footer = garbled = 0
                break

        count -= garbled
        _report(strays[: len(strays) - footer], footer, count, notes)
        return {c: _stacked(parts.pop(c), c in lists or c.type == STAMP)[:count] for c in types}

    def _read(
        self, block: Block, chosen: Sequence[Column], lists: Sequence[Column], cut_off: bool
    ) -> tuple[dict[Column, NDArray], NDArray[np.bool_]]:
        """The columns' values, and the lines that are not sound rows."""
        # A row of totals or means shows in its first cell, whether or not that column is wanted.
        first = next((c for c in self._columns if c.type in (NUMBER, STAMP)), chosen[0])
        witness = [] if first.index in {column.index for column in chosen} else [first]
        arrays, odd = {}, np.zeros(len(block.widths), np.bool_)
        empty = ~odd
        for column in [*chosen, *witness]:
            style = self._styles[column.index]._replace(lists=column in lists)
            arrays[column], bad = block.values(column.index, style)
            odd |= bad
            empty &= np.isnan(arrays[column][:, 0])
            if cut_off and column.filled > 0.9:
                odd[-1] |= not block.filled(column.index)[-1]
        for row in np.flatnonzero(empty & ~odd).tolist():
            odd[row] = not re.search(r"""[^\s,;|"'b]""", block.line(row))

        width = len(self._columns)
        for index in range(width, min(block.widest, width + _MOST_A_ROW)):
            extra, _ = block.values(index, Style(BLANK))
            if lists and lists[-1].index == width - 1:
                arrays[lists[-1]] = np.hstack([arrays[lists[-1]], extra])
            else:  # Two lines have run together.
                odd |= np.isfinite(extra[:, 0])
        return {column: arrays[column] for column in chosen}, odd

    def _is_message(self, line: str, line_number: int) -> bool:
        """Whether a stray line is words, which take no time. Other headings are refused."""
        row = cells.split(line, self._separator)
        meanings = [meaning_of(cell[:100]) for cell in row[:100] if not cells.match_number(cell)]
        own = [column.meaning for column in self._columns]
        if len(meanings) == len(own) and meanings != own and SIGNALS & {*meanings}:
            raise InputError(f"another table starts at line {line_number:,}; split it there")
        return bool(re.search(r"[^\W\d_]{2}", line))


def _report(strays: list[int], footer: int, count: int, notes: list[str]) -> None:
    if len(strays) > max(3, _MAX_UNREADABLE_SHARE * count):
        raise InputError(
            f"{len(strays):,} of {count:,} rows cannot be read, the first at line {strays[0]}"
        )
    if count <= 0:
        raise InputError("holds no rows of data")
    if strays:
        notes.append(f"{len(strays):,} line(s) could not be read, the first at line {strays[0]}.")
    if footer:
        notes.append(f"The last {footer:,} line(s) are cut off or not data.")


def _stacked(parts: list[NDArray], several: bool) -> NDArray:
    if not several:
        return np.concatenate([part[:, 0] for part in parts])
    stack = np.full((max(part.shape[1] for part in parts), sum(map(len, parts))), np.nan).T
    for part, stop in zip(parts, np.cumsum([len(part) for part in parts]), strict=True):
        stack[stop - len(part) : stop, : part.shape[1]] = part
    return stack
