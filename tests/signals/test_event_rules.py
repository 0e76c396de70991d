"""Made nights with known events give them back."""

from dataclasses import replace

import numpy as np
import pytest

from apnea_tf import Channel, Recording
from apnea_tf.signals.event_rules import LOOK_AHEAD_S, LOOK_BACK_S, find_events, marked_minutes
from apnea_tf.signals.events import Event

KINDS = ["obstructive", "central", "mixed", "hypopnea"]
STARTS_S = range(400, 3400, 250)
LENGTH_S = 30
PLANNED = [(start, KINDS[index % 4]) for index, start in enumerate(STARTS_S)]


def made_night(
    fs, planned=PLANNED, names=("resp_n", "resp_c", "resp_a", "spo2"), seed=0, hypopnea=0.5
):
    rng = np.random.default_rng(seed)
    t = np.arange(3600 * fs) / fs
    flow, effort, spo2 = np.ones(len(t)), np.ones(len(t)), np.full(len(t), 96.0)
    for start, kind in planned:
        during = (t >= start) & (t < start + LENGTH_S)
        flow[during] = hypopnea if kind == "hypopnea" else 0.02
        effort[during] = {"central": 0.02, "hypopnea": 0.7}.get(kind, 0.6)
        if kind == "mixed":
            effort[during & (t < start + LENGTH_S / 2)] = 0.02
        spo2 -= np.interp(t - start, [15, 42, 46, 58], [0, 5, 5, 0])
    breath = np.sin(2 * np.pi * (t / 4.3 + 0.2 * np.sin(t / 31)))
    drift = 3 * np.sin(t / 400)
    samples = {
        "resp_n": flow * breath + drift,
        "resp_c": 40 * effort * breath + 900,
        "resp_a": -0.01 * effort * breath,
    }
    samples = {
        n: x + 0.005 * np.ptp(x[: 60 * fs]) * rng.normal(size=len(t)) / 2
        for n, x in samples.items()
    }
    samples["spo2"] = np.round(spo2) + t // 90 % 2
    return Recording("made", 3600, {n: Channel(np.float32(samples[n]), fs) for n in names})


@pytest.mark.parametrize("fs", [1, 10, 100, 250])
def test_known_events_come_back_with_their_types(fs):
    events = find_events(made_night(fs)).events
    assert [event.type or event.kind for event in events] == [kind for _, kind in PLANNED]
    np.testing.assert_allclose([event.start_s for event in events], STARTS_S, atol=2)
    lengths_s = [event.duration_s for event in events]
    np.testing.assert_allclose(lengths_s, LENGTH_S, atol=4.3)  # one breath
    assert np.mean(lengths_s) == pytest.approx(LENGTH_S, abs=1)
    assert all(4 <= event.spo2_drop <= 6 and 91 <= event.spo2_lowest <= 92 for event in events)


def test_without_belts_an_apnea_has_no_type():
    events = find_events(made_night(10, names=["resp_n", "spo2"])).events
    assert [(e.kind, e.type) for e in events[:4]] == [("apnea", None)] * 3 + [("hypopnea", None)]


def test_without_an_oximeter_a_shallow_lone_hypopnea_is_not_counted():
    night = made_night(10, names=["resp_n"], hypopnea=0.65)
    events = find_events(night).events
    assert [event.kind for event in events] == ["apnea"] * 9


def test_without_an_oximeter_shallow_falls_that_keep_coming_are_counted():
    planned = [(start, "hypopnea") for start in range(600, 3000, 55)]
    night = made_night(10, planned, ["resp_n"], hypopnea=0.55)
    assert len(find_events(night).events) > len(planned) / 2

    # Beside an oximeter that shows nothing they are no events, but they are kept in mind.
    calm = made_night(10, [], ["spo2"]).channels
    findings = find_events(replace(night, channels={**night.channels, **calm}))
    assert findings.events == () and len(findings.shallow_s) > len(planned) / 2


def test_spo2_alone_gives_desaturations_and_the_same_odi():
    findings = find_events(made_night(1, names=["spo2"]))
    assert [event.kind for event in findings.events] == ["desaturation"] * len(PLANNED)
    assert findings.oximetry.odi3 == pytest.approx(findings.events_per_hour, abs=0.06)


def test_desaturations_are_the_events_while_breathing_is_lost():
    night = made_night(1, names=["resp_n", "spo2"])
    night.channels["resp_n"].samples[1800:] = np.nan
    kinds = [event.kind == "desaturation" for event in find_events(night).events]
    assert kinds == [start > 1800 for start in STARTS_S]


@pytest.mark.parametrize("seed", range(3))
def test_movement_and_deep_breaths_are_not_events(seed):
    night, rng = made_night(10, [], ["resp_n"], seed), np.random.default_rng(seed)
    flow = night.channels["resp_n"].samples
    for start in range(3000, 35000, 1700):
        burst = slice(start, start + 120)
        flow[burst] += 25 * rng.normal(size=120) if start % 3 else 3 * np.sin(np.arange(120) / 7)
    assert find_events(night).events == ()


@pytest.mark.parametrize("seed", range(3))
def test_a_cannula_that_is_off_is_left_out(seed):
    night, rng = made_night(1, [], ["resp_n"], seed), np.random.default_rng(seed)
    size = np.exp(0.5 * np.sin(np.arange(2400) / 13))
    night.channels["resp_n"].samples[1200:] = 0.03 * size * rng.normal(size=2400)
    findings = find_events(night)
    assert findings.usable[60:1200].all() and not findings.usable[1440:].any()
    assert len(findings.events) <= 1


def test_a_window_with_its_look_back_and_ahead_gives_the_events_of_the_whole_night():
    night = made_night(1)
    whole = find_events(night).events
    for start_s in range(LOOK_BACK_S, 3600 - LOOK_AHEAD_S - 60, 60):
        first, end = start_s - LOOK_BACK_S, start_s + 60 + LOOK_AHEAD_S
        cut = {n: replace(c, samples=c.samples[first:end]) for n, c in night.channels.items()}
        found = find_events(Recording("part", end - first, cut)).events
        moved = [replace(event, start_s=event.start_s + first) for event in found]
        own = [[e for e in each if 0 <= e.start_s - start_s < 60] for each in (moved, whole)]
        assert own[0] == own[1]


def test_an_event_marks_the_minutes_that_hold_five_seconds_of_it():
    def marked(*event):
        return np.flatnonzero(marked_minutes([Event(*event)], 5)).tolist()

    assert marked(55, 30, "apnea") == [0, 1]
    assert marked(56, 30, "apnea") == [1]
    assert marked(100, 24, "hypopnea") == [1]
    assert marked(125, 30, "desaturation") == [1, 2]  # Its cause came first.


def test_airflow_that_weakens_beside_steady_belts_is_no_event():
    night = made_night(10, [(start, "hypopnea") for start in STARTS_S], ["resp_n"], hypopnea=0.3)
    assert len(find_events(night).events) == len(STARTS_S)
    belts = made_night(10, [], ["resp_c", "resp_a"]).channels
    assert find_events(replace(night, channels={**night.channels, **belts})).events == ()


def test_falls_that_keep_coming_count_although_the_belts_breathe_on():
    """Effort goes on in an obstructive hypopnea."""
    planned = [(start, "hypopnea") for start in range(600, 3000, 55)]
    flow = made_night(10, planned, ["resp_n"], hypopnea=0.4)
    belts = made_night(10, [], ["resp_c", "resp_a"]).channels
    events = find_events(replace(flow, channels={**flow.channels, **belts})).events
    assert len(events) == len(planned) - 3  # The fourth fall makes it a run.
