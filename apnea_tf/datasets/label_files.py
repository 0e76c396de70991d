"""Files that hold a label for each minute."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.readers.refusals import naming, quoted
from apnea_tf.readers.wfdb_annotations import read_annotations
from apnea_tf.recording import UNLABELLED

_NORMAL, _APNEA = 1, 8  # the WFDB codes shown as N and A
_MARKS = {"A": 1, "1": 1, "N": 0, "0": 0, "?": UNLABELLED}
# As NumPy and spreadsheets write 0 and 1.
_DECIMAL = r"([01])(\.0*)?(e[+-]?0+)?"
# How they write a missing value. Passing over one would move every later label by a minute.
_MISSING = r"(^|[,;])\s*[,;]\s*[AN01?]|(^|[,;\t])(#N/A|#[A-Z/0]+[!?])|^\"\"$|\bNaN\b"
_MOST_MINUTES = 1_000_000


def read_apn(path: Path, fs: float | None) -> NDArray[np.int8]:
    """Labels from WFDB annotations, where each A or N stands at the start of its minute."""
    with naming(path):
        marks = read_annotations(path)
        fs = marks.fs or fs
        if not fs:
            raise InputError("states no sampling rate, and there is no signal to take it from")
        kept = np.isin(marks.codes, (_NORMAL, _APNEA))
        # The margin serves rates at which a minute is not a whole number of samples.
        minutes = ((marks.samples[kept] + 1) // (60 * fs)).astype(np.intp)
        if not len(minutes) or minutes[0] < 0 or minutes[-1] > _MOST_MINUTES:
            raise InputError("holds no A or N labels within the recording")
        if (np.diff(minutes) < 1).any():
            raise InputError("does not hold one label a minute")
    labels = np.full(minutes[-1] + 1, UNLABELLED, np.int8)
    labels[minutes] = marks.codes[kept] == _APNEA
    return labels


def read_label_text(path: Path) -> NDArray[np.int8]:
    """One character a minute: A or 1, N or 0, or ?. Spaces, commas and line ends mean nothing."""
    labels = []
    with naming(path):
        lines = _lines(path)
        has_digits = any(re.match(r"[^#]*[01]", line) for line in lines)
        for number, line in enumerate(lines, 1):
            text = line.partition("#")[0]
            if re.match(f"[^#]*?({_MISSING})", line) or (
                has_digits and re.search(r"\b(NA|nan)\b", text)
            ):
                raise InputError(f"line {number}: a label is missing; write ? for such a minute")
            for word in re.findall(r'[^\s,;"]+', text):
                marks = decimal[1] if (decimal := re.fullmatch(_DECIMAL, word, re.I)) else word
                if not re.fullmatch(r"[AN?]+|[01?]+", marks, re.I):
                    raise InputError(
                        f"line {number}: {quoted(word)} is not A, N, 1, 0 or ?. Labels are one"
                        " character a minute; a list of events goes under events in the manifest"
                    )
                labels += [_MARKS[mark] for mark in marks.upper()]
        if not labels:
            raise InputError("holds no labels")
    return np.array(labels, np.int8)


def _lines(path: Path) -> list[str]:
    content = path.read_bytes()
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return content.decode(encoding, errors="replace").splitlines()
