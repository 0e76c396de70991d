"""EDF, EDF+ and BDF (https://www.edfplus.info/specs/).

Decoded here rather than by edfio, because a night must go block by block straight into float32,
and the records of an interrupted recording must land at their own times. The header's patient field
is never decoded, and its recording field is only searched for `SIMULATED_MARK`.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers import limits
from apnea_tf.readers.channels import Signal, choose_channels, has_reading, make_channel, no_ecg
from apnea_tf.readers.description import described
from apnea_tf.readers.refusals import naming, quoted
from apnea_tf.readers.samples import little_endian
from apnea_tf.recording import Annotation, Channel, Origin, Recording

SIMULATED_MARK = "apnea-tf-simulated"
"""In the recording field of a file that holds a made-up night."""

_RESMED_CHECKSUM = "Crc16"
"""The label of the last signal in every file on a ResMed machine's card."""
_SLOWEST_HZ = 0.1
_UNKNOWN_START = datetime(1985, 1, 1)
"""The earliest that EDF can hold. Writers put it when they know none, or to hide the date."""

_BLOCK_BYTES = 1 << 23
_PROBED_RECORDS = 30
_FIELD_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per record": 8,
}
_CLOCK_FIELDS = (0, 3, 6, 8, 11, 14)  # dd.mm.yyhh.mm.ss
_FIXED_FIELDS = re.compile(
    rb"(\d\d[.:]){2}\d{4}([.:]\d\d){2}[\d \0]{8}(?:EDF\+[CD]|[ \0]{5})[ \0]{39}[-\d., \0]{20}"
)
_ONSET = re.compile(rb"([+-]\d+(?:\.\d*)?)[\x14\x15]")
# An onset, perhaps a duration, and texts. The entry that only gives a record's time has no text.
_ANNOTATION = re.compile(
    rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?)?)?\x14++(?![+-][\d.]+[\x14\x15])([^\0]+)"
)


@dataclass(frozen=True)
class _Track:
    """One signal's header fields, and where its bytes lie in each data record."""

    fields: dict[str, str]
    count: int
    span: slice

    @property
    def holds_annotations(self) -> bool:
        return self.fields["label"].casefold() in {"edf annotations", "bdf annotations"}


@dataclass(frozen=True)
class _Layout:
    path: Path
    header_bytes: int
    tracks: list[_Track]
    sample_bytes: int
    record_s: float
    declared_records: int
    interrupted: bool
    start: datetime | None
    origin: Origin
    notes: tuple[str, ...]

    @property
    def record_bytes(self) -> int:
        return self.tracks[-1].span.stop

    @property
    def is_resmed(self) -> bool:
        return self.tracks[-1].fields["label"] == _RESMED_CHECKSUM


def is_edf(head: bytes) -> bool:
    """Whether a file that starts with these bytes is EDF or BDF, whatever its name."""
    # Writers are careless with the version and the free text. The fixed numbers tell it from text.
    return head.startswith(b"\xffBIOSEMI") or bool(
        _FIXED_FIELDS.fullmatch(head[168:256])
        or (re.match(rb"0[ \0]{7}", head) and not re.search(rb"[\r\n]", head[168:256] or head))
    )


