"""Packets are written out from the Heart Rate Service's layout, or made by bumble's encoder."""

import numpy as np
import pytest
from bumble.profiles.heart_rate_service import HeartRateService
from hypothesis import given
from hypothesis import strategies as st

from apnea_tf import InputError
from apnea_tf.scoring.streaming.sources import Gap
from apnea_tf.scoring.streaming.strap import SLACK_S, Arrival, Measurement, Strap, parse

BEATS_S = np.cumsum(np.random.default_rng(0).integers(600, 1200, 700)) / 1024


def packet(intervals_s, contact=True):
    return bytes(
        HeartRateService.HeartRateMeasurement(60, contact, None, list(intervals_s) or None)
    )


def worn(seconds=600):
    """A packet each second, with the intervals that ended in it."""
    intervals_s, second = np.diff(BEATS_S, prepend=0), np.ceil(BEATS_S)
    return [Arrival(5000.0 + s, packet(intervals_s[second == s])) for s in range(seconds)]


def placed(arrivals, say=print):
    """Each interval, and the time at which a stream puts its beat."""
    now_s, gap_s, beats = 0.0, 0.0, []
    for event in Strap("strap", say).events(arrivals):
        if isinstance(event, Gap):
            now_s, gap_s = now_s + event.seconds, gap_s + event.seconds
        else:
            now_s, gap_s = now_s + max(0, event - gap_s), 0.0
            beats.append((now_s, event))
    return np.array(beats)


def assert_in_place(beats, lost_s):
    """The last minute is whole and on time, and no more than `lost_s` of beats are missing."""
    true_s = BEATS_S[BEATS_S <= 599]
    np.testing.assert_array_equal(beats[-60:, 1], np.diff(true_s)[-60:])
    assert abs(beats[-1, 0] - true_s[-1]) <= SLACK_S
    assert beats[:, 1].sum() == pytest.approx(true_s[-1] - lost_s, abs=SLACK_S + 1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("00 3c", Measurement(60, None, ())),
        ("02 3c", Measurement(60, None, ())),  # Without bit 2, bit 1 means nothing.
        ("04 00", Measurement(0, False, ())),
        ("16 3c 0004 0003", Measurement(60, True, (1.0, 0.75))),
        ("11 2c01 0002", Measurement(300, None, (0.5,))),
        ("18 3c 0008 0004", Measurement(60, None, (1.0,))),
        ("f9 3c00 0008 0004 0000", Measurement(60, None, (1.0,))),  # reserved bits; a zero
        ("", None),
        ("01 3c", None),
        ("08 3c 00", None),
        ("10 3c 0004 00", None),
    ],
)
def test_the_packet_format(text, expected):
    assert parse(bytes.fromhex(text)) == expected


@given(
    st.integers(0, 0xFFFF),
    st.none() | st.booleans(),
    st.none() | st.integers(0, 0xFFFF),
    st.lists(st.integers(1, 0xFFFF).map(lambda count: count / 1024), max_size=9),
)
def test_what_another_stack_encodes_is_read(bpm, contact, energy, intervals_s):
    sent = HeartRateService.HeartRateMeasurement(bpm, contact, energy, intervals_s)
    assert parse(bytes(sent)) == Measurement(bpm, contact, tuple(intervals_s))


def test_a_good_link_gives_every_beat_at_its_time():
    assert max(len(parse(arrival.packet).intervals_s) for arrival in worn()) == 2
    np.testing.assert_array_equal(placed(worn())[:, 0], BEATS_S[BEATS_S <= 599])


def test_packets_that_are_only_late_lose_nothing():
    late = [Arrival(5110, a.packet) if 5100 < a.at_s < 5110 else a for a in worn()]
    np.testing.assert_array_equal(placed(late), placed(worn()))


@pytest.mark.parametrize("seconds", [3, 10, 200])
@pytest.mark.parametrize(
    "instead",
    [None, b"\x10\x3c\x00", packet([0.4], contact=False), packet([60.0]), packet([])],
    ids=["gone", "cut short", "off the skin", "absurd", "no intervals"],
)
def test_a_fault_loses_only_its_own_time(instead, seconds):
    arrivals = worn()
    arrivals[100 : 100 + seconds] = [
        Arrival(a.at_s, instead) for a in arrivals[100 : 100 + seconds]
    ]
    assert_in_place(placed(arrivals), seconds)


def test_single_lost_or_doubled_packets_do_not_add_up():
    arrivals = worn()
    assert_in_place(placed([a for i, a in enumerate(arrivals) if i % 20 != 5 or i > 500]), 25)
    assert_in_place(placed(sorted(arrivals + arrivals[5:500:20], key=lambda a: a.at_s)), 0)


def test_time_passes_while_the_strap_is_away():
    events = list(Strap("strap", print).events([*worn(60), *map(Arrival, range(5060, 5660))]))
    assert sum(e.seconds for e in events if isinstance(e, Gap)) == pytest.approx(600, abs=3)


def test_skin_contact_is_reported_as_it_changes():
    said, contacts = [], [True, False, False, True]
    placed([Arrival(s, packet([1], contact)) for s, contact in enumerate(contacts)], said.append)
    assert said == ["strap: skin contact is lost", "strap: skin contact is back"]


def test_a_device_without_intervals_is_refused_but_a_strap_not_yet_worn_is_not():
    assert len(placed([Arrival(s, b"\x00\x00") for s in range(200)])) == 0
    with pytest.raises(InputError, match="no RR intervals"):
        placed([Arrival(s, b"\x00\x3c") for s in range(200)])
