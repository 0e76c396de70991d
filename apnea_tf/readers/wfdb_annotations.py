"""WFDB annotation files (https://physionet.org/physiotools/wag/annot-5.htm)."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError

_MAX_BYTES = 200_000_000
_SKIP, _AUX = 59, 63
# N L R a V F J A S E j / Q, then B ? e n f r. Artefacts, waves and rhythm notes are not beats.
_BEAT_CODES = (*range(1, 14), 25, 30, 34, 35, 38, 41)


@dataclass(frozen=True, eq=False)
class Annotations:
    """Marks by sample number and WFDB code. `fs` is None unless the file states its own rate."""

    samples: NDArray[np.int64]
    codes: NDArray[np.int64]
    fs: float | None

    @property
    def beat_samples(self) -> NDArray[np.int64]:
        return np.unique(self.samples[np.isin(self.codes, _BEAT_CODES) & (self.samples >= 0)])


def read_annotations(path: Path) -> Annotations:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path.name} is over the limit of {_MAX_BYTES:,} bytes for annotations")
    raw = path.read_bytes()
    words = np.frombuffer(raw, "<u2", len(raw) // 2).astype(np.uint16).data
    samples, codes, fs = [], [], None
    time = position = 0
    try:
        while word := words[position]:
            code, value = word >> 10, word & 0x3FF
            position += 1
            if code == _SKIP:
                skip = words[position] << 16 | words[position + 1]
                time += skip - (skip >> 31 << 32)
                position += 2
            elif code == _AUX:
                note = raw[2 * position : 2 * position + value]
                if stated := re.match(rb"## time resolution: *(\d+\.?\d*)", note):
                    fs = float(stated[1])
                position += (value + 1) // 2
            elif code < _SKIP:
                time += value
                samples.append(time)
                codes.append(code)
    except IndexError:
        raise InputError(f"{path.name} is cut off: its annotations have no end mark") from None
    if any(words[position:]):
        raise InputError(f"{path.name} is damaged, or not a WFDB annotation file")
    return Annotations(np.array(samples, np.int64), np.array(codes, np.int64), fs)
