"""A file, a stream and its log get one verdict, whatever goes wrong with the sensors."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from apnea_tf import Channel, Recording, score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from apnea_tf.scoring.streaming import log
from apnea_tf.scoring.streaming.minutes import IntervalStream
from apnea_tf.scoring.streaming.nights import read_nights

MINUTES = 75
SENSORS = ("spo2", "resp_n", "resp_c")


def by_second(seed):
    night = simulate_night(seed, MINUTES + 1, wanted=set(SENSORS))
    seconds = np.arange(60 * MINUTES + 30)
    values = {n: c.samples[(seconds * c.fs).astype(int)] for n, c in night.channels.items()}
    beats_s = np.round(night.beat_times_s - night.beat_times_s[0], 3)
    return beats_s[beats_s < len(seconds) - 1], {n: np.round(x, 3) for n, x in values.items()}


def both_ways(beats_s, values, folder):
    """The night by `score`, by `report`, and the stream's own minutes and events."""
    bundle, names = load_bundle(DEFAULT_BUNDLE), list(values)
    held = np.float32([values[name][beats_s[:-1].astype(int)] for name in names])
    stream = IntervalStream(bundle, 1.0, ["rr", *names], keep_signals=True)
    live = stream.push(np.column_stack([np.diff(beats_s), *held])) + stream.finish()
    with log.open_log(folder / "log.jsonl") as file:
        for minute in live:
            faults = stream.take_faults(minute)
            more = log.report_keys(minute, bundle, *stream.take_signals(minute), faults)
            log.append(file, minute, datetime(2031, 3, 14, 23, tzinfo=UTC), more)
    ((_, reported),) = read_nights(folder / "log.jsonl")

    # The file holds what the stream was sent: each value lasts for its interval.
    times_s = np.r_[0, np.cumsum(np.diff(beats_s))]
    at = np.searchsorted(times_s, np.arange(times_s[-1]), "right") - 1
    channels = {name: Channel(own[at], 1.0) for name, own in zip(names, held, strict=True)}
    return score(Recording("file", times_s[-1], channels, times_s)), reported, live, stream


def verdict(night):
    minutes = [(minute.label, minute.reason, minute.sources) for minute in night.minutes]
    return night.summary, night.no_reading_because, night.warnings, night.events, minutes


def paced(beats_s):
    return np.arange(0, beats_s[-1], 0.857).round(3)


def pulse_of(beats_s, count):
    each = np.interp(np.arange(count), beats_s[1:], 60 / np.diff(beats_s))
    return np.round(np.convolve(np.pad(each, 4, "edge"), np.ones(9) / 9, "valid"))


@pytest.mark.parametrize("seed", range(10))
def test_random_faults_give_the_same_night_from_a_file_and_from_a_log(seed, tmp_path):
    rng = np.random.default_rng(seed)
    beats_s, values = by_second(seed)
    worn = rng.choice(SENSORS, rng.integers(1, 4), replace=False).tolist()
    values = {name: values[name] for name in SENSORS if name in worn}
    for name, own in values.items():
        first = rng.integers(len(own)) * rng.integers(2)
        span = slice(first, first + rng.integers(120, 2 * len(own)))
        own[span] = {
            "lost": np.nan,
            "frozen": own[first],
            "zero": 0,
            "noise": np.round(own[first] + 0.01 * rng.normal(size=len(own[span])), 3),
            "pulse": pulse_of(beats_s, len(own))[span] if name == "spo2" else own[span],
            "none": own[span],
        }[rng.choice(["lost", "frozen", "zero", "noise", "pulse", "none"])]
    beats_s = paced(beats_s) if rng.random() < 0.25 else beats_s
    scored, reported, *_ = both_ways(beats_s, values, tmp_path)
    assert verdict(reported) == verdict(scored)


def test_the_stream_gives_the_events_and_minutes_of_a_file(tmp_path):
    scored, _, live, stream = both_ways(*by_second(3), tmp_path)
    assert len(scored.events) > 10
    assert tuple(stream.take_events()) == scored.events
    assert [minute.label for minute in live] == [minute.label for minute in scored.minutes]


def test_a_paced_heart_is_left_out_of_a_stream_as_it_is_of_a_file(tmp_path):
    beats_s, values = by_second(3)
    scored, reported, live, _ = both_ways(paced(beats_s), {"spo2": values["spo2"]}, tmp_path)
    assert {minute.sources for minute in scored.minutes} == {("spo2",)}
    assert scored.summary.reading == "many" and verdict(reported) == verdict(scored)
    assert live[30:] == list(scored.minutes[30:])


def test_an_oximeter_that_is_all_but_frozen_does_not_make_a_troubled_night_few(tmp_path):
    beats_s, values = by_second(3)
    frozen = 96.0 + np.arange(len(values["spo2"])) // 40 % 2
    scored, reported, *_ = both_ways(beats_s, {"spo2": frozen}, tmp_path)
    assert scored.no_reading_because == reported.no_reading_because == "the signals disagree"
    assert "the oximeter may have been stuck" in reported.disagreement


def test_steady_airflow_does_not_outvote_the_oximeter():
    _, values = by_second(3)
    flow = np.sin(1.5 * np.arange(len(values["spo2"])), dtype=np.float32)
    channels = {"spo2": Channel(values["spo2"], 1), "resp_n": Channel(flow, 1)}
    night = score(Recording("blower", len(flow), channels))
    assert night.summary.reading != "few"
    assert night.summary.apnea_minutes > len(night.events) / 2
    assert night.disagreement.startswith("The sensors disagree. The SpO2:")
    assert "Look at the breathing" in night.disagreement


def test_a_pulse_under_the_heading_of_spo2_is_left_out_and_named():
    beats_s, values = by_second(3)
    pulse = np.float32(pulse_of(beats_s, len(values["spo2"])) + 10)
    night = Recording("swapped", len(pulse), {"spo2": Channel(pulse, 1)})
    alone = score(night)
    assert alone.summary.reading is None and alone.summary.oximetry is None
    assert any("--channel spo2=NAME" in warning for warning in alone.warnings)

    real = {"spo2": Channel(pulse - 10, 1)}
    beside = score(replace(night, channels=real, beat_times_s=beats_s))
    assert {minute.sources for minute in beside.minutes} == {("beats",)}
    assert beside.summary.reading and beside.events == ()


@pytest.mark.parametrize(
    ("every_s", "length_s", "sign"),
    [
        (50, 18, "minutes an hour look like apnea to the model"),
        (80, 14, "dipping by 2 points, 14 times an hour"),
        (250, 14, None),
    ],
)
def test_shallow_dips_bar_a_normal_reading_if_they_keep_coming(every_s, length_s, sign):
    seconds = np.arange(4 * 3600) % 3600
    dipping = (seconds % every_s < length_s) & (seconds < 14 * every_s)
    spo2 = Channel(np.float32(96 - 2 * dipping + (seconds % 500 == 130)), 1)
    night = score(Recording("shallow", len(seconds), {"spo2": spo2}))
    assert night.events == ()
    if sign:
        assert night.summary.reading is None and sign in night.warnings[0]
    else:
        assert night.summary.reading == "few"
