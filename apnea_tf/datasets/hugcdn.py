"""HuGCDN2014-OXI: RR intervals and SpO2 in overlapping five-minute frames, labelled by the minute.

Frame `i` covers minutes `i - 2` to `i + 2`. The frames are joined into one night here.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apnea_tf.datasets.database import Database
from apnea_tf.datasets.records import Record, pad_labels
from apnea_tf.errors import InputError
from apnea_tf.recording import Channel, Recording

NAME = "hugcdn2014-oxi"
DOI = "10.17632/cdxs63gdzc.1"
CREDIT = (
    f"HuGCDN2014-OXI (Juliá-Serdá, Navarro-Esteva and Ravelo-García; doi:{DOI}; "
    "labelled by its expert scorer)"
)

_FRAME_MINUTES = 5
_SPO2_FS = 50
_MATCH_BEATS = 60
_MATCH_SEARCH_S = 20.0

# Each frame's values, by the minute at which it starts.
_Frames = dict[int, NDArray[np.float64]]


def find_records(folder: Path) -> list[Record]:
    """The nights in `RR/`, with their `LABELS/` and, where it is there, `SAT/`."""
    records = []
    for intervals in sorted(folder.glob("RR/[!.]*.mat")):
        labels, spo2 = folder / "LABELS" / intervals.name, folder / "SAT" / intervals.name
        if not labels.is_file():
            raise InputError(f"{labels}: the file is missing")
        records.append(
            Record(
                cohort=NAME,
                name=intervals.stem,
                subject=f"{NAME}/{intervals.stem}",
                reader=partial(_read, intervals, labels, spo2),
                channels=frozenset({"spo2"} if spo2.is_file() else ()),
                has_beats=True,
                files=tuple(path for path in (intervals, labels, spo2) if path.is_file()),
            )
        )
    return records


def join_intervals(frames: _Frames) -> NDArray[np.float64]:
    """Beat times from frames of RR intervals in seconds.

    Each frame gives the intervals that come before the next frame's. The source leaves out some
    intervals and alters others, so their running sum drifts from the labels. Whenever it is more
    than a beat from a frame's start, missing time becomes a gap and surplus beats are dropped.
    """
    pieces = []
    now = -np.inf
    starts = sorted(frames)
    for minute, following in zip(starts, [*starts[1:], None], strict=True):
        intervals = frames[minute]
        beat_s = float(np.median(intervals[:10]))
        if following is not None and following - minute < _FRAME_MINUTES:
            overlap_at = _best_match(intervals, frames[following], 60.0 * (following - minute))
            intervals = intervals[:overlap_at]
        # A frame's first beat comes half an interval after its start, on average.
        due = 60 * minute + beat_s / 2
        if now < due - beat_s:
            now = due
        elif now > due + beat_s:
            intervals = intervals[round((now - due) / beat_s) :]
        times = now + np.concatenate([[0], intervals.cumsum()])
        pieces.append(times[:-1])
        now = times[-1]
    return np.concatenate([*pieces, [now]])


def _best_match(first: NDArray[np.float64], second: NDArray[np.float64], expected_s: float) -> int:
    """Where `second` begins in `first`, given that it is about `expected_s` in."""
    offsets_s = first.cumsum() - first
    length = min(_MATCH_BEATS, len(first), len(second))
    miss_s = np.abs(offsets_s[: len(first) - length + 1] - expected_s)
    near = np.flatnonzero(miss_s < _MATCH_SEARCH_S)
    if not len(near):
        return int(np.searchsorted(offsets_s, expected_s))
    # The median ignores the few intervals that were corrected differently in the two frames.
    errors = np.median(np.abs(sliding_window_view(first, length)[near] - second[:length]), axis=1)
    return int(near[np.lexsort((miss_s[near], errors))[0]])


def _join_spo2(frames: _Frames, minutes: int) -> Channel:
    """The mean of each second; NaN where no frame covers it or the sensor was off."""
    spo2 = np.full(minutes * 60, np.nan, np.float32)
    for minute, frame in frames.items():
        span = spo2[60 * minute :][: len(frame) // _SPO2_FS]
        seconds = frame[: len(span) * _SPO2_FS].reshape(-1, _SPO2_FS)
        span[:] = np.where(seconds.min(axis=1) > 1, seconds.mean(axis=1), np.nan)
    return Channel(spo2, 1.0, "%", "SAT")


def _read(intervals: Path, label_file: Path, spo2: Path, wanted: frozenset[str]) -> Recording:
    frames = {minute: ms / 1000 for minute, ms in _frames(intervals, "RR").items()}
    if not all((frame > 0).all() for frame in frames.values()):
        raise InputError(f"{intervals}: some RR intervals are not positive numbers")
    minutes = max(frames) + _FRAME_MINUTES
    beats = join_intervals(frames)
    return Recording(
        name=intervals.stem,
        duration_s=60.0 * minutes,
        channels={"spo2": _join_spo2(_frames(spo2, "SAT"), minutes)} if wanted else {},
        beat_times_s=beats[beats < 60 * minutes],
        # Labels run on after the last frame, by hours in ND5; those minutes have no signal.
        labels=pad_labels(_variable(label_file, "salida_man_1m")[:minutes], minutes),
    )


def _frames(path: Path, prefix: str) -> _Frames:
    cells = enumerate(_variable(path, prefix), -(_FRAME_MINUTES // 2))
    frames = {i: np.asarray(c, np.float64).ravel() for i, c in cells if i >= 0 and c.size > 1}
    if not frames:
        raise InputError(f"{path}: there are no five-minute frames in it")
    return frames


def _variable(path: Path, prefix: str) -> NDArray[Any]:
    from scipy.io import loadmat

    try:
        variables = loadmat(path)
    except Exception as error:  # SciPy raises whatever a damaged file leads it to
        raise InputError(f"{path}: the MATLAB file is cut off or damaged ({error})") from error
    for name, value in variables.items():
        if name.startswith(prefix):
            return value.ravel()
    raise InputError(f"{path}: there is no variable {prefix} in it")


DATABASE = Database(NAME, CREDIT, find_records, where_to_get=f"doi:{DOI}")
