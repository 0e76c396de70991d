"""Beat times and minute labels from WFDB annotation files (the MIT format, annot(5)).

`wfdb.rdann` walks a file word by word in Python; a cohort holds two million beats.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError
from apnea_tf.recording import UNLABELLED

_SKIP, _AUX = 59, 63
_NORMAL, _APNEA = 1, 8  # the codes shown as N and A


def read_annotations(path: Path) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The sample number and the code of each annotation."""
    content = path.read_bytes()
    words = np.frombuffer(content, "<u2", len(content) // 2).astype(np.int64)
    codes, steps = words >> 10, words & 1023
    cut_off = InputError(f"{path}: the annotation file is cut off")
    payload_end = 0
    for at in np.flatnonzero((codes >= _SKIP) | (words == 0)).tolist():
        if at < payload_end:
            continue
        code = codes[at]
        if code == 0:
            kept = codes[:at] < _SKIP
            return steps[:at].cumsum()[kept], codes[:at][kept]
        payload_end = at + 1 + (2 if code == _SKIP else (steps[at] + 1) // 2 if code == _AUX else 0)
        if payload_end > len(words):
            raise cut_off
        codes[at:payload_end], steps[at:payload_end] = _SKIP, 0
        if code == _SKIP:
            steps[at] = (words[at + 1] << 16 | words[at + 2]).astype(np.int32)
    raise cut_off


def read_beats(path: Path, fs: float) -> NDArray[np.float64]:
    """Beat times in seconds from a detector's output, without its artefact marks."""
    samples, codes = read_annotations(path)
    return np.unique(samples[codes == _NORMAL]) / fs


def read_minute_labels(path: Path, fs: float) -> NDArray[np.int8]:
    """Labels from an `.apn` file, where each mark stands at the start of its minute."""
    samples, codes = read_annotations(path)
    marks = np.isin(codes, (_NORMAL, _APNEA)) & (samples >= 0)
    if not marks.any():
        raise InputError(f"{path}: there are no A or N labels in it")
    minutes = (samples[marks] // (60 * fs)).astype(np.intp)
    labels = np.full(minutes.max() + 1, UNLABELLED, np.int8)
    labels[minutes] = codes[marks] == _APNEA
    return labels
