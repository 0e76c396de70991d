"""Where one table of a text file ends and the next begins."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from apnea_tf.readers.table.choice import LEAST_ROWS, says_corrected
from apnea_tf.readers.table.headings import SIGNALS, is_unit, meaning_of
from apnea_tf.readers.text import cells

BRACKETED = re.compile(r"\W*(\[[A-Za-z][\w -]{1,30}\])[\s,;]*")
_MARKS = re.compile("[,;\t|]")


def section_starts(lines: Sequence[str]) -> list[int]:
    """The first line of each section: a title or a heading that comes after rows."""
    starts, rows, after, headings = [0], 0, 0, ""
    for at in _lines_of_words(lines):
        between = [line for line in lines[after : min(at, after + 50)] if re.search(r"\d", line)]
        if between and not rows and after:
            headings = lines[after - 1]
        rows, after = rows + len(between), at + 1
        bracketed = BRACKETED.fullmatch(lines[at]) and not is_unit(lines[at])
        if rows and (bracketed or (rows >= LEAST_ROWS and _opens_table(lines, at, headings))):
            starts.append(at)
            rows = 0
    return starts


def _lines_of_words(lines: Sequence[str]) -> list[int]:
    codes = np.frombuffer("\n".join(lines).encode(errors="replace"), np.uint8)
    letters = ((codes | 32) - np.uint8(ord("a")) < 26) | (codes > 127)
    pairs = np.flatnonzero(letters[1:] & letters[:-1])
    numbers = np.unique(np.searchsorted(np.flatnonzero(codes == ord("\n")), pairs)).tolist()
    # Without their digits, rows that name a month or a unit take only a few forms.
    worded = "\n".join([lines[at] for at in numbers]).encode(errors="replace")
    forms = worded.translate(None, b"0123456789").decode().split("\n")
    letters_of = {form: re.sub(r"[\W\d]+", "", form) for form in set(forms)}
    found = {at: letters_of[form] for at, form in zip(numbers, forms, strict=False)}
    # Words that come in row after row are part of the rows.
    counts = Counter(found.values())
    rare = (at for at, word in found.items() if counts[word] < 2 * LEAST_ROWS)
    return [
        at for at in rare if not (re.match(r"\W*\d\S\S", lines[at]) or cells.is_missing(lines[at]))
    ]


def _opens_table(lines: Sequence[str], at: int, headings: str) -> bool:
    """Whether a line of words is more than a remark, or the same headings again."""
    line = lines[at]
    before, after = (
        next((_MARKS.split(x.strip(",;\t ")) for x in near if re.match(r"\W*\d", x)), [""])
        for near in (reversed(lines[max(0, at - 50) : at]), lines[at + 1 : at + 50])
    )
    time_runs_on = (len(before[0]), before[0]) <= (len(after[0]), after[0])
    if line == headings or (len(before) == len(after) > 1 and time_runs_on):
        return False
    meanings = {meaning_of(cell[:100]) for cell in _MARKS.split(line)[:100]}
    is_setting = any(map(cells.match_number, _MARKS.split(line)[:100]))
    names_signal = meanings & SIGNALS and not is_setting
    set_apart = not re.search(r"\w", lines[at - 1]) and not cells.is_comment(line)
    return bool(names_signal or set_apart or says_corrected(line))
