"""WFDB records: a header, its signal files and its beat annotations.

The usual sample formats are decoded here, a block at a time into float32. The `wfdb` package, which
is slow to import and loads float64, is called for the rest.
"""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers import limits
from apnea_tf.readers.channels import Signal, choose_channels, make_channel, millivolts_in, no_ecg
from apnea_tf.readers.description import described
from apnea_tf.readers.refusals import naming, quoted
from apnea_tf.readers.samples import little_endian, twelve_bit_pairs
from apnea_tf.readers.wfdb_annotations import read_annotations
from apnea_tf.readers.wfdb_header import Header, SignalLine, read_header
from apnea_tf.recording import Channel, Recording

BEAT_SUFFIXES = (".atr", ".qrs", ".ecg", ".qrsc", ".gqrs", ".wqrs", ".sqrs", ".xqrs", ".ann")
"""Annotators that mark beats, the audited one first."""

_BLOCK_SAMPLES = 1 << 21
_BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12}
_RARE_BITS = {8: 8, 310: 32 / 3, 311: 32 / 3}
_FLAC = (508, 516, 524)


def find_header(path: str | Path) -> Path | None:
    """The header of the record that a bare name, or any one of its files, stands for."""
    path = Path(path)
    for suffix in (".hea", ".HEA"):
        for header in (path.with_name(path.name + suffix), path.with_suffix(suffix)):
            if header.is_file():
                return header
    if path.suffix.lower() == ".dat" and path.is_file():
        # A signal file need not share its record's name.
        for header in sorted(path.parent.glob("*.hea")):
            try:
                if any(line.file == path.name for line in read_header(header).signals):
                    return header
            except InputError:
                continue
    return None


def read_wfdb(
    path: str | Path,
    wanted: Collection[str] | None = None,
    *,
    channel: str | Mapping[str, str] | None = None,
    need_ecg: bool = False,
    beats_only: bool = False,
) -> Recording:
    """Load whichever of the wanted channels are on disk, and annotated beats if no ECG is loaded.

    `channel` names any. With `need_ecg`, a record with nothing to score is refused.
    `beats_only` takes the annotations even where there is a waveform.
    """
    path = Path(path)
    with naming(path):
        header_path = find_header(path)
        if header_path is None:
            raise MissingInputError(f"no WFDB header {path.with_suffix('.hea').name}")
        header = read_header(header_path)
        parts = _parts(header)
        lines = _signal_lines(parts)
        signals = [Signal(line.label, line.unit, header.fs * line.per_frame) for line in lines]
        chosen = choose_channels(signals, wanted, channel)
        if beats_only:
            chosen.pop("ecg", None)

        warnings: list[str] = []
        channels: dict[str, Channel] = {}
        for name, index in chosen.items():
            line = lines[index]
            if header.segments:
                samples = _join_segments(header, parts, line)
            elif _signal_file(header, line).is_file():
                samples = _read_signal(header, line, warnings, may_end_early=name != "ecg")
            else:
                if name != "ecg":
                    warnings.append(
                        f"{quoted(signals[index].label)} is left out: its file is missing."
                    )
                continue
            channels[name] = make_channel(name, samples, header.fs * line.per_frame, signals[index])

        beats_s = None if "ecg" in channels else _find_beats(path, header)
        if "ecg" in chosen and "ecg" not in channels:
            absent = f"signal file {quoted(lines[chosen['ecg']].file)} is missing"
            if beats_s is not None:
                warnings.append(f"The {absent}, so the record's beat annotations were used.")
            elif channels:
                warnings.append(f"The ECG is left out: its {absent}.")
            elif need_ecg:
                raise MissingInputError(f"its {absent}, and it has no beat annotations")
        elif need_ecg and beats_s is None and (beats_only or not channels):
            if beats_only or not lines:
                raise MissingInputError(f"has no beat annotations ({', '.join(BEAT_SUFFIXES)})")
            raise no_ecg([line.label for line in lines])

        ends_s = [channel.duration_s for channel in channels.values()]
        duration_s = header.frames / header.fs or max(
            ends_s if beats_s is None else [*ends_s, float(beats_s[-1])], default=0.0
        )
        limits.check_duration(duration_s)
        if beats_s is not None:
            beats_s = beats_s[beats_s <= duration_s]
    recording = Recording(
        header_path.stem,
        duration_s,
        channels,
        beats_s,
        start=header.start,
        warnings=tuple(warnings),
    )
    used = [index for name, index in chosen.items() if name in channels]
    unused = [line.label for index, line in enumerate(lines) if index not in used]
    return described(recording, "WFDB", "its annotations", unused)


