"""The one line that tells a user what was read from their file, so that a misreading shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apnea_tf.readers.channels import has_reading
from apnea_tf.readers.refusals import listed, quoted
from apnea_tf.recording import CHANNEL_WORDS, Channel, Recording

_GAP_S = 3
"""No heart beats as slowly as this, so a longer interval counts as missing time."""
_BLOCK_SAMPLES = 1 << 22
_MOST_UNUSED = 8

UNKNOWN_DATE_ORDER = "Its dates could be day first or month first, so only the time is kept."


def described(
    recording: Recording, source: str, beats: str = "", unused: Sequence[str] = ()
) -> Recording:
    """The recording with its `description`.

    Args:
        source: The format, and for a table what timed its rows.
        beats: Where the beats came from, if there are any.
        unused: The names of the file's signals, columns and sections that were left out.
    """
    names = CHANNEL_WORDS | ({"resp_n": "the therapy machine's flow"} if recording.therapy else {})
    parts = [_channel(name, names[name], channel) for name, channel in recording.channels.items()]
    if (beats_s := recording.beat_times_s) is not None:
        steps_s = np.diff(beats_s, prepend=0, append=recording.duration_s)
        share = steps_s[steps_s > _GAP_S].sum() / (recording.duration_s or 1)
        parts.insert(0, f"{len(beats_s):,} beats from {beats} ({_missing(share)})")
    if recording.annotations:
        parts.append(f"{len(recording.annotations):,} annotation(s)")
    line = f"{source}: {', '.join(parts) or 'no signal'}; {length_words(recording.duration_s)} "
    line += start_words(recording)
    if unused:
        line += f"; not used: {listed(unused, _MOST_UNUSED)}"
    return replace(recording, description=f"{line}.")


def length_words(duration_s: float) -> str:
    """`7 h 5 min`, or `19 min 59 s` for less than an hour."""
    minutes, seconds = divmod(round(duration_s), 60)
    return (
        f"{minutes // 60} h {minutes % 60} min" if minutes >= 60 else f"{minutes} min {seconds} s"
    )


def start_words(recording: Recording) -> str:
    """`from 2025-03-06 23:55:00`, with the zone if there is one and the date if it is known."""
    if recording.start:
        return f"from {recording.start:%Y-%m-%d %H:%M:%S %Z}".strip()
    return f"from {recording.clock:%H:%M:%S}" if recording.clock else "with no start time"


def _channel(name: str, title: str, channel: Channel) -> str:
    samples = channel.samples
    blocks = (samples[at : at + _BLOCK_SAMPLES] for at in range(0, len(samples), _BLOCK_SAMPLES))
    share = sum(np.count_nonzero(~has_reading(name, b)) for b in blocks) / (len(samples) or 1)
    origin = f"{title} from {quoted(channel.label)}"
    return f"{origin} at {channel.fs:.5g} Hz ({_missing(share)})"


def _missing(share: float) -> str:
    return "under 1% missing" if 0 < share < 0.01 else f"{share:.0%} missing"