def read_edf(
    path: str | Path,
    wanted: Collection[str] | None = None,
    *,
    channel: str | Mapping[str, str] | None = None,
    need_ecg: bool = False,
) -> Recording:
    """Load the annotations, and whichever of the wanted channels the file has.

    `channel` names any. With `need_ecg`, a file whose signals are all unknown is refused. One that
    holds only annotations, or a therapy machine's that holds no signal to score, has no channels.
    """
    path = Path(path)
    with naming(path):
        layout = _read_layout(path)
        tracks = [t for t in layout.tracks[: -layout.is_resmed or None] if not t.holds_annotations]
        if not tracks:
            choose_channels([], wanted, channel)  # Refuses a channel that was asked for by name.
            return _annotations_alone(layout)
        if layout.record_s <= 0:
            raise InputError("damaged EDF header: its data records have no duration")
        signals = [
            Signal(track.fields["label"], track.fields["unit"], track.count / layout.record_s)
            for track in tracks
        ]
        warnings = list(layout.notes)
        records = _count_records(layout, warnings)
        chosen = choose_channels(
            signals, wanted, channel, lambda index: _some_values(layout, tracks[index], records)
        )
        if layout.is_resmed and layout.record_s * _SLOWEST_HZ > max(t.count for t in tracks):
            raise MissingInputError("is a ResMed machine's daily summary; score its BRP files")
        if need_ecg and not chosen and not layout.is_resmed:
            raise no_ecg([signal.label for signal in signals])

        limits.check_duration(records * layout.record_s)
        first_s, onsets_s = _record_onsets(layout, records, warnings)
        duration_s = float(onsets_s[-1]) + layout.record_s
        limits.check_duration(duration_s)
        for index in chosen.values():
            fs = tracks[index].count / layout.record_s
            limits.check_channel(duration_s * fs, fs)

        channels: dict[str, Channel] = {}
        for name, index in chosen.items():
            track, signal = tracks[index], signals[index]
            scale = _calibration(track)
            if scale is None:
                warnings.append(f"Channel {quoted(signal.label)} has no valid calibration.")
                if name in ("spo2", "pulse"):  # The others are used by shape alone.
                    continue
                scale, signal = (1.0, 0.0), Signal(signal.label)
            samples = _read_track(layout, track, onsets_s, *scale)
            channels[name] = make_channel(name, samples, track.count / layout.record_s, signal)
        # The machine writes its oximetry file whether or not an oximeter is fitted.
        if layout.is_resmed and not any(
            has_reading(n, c.samples).any() for n, c in channels.items()
        ):
            channels = {}
        annotations = _read_annotations(layout, records, first_s)
    recording = Recording(
        path.stem, duration_s, channels, warnings=tuple(warnings), annotations=annotations
    )
    used = [chosen[name] for name in channels]
    unused = [signal.label for index, signal in enumerate(signals) if index not in used]
    return _with_header(recording, layout, first_s, unused)


def read_edf_annotations(path: str | Path) -> Recording:
    """An EDF+ file's `annotations` and `start`, without its signals. It need not have any."""
    return read_edf(path, wanted=())


def _annotations_alone(layout: _Layout) -> Recording:
    """Such a file's records have no duration, so it lasts until its last annotation ends."""
    warnings = list(layout.notes)
    records = _count_records(layout, warnings)
    first_s = float(np.nan_to_num(_stamps(layout, layout.tracks[0], min(records, 1))).sum())
    limits.check_duration(abs(first_s))
    annotations = _read_annotations(layout, records, first_s)
    duration_s = max([0.0, *(each.start_s + each.duration_s for each in annotations)])
    limits.check_duration(duration_s)
    recording = Recording(
        layout.path.stem, duration_s, warnings=tuple(warnings), annotations=annotations
    )
    return _with_header(recording, layout, first_s, [])


def _with_header(
    recording: Recording, layout: _Layout, first_s: float, unused: list[str]
) -> Recording:
    start = layout.start and layout.start + timedelta(seconds=first_s)
    recording = replace(recording, start=start, origin=layout.origin, therapy=layout.is_resmed)
    if start and layout.start and layout.start.date() == _UNKNOWN_START.date():
        recording = replace(recording, start=None, time_of_day=start.time())
    source = "ResMed EDF" if layout.is_resmed else "BDF" if layout.sample_bytes == 3 else "EDF"
    return described(recording, source, unused=unused)


def _read_annotations(layout: _Layout, records: int, first_s: float) -> tuple[Annotation, ...]:
    """In order of time, counted from the first record, which lies `first_s` after the header's."""
    found = []
    for track in (track for track in layout.tracks if track.holds_annotations):
        for _, rows in _blocks(layout, track, records):
            entries = _ANNOTATION.findall(np.pad(rows, ((0, 0), (0, 1))).tobytes())
            for onset, duration, texts in entries:
                duration_s = float(duration or 0)
                # ResMed's machines stamp an event when it is over.
                start_s = float(onset) - first_s - (duration_s if layout.is_resmed else 0)
                marks = filter(None, map(_text, texts.split(b"\x14")))
                found += [Annotation(start_s, duration_s, text) for text in marks]
    return tuple(sorted(found, key=lambda annotation: annotation.start_s))


