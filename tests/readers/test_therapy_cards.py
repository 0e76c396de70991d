"""The files on a ResMed machine's card."""

from datetime import date, time

import edfio
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from apnea_tf import InputError, read_recording
from apnea_tf.recording import Annotation


def card_file(path, minute, signals):
    """Ten minutes from that minute after 22:00. `signals` maps labels to rates and values."""
    tracks = [
        edfio.EdfSignal(np.resize(values, int(600 * fs)), fs, label=label, physical_range=(-9, 246))
        for label, (fs, values) in {**signals, "Crc16": (1 / 60, 0.0)}.items()
    ]
    about = edfio.Recording(startdate=date(2026, 5, 17))
    edfio.Edf(tracks, recording=about, starttime=time(22, minute), data_record_duration=60).write(
        path
    )
    return path


def events_file(path, start, events):
    """EDF+D, with a record of no duration for each event."""
    fields = [
        *[("0", 8), ("X", 80), ("X", 80), ("17.05.26", 8), (start, 8), ("768", 8), ("EDF+D", 44)],
        *[(len(events), 8), ("0.00", 8), (2, 4), ("EDF Annotations", 16), ("Crc16", 16), ("", 176)],
        *[(limit, 8) for limit in (-32768, -32768, 32767, 32767) * 2],
        *[("", 160), (31, 8), (1, 8), ("", 64)],
    ]
    records = (f"+0\x14\x14\0+{end}\x15{lasts}\x14{text}\x14" for end, lasts, text in events)
    head = "".join(str(text).ljust(width) for text, width in fields)
    path.write_bytes(head.encode() + b"".join(r.encode().ljust(62, b"\0") + b"+7" for r in records))
    return path


@pytest.fixture
def card(tmp_path):
    flow = {"Flow.40ms": (25, np.sin(np.arange(100) / 16)), "Press.40ms": (25, 9.0)}
    events = [(0, 0, "Recording starts"), (130, 14, "Central Apnea"), (1000, 10, "Hypopnea")]
    return {
        "first": card_file(tmp_path / "1_BRP.edf", 1, flow),
        "second": card_file(tmp_path / "2_BRP.edf", 14, flow),
        "oximetry": card_file(
            tmp_path / "1_SA2.edf", 1, {"Pulse.1s": (1, -1.0), "SpO2.1s": (1, -1.0)}
        ),
        "trends": card_file(tmp_path / "1_PLD.edf", 1, {"Leak.2s": (0.5, 0.0)}),
        "events": events_file(tmp_path / "1_EVE.edf", "22.00.50", events),
    }


@pytest.mark.parametrize("order", [1, -1])
def test_a_card_and_a_ring_make_one_night(card, tmp_path, order):
    ring = tmp_path / "ring.csv"
    rows = (
        f"2026-05-17 22:{1 + s // 60:02}:{s % 60:02},94,{255 if s < 8 else 58}\n"
        for s in range(1380)
    )
    ring.write_text("Time,SpO2,PR\n" + "".join(rows))
    first, *others = [*card.values(), ring][::order]
    night = read_recording(first, with_files=others)
    assert (night.clock, night.duration_s, night.therapy) == (time(22, 1), 1380, True)
    assert_array_equal(
        np.isnan(night.channels["resp_n"].samples[::25]).nonzero()[0], range(600, 780)
    )
    assert_array_equal(night.channels["spo2"].samples, 94)
    assert_array_equal(night.channels["pulse"].samples, np.repeat([np.nan, 58], [8, 1372]))
    # The machine stamps the end of each event, and this file starts 10 s before the flow.
    assert night.annotations == (
        Annotation(106, 14, "Central Apnea"),
        Annotation(980, 10, "Hypopnea"),
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [("oximetry", "no oximetry"), ("trends", "no airflow"), ("events", r"only annotations \(3\)")],
)
def test_a_file_without_signals_points_to_the_flow(card, name, cause):
    with pytest.raises(InputError, match=f"{cause}.*BRP"):
        read_recording(card[name])
