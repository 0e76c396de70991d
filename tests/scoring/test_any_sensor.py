"""Any set of sensors, with networks whose logits are known."""

import json
import re
from dataclasses import asdict, replace
from itertools import combinations

import numpy as np
import pytest
from scipy.special import expit

from apnea_tf import Channel, InputError, Recording, score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.reports.night.page import render
from apnea_tf.reports.night.words import summary_lines
from apnea_tf.scoring.evidence import source_logits
from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.pipeline import night_from_minutes
from apnea_tf.scoring.streaming.minutes import IntervalStream, SampleStream

LOGITS = {"beats": 1.0, "spo2": -0.25, "resp": -1.5}
SOURCE = {"beats": "beats", "spo2": "spo2", "resp_a": "resp", "resp_c": "resp", "resp_n": "resp"}
SUBSETS = [some for count in range(1, 6) for some in combinations(SOURCE, count)]


def worn(names, minutes=20):
    night = simulate_night(3, minutes, wanted=set(names) - {"beats"})
    beats_s = night.beat_times_s if "beats" in names else None
    return replace(night, beat_times_s=beats_s, origin="real")


def spoil(recording, name, first, stop, value):
    channel = recording.channels[name]
    channel.samples[round(60 * first * channel.fs) : round(60 * stop * channel.fs)] = value


def test_every_set_of_sensors_is_scored_by_its_own_row(make_blend):
    bundle = make_blend(**LOGITS)
    for names in SUBSETS:
        sources = tuple(dict.fromkeys(SOURCE[name] for name in names))
        probability = round(expit(sum(LOGITS[source] for source in sources)), 4)
        minutes = score(worn(names, 4), bundle).minutes
        assert {(m.sources, m.probability) for m in minutes} == {(sources, probability)}, names


def test_a_minute_is_unusable_only_where_no_source_worked(make_blend):
    recording = worn(["beats", "spo2"], 10)
    beats_s = recording.beat_times_s
    recording = replace(recording, beat_times_s=beats_s[(beats_s < 120) | (beats_s > 300)])
    spoil(recording, "spo2", 4, 7, np.nan)
    bundle = make_blend(**LOGITS)
    night = score(recording, bundle)
    assert "".join(minute.label for minute in night.minutes) == "AANN?AAAAA"
    assert [m.sources for m in night.minutes[3:6]] == [("spo2",), (), ("beats",)]
    assert night.to_dict()["signals"]["spo2"] == {
        "working_minutes": 7,
        "left_out": {"no signal": 3},
    }
    logits = source_logits(recording, bundle)
    assert np.flatnonzero(np.isnan(logits["spo2"])).tolist() == [4, 5, 6]
    assert (logits["beats"][0], np.isnan(logits["resp"]).all()) == (1, True)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("spo2", 0, "SpO2 was left out for the whole recording (impossible values"),
        ("spo2", 127, "SpO2 was left out for the whole recording (impossible values"),
        ("spo2", 0.96, "SpO2 was left out for the whole recording (wrong unit"),
        ("spo2", 97, "SpO2 was left out for the whole recording (flat"),
        ("spo2", np.inf, "SpO2 was left out for the whole recording (impossible values"),
        ("resp_c", 0, "chest belt was left out for the whole recording (flat"),
        ("resp_n", np.nan, "airflow was left out for the whole recording (no signal"),
        ("resp_a", "noise", "abdominal belt was left out for the whole recording (noise"),
    ],
)
def test_a_bad_channel_is_named_and_left_out(make_blend, name, value, words):
    bundle, recording = make_blend(sway=1), worn(["beats", name])
    noise = np.random.default_rng(0).normal(size=len(recording.channels[name].samples))
    spoil(recording, name, 0, 20, noise if value == "noise" else value)
    night = score(recording, bundle)
    assert night.minutes == score(worn(["beats"]), bundle).minutes
    assert any(words in warning for warning in night.warnings)
    assert night.summary.oximetry is None

    alone = score(replace(recording, beat_times_s=None), bundle)
    figures = asdict(alone.summary) | {"event_minutes": 0}  # The first few are taken on trust.
    assert [value for value in figures.values() if value] == [20]
    assert "No result" in render(alone)


def test_a_pulse_read_for_spo2_gives_no_verdict(make_blend):
    pulse = Channel(np.float32(np.rint(60 + 4 * np.sin(np.arange(3600) / 9))), 1)
    night = score(Recording("ring", 3600, {"spo2": pulse}), make_blend())
    assert (night.summary.scored_minutes, night.summary.oximetry) == (0, None)
    assert any("typical SpO2 is 60%" in warning for warning in night.warnings)


