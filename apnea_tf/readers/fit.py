"""Garmin FIT files, for the intervals that a watch logs from a chest strap."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers import limits
from apnea_tf.readers.options import Options
from apnea_tf.readers.source import Source
from apnea_tf.readers.table.columns import Header, table_of_arrays
from apnea_tf.readers.table.reader import read_tables
from apnea_tf.recording import Recording

# A day of records and intervals takes about 4 MB, in 170,000 messages.
_MAX_BYTES = 10_000_000
_MAX_MESSAGES = 400_000
_LOOK_AHEAD = 10  # stamps
_SLACK_S = 3
"""Stamps are whole seconds and beats fall anywhere between them, so less than this is no gap."""


def read_fit(source: Source, options: Options) -> Recording:
    """The intervals of its `hrv` messages, timed by the records and timer events between them."""
    import fitdecode

    limits.check_bytes(source.size, _MAX_BYTES, "a FIT file")
    rows: list[tuple[float, float]] = []
    now, notes, start, first, zone = np.nan, [], None, None, UTC
    try:
        with source.open() as file, warnings.catch_warnings(action="ignore"):
            messages = fitdecode.FitReader(file, check_crc=fitdecode.CrcCheck.RAISE)
            for count, message in enumerate(messages):
                if count > _MAX_MESSAGES:
                    raise InputError(f"is over the limit of {_MAX_MESSAGES:,} messages for FIT")
                if message.frame_type != fitdecode.FIT_FRAME_DATA:
                    continue
                fields = {field.name: field.value for field in message.fields}
                stamp, local = fields.get("timestamp"), fields.get("local_timestamp")
                if message.name == "hrv":
                    listed = times if isinstance(times := fields.get("time"), tuple) else [times]
                    rows += [(now, float(interval)) for interval in listed if interval]
                elif message.name in ("record", "event") and isinstance(stamp, datetime):
                    now = float(np.fmax(now, stamp.timestamp()))
                    first = first or stamp
                elif message.name == "file_id" and isinstance(fields.get("time_created"), datetime):
                    start = fields["time_created"]
                elif isinstance(stamp, datetime) and isinstance(local, datetime):
                    quarters = round((local - stamp) / timedelta(minutes=15))
                    zone = timezone(timedelta(minutes=15 * quarters)) if abs(quarters) < 60 else UTC
    except fitdecode.FitEOFError:
        notes.append("The file is cut short, and was read as far as it goes.")
    except (InputError, OSError):
        raise
    except Exception as error:  # It signals damage with exceptions of many types.
        raise InputError(f"is a damaged FIT file ({' '.join(str(error).split())})") from None
    if not rows:
        raise MissingInputError(
            "is a FIT file without RR intervals; a watch logs them only with Log HRV turned on"
        )
    stamps, intervals_s = np.array(rows).T
    timed = len(np.unique(stamps[np.isfinite(stamps)])) > 1
    arrays = {"timestamp": _ends(stamps, intervals_s)} if timed else {}
    arrays["RR [s]"] = intervals_s
    header = Header(start=None if timed else first or start, zone=zone)
    table = replace(table_of_arrays("hrv", arrays, header), notes=notes)
    return read_tables([table], source.stem, "FIT", options)


def _ends(stamps: NDArray[np.float64], intervals_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """When each interval ended, from the last stamp before it.

    A watch goes on logging intervals while it writes no record: before its timer starts, between
    sparse records, in a pause and after the stop. So the intervals keep the time, and a stamp
    moves them only where it shows that some were lost.
    """
    totals_s = np.cumsum(intervals_s)
    stamped = np.flatnonzero(np.isfinite(stamps) & (stamps != np.roll(stamps, 1)))
    leads_s = (stamps - totals_s)[stamped]
    # Intervals may reach the watch late and then catch up, which lost time never does.
    coming = sliding_window_view(np.pad(leads_s, (0, _LOOK_AHEAD), "edge"), _LOOK_AHEAD + 1)
    levels_s: Iterator[float] = accumulate(
        coming.min(axis=1).tolist(), lambda kept, new: new if abs(new - kept) > _SLACK_S else kept
    )
    return totals_s + np.repeat(list(levels_s), np.diff([0, *stamped[1:], len(stamps)]))