def read_beat_file(path: str | Path, fs: float | None = None) -> Recording:
    """Beat annotations that come without a header."""
    with naming(path := Path(path)):
        annotations = read_annotations(path)
        fs = annotations.fs or fs
        if fs is None:
            raise InputError(f"has no header {path.stem}.hea to give its sampling rate; pass --fs")
        beats_s = annotations.beat_samples / fs
        if len(beats_s) == 0:
            raise InputError("holds no beat annotations")
        limits.check_duration(beats_s[-1])
    recording = Recording(path.stem, float(beats_s[-1]), beat_times_s=beats_s)
    return described(recording, "WFDB", "its annotations")


def _find_beats(named: Path, header: Header) -> NDArray[np.float64] | None:
    files = [header.path.with_suffix(suffix) for suffix in BEAT_SUFFIXES]
    if named.suffix.lower() in BEAT_SUFFIXES:
        files.insert(0, named)
    signal_files = {line.file for line in header.signals}
    for file in files:
        if file.is_file() and file.name not in signal_files:
            annotations = read_annotations(file)
            beats_s = annotations.beat_samples / (annotations.fs or header.fs)
            # Labels of minutes or of sleep stages use the codes of beats, but lie far apart.
            if len(beats_s) > 1 and np.median(np.diff(beats_s)) < 5:
                return beats_s
    return None


def _parts(header: Header) -> list[tuple[int, Header]]:
    """The first frame and the header of each stored segment. A plain record is its own one."""
    parts, first = [], 0
    for name, frames in header.segments:
        if name != "~":
            path = header.path.with_name(f"{Path(name).name}.hea")
            if not path.is_file():
                raise MissingInputError(f"the header of its segment {quoted(name)} is missing")
            part = read_header(path)
            if part.frames and abs(part.fs / header.fs - 1) > 1e-3:
                raise InputError(f"its segment {quoted(name)} has another sampling rate")
            if part.frames != frames:
                raise InputError(f"its segment {quoted(name)} is not as long as it declares")
            parts.append((first, part))
        first += frames
    return parts if header.segments else [(0, header)]


def _signal_lines(parts: list[tuple[int, Header]]) -> list[SignalLine]:
    if len(parts) == 1:
        return list(parts[0][1].signals)
    return list({line.label: line for _, part in parts for line in part.signals}.values())


def _join_segments(
    header: Header, parts: list[tuple[int, Header]], like: SignalLine
) -> NDArray[np.float32]:
    count = sum(frames for _, frames in header.segments) * like.per_frame
    limits.check_channel(count, header.fs * like.per_frame)
    pieces = [
        (first * like.per_frame, part, line)
        for first, part in parts
        for line in part.signals
        if part.frames and (line.label, line.per_frame) == (like.label, like.per_frame)
    ]
    for _, part, line in pieces:
        if not _signal_file(part, line).is_file():
            raise MissingInputError(f"its signal file {quoted(line.file)} is missing")
        _frames_to_read(part, line, [], may_end_early=False)
    samples = np.full(count, np.nan, np.float32)
    for at, part, line in pieces:
        piece = _read_signal(part, line, [], may_end_early=False)
        samples[at : at + len(piece)] = piece * _conversion(line, like)
    return samples


