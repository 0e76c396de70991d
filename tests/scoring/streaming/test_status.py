import re
import struct

import numpy as np
import pytest

from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.scoring.streaming.status import Status
from apnea_tf.scoring.streaming.strap import Arrival

RANDOM = np.random.default_rng(0)


@pytest.fixture(scope="module")
def night():
    return simulate_night(3, 2, wanted=["ecg"])


def shown(rows, signals, fs):
    """The seconds at which something is said, and what, as rows come five times a second."""
    said, step, first = {}, max(1, fs // 5), 0
    status = Status("tty", signals, fs, lambda text: said.update({(first + step) / fs: text[5:]}))
    for first in range(0, len(rows), step):
        status.push(rows[first : first + step])
    return said


@pytest.mark.parametrize(
    "off",
    [
        np.nan,
        1023,
        1023 - (RANDOM.random(3000) < 0.01),
        RANDOM.normal(size=3000),
        np.sin(2 * np.pi * 0.6 * np.arange(3000)),
        1e300,
    ],
    ids=["nan", "rail", "flicker", "noise", "hum", "huge"],
)
def test_the_heart_rate_and_its_loss_and_return_each_show_within_10_s(night, off):
    ecg = night.channels["ecg"].samples[:9000].astype(float)
    ecg[3000:6000] = off
    (first_s, first), (lost_s, lost), (back_s, back) = shown(ecg, ["ecg"], 100).items()
    assert first_s <= 10 and 30 < lost_s <= 40 and 60 < back_s <= 70
    bpm = 60 / np.median(np.diff(night.beat_times_s[night.beat_times_s < first_s]))
    assert int(re.fullmatch(r"heart rate (\d+) bpm", first)[1]) == pytest.approx(bpm, abs=3)
    assert lost == "no contact" and back.startswith("heart rate")
    assert shown(ecg[3000:4000], ["ecg"], 100) == {6: "no contact"}


@pytest.mark.parametrize("interval", [800, 0.8])
def test_each_sensor_is_named(interval):
    rows = [[interval, 96]] * 10 + [[interval, 0]] * 10
    assert list(shown(rows, ["rr", "spo2"], 1).values()) == [
        "heart rate 75 bpm, SpO2 96%",
        "heart rate 75 bpm, no contact (spo2)",
    ]
    belts = np.c_[np.sin(np.arange(10)), np.zeros(10)]
    assert shown(belts, ["resp_a", "resp_c"], 1) == {6: "resp_a moving, no contact (resp_c)"}


@pytest.mark.parametrize("off", [None, b"\x14\x3c\x00\x04", b"\x00\x3c"])
def test_a_strap_is_shown_as_its_packets_come(off):
    """Off: out of range; no skin contact by its own word; and its last rate with no beats."""
    worn, said, now_s = struct.pack("<BBH", 0x10, 50, 1229), {}, 0
    status = Status("H10", ["rr"], 1, lambda text: said.update({now_s + 1: text}))
    for arrival in status.watch(Arrival(s, off if 20 <= s < 40 else worn) for s in range(60)):
        now_s = arrival.at_s
    beating = "H10: heart rate 50 bpm"
    assert list(said.values()) == [beating, "H10: no contact", beating]
    assert all(0 < at_s - since_s <= 10 for at_s, since_s in zip(said, (0, 20, 40), strict=True))