def _text(field: bytes) -> str:
    # The standard says ASCII. Devices write UTF-8 and Latin-1 too.
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(text: str, meaning: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"damaged EDF header: the {meaning} is not a number")
    return value


def _read_layout(path: Path) -> _Layout:
    with path.open("rb") as file:
        head = file.read(256)
        if not is_edf(head):
            raise InputError("is not an EDF or BDF file: it does not start like one")
        if len(head) < 256:
            raise InputError("is cut off inside its header")
        count = int(_number(_text(head[252:256]), "number of signals"))
        if not 0 < count < 10_000:
            raise InputError(f"damaged EDF header: it declares {count} signals")
        table = file.read(256 * count)
    if len(table) < 256 * count:
        raise InputError(f"is cut off inside its header, which declares {count} signals")

    sample_bytes = 3 if head[0] == 0xFF else 2
    tracks, position = [], 0
    for index in range(count):
        fields, column = {}, 0
        for meaning, width in _FIELD_WIDTHS.items():
            fields[meaning] = _text(table[column + index * width :][:width])
            column += count * width
        samples = int(_number(fields["samples per record"], "number of samples per record"))
        if samples < 0:
            raise InputError(f"damaged EDF header: a signal has {samples} samples per record")
        tracks.append(_Track(fields, samples, slice(position, position + samples * sample_bytes)))
        position += samples * sample_bytes
    if position == 0:
        raise InputError("damaged EDF header: its signals have no samples")
    header_bytes, stated = 256 * (count + 1), _text(head[184:192])
    records = int(_number(_text(head[236:244]) or "-1", "number of records"))
    notes: tuple[str, ...] = ()
    if (
        stated.isdecimal()
        and header_bytes <= int(stated) == path.stat().st_size - records * position
    ):
        header_bytes = int(stated)  # The file's length bears out a header that is padded.
    elif stated != str(header_bytes):
        notes = (f"The header misstates its own size, which was taken from its {count} signals.",)
    return _Layout(
        path,
        header_bytes,
        tracks,
        sample_bytes,
        record_s=_number(_text(head[244:252]), "duration of a record"),
        declared_records=records,
        interrupted=head[195:197] == b"+D",
        start=_start(head[168:184]),
        origin="simulated" if SIMULATED_MARK.encode() in head[88:168] else "real",
        notes=notes,
    )


def _start(field: bytes) -> datetime | None:
    try:
        day, month, year, hour, minute, second = (int(field[i : i + 2]) for i in _CLOCK_FIELDS)
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None
    return None if start == _UNKNOWN_START else start


def _count_records(layout: _Layout, warnings: list[str]) -> int:
    held = (layout.path.stat().st_size - layout.header_bytes) // layout.record_bytes
    declared = layout.declared_records
    if held == 0 and layout.record_s > 0:
        raise InputError("is cut off: it holds a header but no whole data record")
    minutes = layout.record_s / 60
    if not minutes:  # A file of annotations.
        if held < declared:
            warnings.append(f"The file is cut short: it holds {held} of its {declared} records.")
    elif declared <= 0:
        warnings.append(
            "The recording was not closed properly and may be cut short: its header gives no "
            f"length. The {held * minutes:,.1f} minutes in the file were read."
        )
    elif held < declared:
        warnings.append(
            f"The file is cut short: it holds {held * minutes:,.1f} of the "
            f"{declared * minutes:,.1f} minutes that its header declares."
        )
    elif held > declared:
        warnings.append(
            f"The file goes on past the {declared * minutes:,.1f} minutes that its header "
            "declares. The rest was not read."
        )
        return declared
    return held