def _conversion(line: SignalLine, like: SignalLine) -> float:
    """What takes one segment's unit to the record's."""
    if line.unit.casefold() == like.unit.casefold():
        return 1.0
    own, common = millivolts_in(line.unit), millivolts_in(like.unit)
    if own is None or common is None:
        raise InputError(
            f"its segments give {quoted(line.label)} in both {quoted(line.unit)} and "
            f"{quoted(like.unit)}; name one segment's header instead"
        )
    return own / common


def _signal_file(header: Header, line: SignalLine) -> Path:
    # A header may only point into its own folder.
    return header.path.parent / Path(line.file).name


def _frame_width(header: Header, line: SignalLine) -> int:
    return sum(other.per_frame for other in header.signals if other.file == line.file)


def _frames_to_read(
    header: Header, line: SignalLine, warnings: list[str], may_end_early: bool
) -> int:
    file = _signal_file(header, line)
    if line.format in _FLAC:
        return header.frames
    bits = (_BITS | _RARE_BITS).get(line.format)
    if bits is None:
        raise InputError(f"{file.name} has the unknown sample format {line.format}")
    stored_bits = 8 * max(0, file.stat().st_size - line.byte_offset)
    held = int(stored_bits / bits + 1e-6) // _frame_width(header, line)
    if held >= max(header.frames, 1):
        return header.frames or held
    shortfall = (
        f"{file.name} holds {held:,} of the {header.frames:,} samples that its header declares"
    )
    # In Apnea-ECG's combined records, the file of breathing signals ends before the ECG's does.
    if not (held and may_end_early and len({other.file for other in header.signals}) > 1):
        raise InputError(f"the record is cut off: {shortfall}")
    if (warning := f"{shortfall}.") not in warnings:
        warnings.append(warning)
    return held


def _read_signal(
    header: Header, line: SignalLine, warnings: list[str], may_end_early: bool
) -> NDArray[np.float32]:
    frames = _frames_to_read(header, line, warnings, may_end_early)
    count = (header.frames or frames) * line.per_frame
    limits.check_channel(count, header.fs * line.per_frame)
    index = next(index for index, other in enumerate(header.signals) if other is line)
    if line.format not in _BITS:
        return _read_with_wfdb(header, index)

    bits, width = _BITS[line.format], _frame_width(header, line)
    column = sum(other.per_frame for other in header.signals[:index] if other.file == line.file)
    step = 2 * max(1, _BLOCK_SAMPLES // (2 * width))  # Even, so that format 212 splits on a byte.
    samples = np.full(count, np.nan, np.float32)
    with _signal_file(header, line).open("rb") as file:
        file.seek(line.byte_offset)
        for first in range(0, frames, step):
            stored = min(step, frames - first) * width
            raw = np.frombuffer(file.read(-(-stored * bits // 8)), np.uint8)
            block = _decode(raw, line.format)[:stored].reshape(-1, width)
            digital = block[max(0, line.skew - first) :, column : column + line.per_frame].ravel()
            values = (digital - np.float64(line.baseline)) / line.gain
            values[digital == -(1 << bits - 1)] = np.nan
            at = max(0, first - line.skew) * line.per_frame
            samples[at : at + len(values)] = values
    return samples


def _decode(raw: NDArray[np.uint8], sample_format: int) -> NDArray[np.signedinteger]:
    match sample_format:
        case 212:
            return twelve_bit_pairs(raw)
        case 61:
            return raw.view(">i2")
        case 80:
            return raw.astype(np.int16) - 128
        case 160:
            return raw.view("<u2").astype(np.int32) - 32768
        case _:
            return little_endian(raw, sample_format // 8)


def _read_with_wfdb(header: Header, index: int) -> NDArray[np.float32]:
    import wfdb

    name = str(header.path.resolve().with_suffix(""))
    try:
        record = wfdb.rdrecord(name, channels=[index], smooth_frames=False, return_res=32)
    except Exception as error:  # It signals damage with bare exceptions of many types.
        cause = " ".join(str(error).split())
        raise InputError(f"its signal file is damaged or cut off ({cause})") from None
    return np.asarray(record.e_p_signal[0], np.float32)