@pytest.mark.parametrize("seconds", [0, 1, 59, 61, 5000])
@pytest.mark.parametrize("fs", [0.25, 12.5])
def test_a_sensor_may_be_shorter_or_longer_than_the_recording(make_blend, seconds, fs):
    values = (95 + np.sin(np.arange(int(seconds * fs)) / 50)).tolist()
    channels = dict.fromkeys(("spo2", "resp_a"), Channel(values, fs))
    night = score(replace(worn(["beats"], 6), channels=channels), make_blend())
    assert night.summary.scored_minutes == 6
    assert ("spo2" in night.minutes[3].sources) == (seconds == 5000)
    assert not re.search(r"[ \"]nan\b|,nan", render(night))


def test_a_slack_belt_spoils_the_breathing_only_until_it_is_masked(make_blend):
    recording = worn(["resp_c", "resp_n"])
    belt = recording.channels["resp_c"]
    spoil(
        recording, "resp_c", 10, 20, np.random.default_rng(0).normal(0, 0.01, round(600 * belt.fs))
    )
    night = score(recording, make_blend())
    unusable = [m.start_s // 60 for m in night.minutes if m.reason == "slack"]
    assert {10, 11} <= set(unusable) <= set(range(8, 13))
    assert night.summary.scored_minutes == 20 - len(unusable)


@pytest.mark.parametrize(("fs", "words"), [(100, "heartbeats were left out"), (10, "too low")])
def test_the_other_sensors_score_beside_a_useless_ecg(make_blend, fs, words):
    recording = worn(["spo2"], 4)
    channels = {**recording.channels, "ecg": Channel(np.zeros(240 * fs, np.float32), fs)}
    night = score(replace(recording, channels=channels), make_blend())
    assert {minute.sources for minute in night.minutes} == {("spo2",)}
    assert any(words in warning for warning in night.warnings)


def test_a_paced_heart_is_left_out_and_the_oximeter_gives_the_reading(make_blend):
    recording = replace(worn(["spo2"], 60), beat_times_s=np.arange(0.1, 3600, 0.9))
    night = score(recording, make_blend(beats=-9))
    assert night.summary.reading == "many"
    assert any("pacemaker" in text and "left out" in text for text in night.warnings)


@pytest.mark.parametrize("sensors", [["resp_c"], ["spo2"], ["resp_c", "spo2"]])
def test_calm_sensors_against_a_troubled_heart_give_no_reading(make_blend, sensors):
    night = worn(["beats", *sensors], 70)
    second = np.arange(night.duration_s)
    calm = {"resp_c": np.sin(second * 1.4), "spo2": 96 + second // 20 % 2}
    night = replace(night, channels={n: Channel(np.float32(calm[n]), 1) for n in sensors})
    troubled = score(night, make_blend(beats=1, spo2=-3, resp=-3))
    assert troubled.no_reading_because == "the signals disagree"
    assert "The heartbeats: 60 apnea minutes an hour" in troubled.disagreement
    assert troubled.summary.estimated_ahi is None
    assert score(night, make_blend(beats=-1, spo2=-3, resp=-3)).summary.reading == "few"


def test_the_ahi_comes_from_the_events_while_they_were_counted_and_else_from_the_minutes(
    make_blend,
):
    def summary(minutes_off):
        recording = worn(["beats", "spo2"], 80)
        spoil(recording, "spo2", 0, minutes_off, np.nan)
        return score(recording, make_blend()).summary

    counted = summary(10)
    assert counted.from_events and counted.estimated_ahi.value == counted.events_per_hour
    # Every minute is apnea, so the root is 1 + 0.5 * sqrt(60) = 4.873.
    assert asdict(summary(50).estimated_ahi) == {
        "value": 23.7,
        "low": 11.4,
        "high": 40.6,
        "level": 0.9,
        "severity": "moderate",
    }


def test_a_strap_s_gaps_are_measured_and_explained(make_blend):
    recording = worn(["beats"], 66)
    beats_s = recording.beat_times_s
    night = score(replace(recording, beat_times_s=beats_s[beats_s % 33 > 7]), make_blend(-2))
    (warning,) = (text for text in night.warnings if "missing" in text)
    assert "24% of the recording, in gaps of typically 8 s" in warning
    assert "tighten the strap" in warning
    hopeless = score(replace(recording, beat_times_s=beats_s[beats_s % 33 > 27]), make_blend())
    assert hopeless.summary.scored_minutes == 0
    assert "tighten the strap" in hopeless.warnings[1]


def test_a_named_model_does_not_score_where_its_sensor_is_off(make_bundle):
    recording = worn(["beats", "spo2"], 6)
    spoil(recording, "spo2", 2, 4, np.nan)
    night = score(recording, make_bundle(sensors=("spo2",)))
    assert [m.reason for m in night.minutes] == [None, None, "no signal", "no signal", None, None]
    with pytest.raises(InputError, match="needs an ECG or beat times, but the file has SpO2"):
        score(worn(["spo2"], 2), make_bundle(sensors=("spo2",)))


def faulty_rows(names, fs):
    """An hour at `fs`, in which each sensor fails in its own way."""
    recording = worn(names, 60)
    clock = np.arange(3600 * fs) / fs
    channels = {
        name: Channel(channel.samples[(clock * channel.fs + 1e-6).astype(int)], fs)
        for name, channel in recording.channels.items()
    }
    recording = replace(recording, channels=channels)
    noise = np.random.default_rng(0).normal(0, 0.01, 600 * fs)
    for name, *fault in [
        ("spo2", 3, 5.5, 127),
        ("spo2", 20, 52, 91),
        ("resp_c", 12, 22, noise),
        ("resp_n", 40, 41, 0),
    ]:
        if name in channels:
            spoil(recording, name, *fault)
    return recording, np.stack([channel.samples for channel in channels.values()], axis=1)


@pytest.mark.parametrize(
    ("names", "fs"), [(["spo2"], 1), (["resp_c"], 25), (["ecg", "spo2", "resp_c", "resp_n"], 100)]
)
def test_a_stream_gives_the_minutes_of_a_file(make_blend, names, fs):
    bundle, (recording, rows) = make_blend(0, 0, 0, sway=2), faulty_rows(names, fs)
    stream = SampleStream(bundle, fs, list(recording.channels))
    ours, theirs = stream.push(rows) + stream.finish(), score(recording, bundle).minutes
    assert [(m.reason, m.sources) for m in ours] == [(m.reason, m.sources) for m in theirs]
    assert len({m.sources for m in ours}) > 1
    ours, theirs = (np.array([m.probability for m in side], float) for side in (ours, theirs))
    assert np.nanstd(theirs) > 0.02
    np.testing.assert_allclose(ours, theirs, atol=2e-3)
    assert any("is left out" in warning for warning in stream.take_warnings())


def test_a_strap_and_a_ring_stream_and_what_is_kept_gives_the_night_again(make_blend):
    bundle, recording = make_blend(), worn(["beats", "spo2"], 70)
    beats_s = recording.beat_times_s - recording.beat_times_s[0]
    held = recording.channels["spo2"].samples[beats_s[1:].astype(int)]
    stream = IntervalStream(bundle, 1.0, ("spo2", "rr"), keep_signals=True)
    minutes = stream.push(np.column_stack([held, np.diff(beats_s)])) + stream.finish()
    assert {minute.sources for minute in minutes} == {("beats", "spo2")}

    beats, sensors = zip(*map(stream.take_signals, minutes), strict=True)
    kept_s, percent = np.concatenate(beats), np.concatenate([own["spo2"] for own in sensors])
    np.testing.assert_allclose(kept_s, beats_s[: len(kept_s)])
    logged = [Minute.from_dict(json.loads(json.dumps(minute.to_dict()))) for minute in minutes]
    kept = Recording("log", len(percent), {"spo2": Channel(np.float32(percent), 1)}, kept_s)
    ours, theirs = night_from_minutes("log", logged, kept, bundle).summary, score(recording, bundle)
    assert ours == score(kept, bundle).summary
    assert ours.oximetry.odi4 == pytest.approx(theirs.summary.oximetry.odi4, rel=0.1)


def test_bare_minutes_of_an_unknown_model_give_a_page():
    minutes = [Minute(60 * index, 0.9, "A") for index in range(60)]
    night = night_from_minutes("log", minutes, Recording("log", 3600), None)
    assert (night.summary.reading, night.summary.interval) == ("many", None)
    assert night.to_dict()["model"] is None
    assert "does not say which model" in render(night)
    assert "Model: not recorded" in summary_lines(night)