def _blocks(
    layout: _Layout, track: _Track, stop: int, start: int = 0
) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """A track's bytes, a row per record. Mapping a block at a time keeps the rest out of memory."""
    step = max(1, _BLOCK_BYTES // layout.record_bytes)
    for first in range(start, stop, step):
        shape = (min(step, stop - first), layout.record_bytes)
        offset = layout.header_bytes + first * layout.record_bytes
        yield first, np.array(np.memmap(layout.path, np.uint8, "r", offset, shape)[:, track.span])


def _stamps(layout: _Layout, track: _Track, stop: int, start: int = 0) -> NDArray[np.float64]:
    """The time that opens each record's annotations; NaN where there is none."""
    matches = (
        _ONSET.match(row.tobytes())
        for _, rows in _blocks(layout, track, stop, start)
        for row in rows
    )
    return np.fromiter((float(match[1]) if match else np.nan for match in matches), np.float64)


def _record_onsets(
    layout: _Layout, records: int, warnings: list[str]
) -> tuple[float, NDArray[np.float64]]:
    """Seconds from the header's start to the first record, and from that to every record."""
    even = np.arange(records, dtype=np.float64) * layout.record_s
    clock = next((track for track in layout.tracks if track.holds_annotations), None)
    if clock is None:
        if layout.interrupted:
            raise InputError("is marked as interrupted (EDF+D) but has no record times")
        return 0.0, even
    first_s = float(np.nan_to_num(_stamps(layout, clock, 1)[0]))
    limits.check_duration(abs(first_s))
    # Some writers mark a file as continuous although it has gaps. Its last record tells.
    last_s = _stamps(layout, clock, records, records - 1)[0]
    if not layout.interrupted and not last_s - first_s > even[-1] + layout.record_s / 2:
        return first_s, even

    onsets_s = _stamps(layout, clock, records) - first_s
    stamped = int(np.isfinite(onsets_s).sum())
    if stamped == 0 or np.isnan(onsets_s[:stamped]).any():
        raise InputError(f"data record {np.isnan(onsets_s).argmax() + 1} has no start time")
    if stamped < records:
        warnings.append(f"The file is cut short: its last {records - stamped} records are blank.")
        onsets_s = onsets_s[:stamped]
    gaps_s = np.diff(onsets_s) - layout.record_s
    if (overlaps := gaps_s < -0.01 * layout.record_s).any():
        raise InputError(f"data record {overlaps.argmax() + 2} starts before the last one ends")
    # A time stamp rounded to a few digits is no gap.
    gaps_s[gaps_s < min(0.002, 0.01 * layout.record_s)] = 0
    if gaps_s.any():
        warnings.append(
            f"The recording has {np.count_nonzero(gaps_s)} gap(s), {gaps_s.sum():,.1f} s in all."
        )
    return first_s, even[:stamped] + np.concatenate([[0], np.cumsum(gaps_s)])


def _calibration(track: _Track) -> tuple[float, float] | None:
    """Gain and offset from digital to physical values."""
    try:
        low, high, digital_low, digital_high = (
            _number(track.fields[f"{scale} {end}"], end)
            for scale in ("physical", "digital")
            for end in ("minimum", "maximum")
        )
        gain = (high - low) / (digital_high - digital_low)
    except (InputError, ZeroDivisionError):
        return None
    return (gain, low - gain * digital_low) if 0 < abs(gain) < 1e20 else None


def _some_values(layout: _Layout, track: _Track, records: int) -> NDArray[np.float64]:
    """From some records all over the file."""
    firsts = range(0, records, records // _PROBED_RECORDS + 1)
    raw = [rows[0] for first in firsts for _, rows in _blocks(layout, track, first + 1, first)]
    gain, offset = _calibration(track) or (1.0, 0.0)
    return little_endian(np.concatenate(raw), layout.sample_bytes) * gain + offset


def _read_track(
    layout: _Layout, track: _Track, onsets_s: NDArray[np.float64], gain: float, offset: float
) -> NDArray[np.float32]:
    starts = np.floor(onsets_s * (track.count / layout.record_s) + 0.5).astype(np.int64)
    samples = np.full(starts[-1] + track.count, np.nan, np.float32)
    for first, rows in _blocks(layout, track, len(starts)):
        values = little_endian(rows.ravel(), layout.sample_bytes) * gain
        values += offset
        at = starts[first : first + len(rows)]
        if at[-1] - at[0] + track.count == len(values):
            samples[at[0] : at[0] + len(values)] = values
        else:
            samples[(at[:, None] + np.arange(track.count)).ravel()] = values
    return samples
