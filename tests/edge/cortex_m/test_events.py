"""The chip's events and summary against the desktop's."""

import gzip
import json
from dataclasses import replace

import numpy as np
import pytest

from apnea_tf import Channel, score
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.cortex_m.build import SANITIZERS, build_host, build_image
from apnea_tf.edge.cortex_m.harness import play
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from apnea_tf.scoring.streaming.device import device_lines
from apnea_tf.scoring.streaming.nights import labelled_nights

SENSORS = ("spo2", "resp_a", "resp_c", "resp_n")


@pytest.fixture(scope="module")
def bundle():
    return load_bundle(DEFAULT_BUNDLE)


def troubled_night(names, seed=3):
    """Each sensor is lost for a while, and the airflow is nasal pressure."""
    night = simulate_night(seed, 90, wanted=set(names))
    for index, channel in enumerate(night.channels.values()):
        channel.samples[int(channel.fs * (1500 + 200 * index)) :][: int(channel.fs * 700)] = np.nan
    channels = {name: replace(own, label="Pressure") for name, own in night.channels.items()}
    return replace(night, channels=channels, origin="real")


def device_night(path):
    ((*_, night),) = labelled_nights(path)
    return night


def assert_same(run, night, events_apart=0):
    assert len(set(run.events) ^ set(night.events)) <= events_apart
    assert run.totals.oximetry() == night.summary.oximetry
    assert run.totals.event_s == night.findings.usable.sum()
    assert run.totals.events == len(run.events)
    assert sum(a.label != b.label for a, b in zip(run.minutes, night.minutes, strict=True)) <= 1


@pytest.mark.parametrize(
    ("names", "flags"),
    [
        (SENSORS, SANITIZERS),
        (SENSORS, ["-Os"]),
        (SENSORS, ["-Ofast"]),
        (["spo2"], SANITIZERS),
        (["resp_n"], SANITIZERS),
        (["spo2", "resp_c"], SANITIZERS),
    ],
)
def test_the_chip_counts_the_events_that_the_desktop_does(bundle, tmp_path, names, flags):
    recording = replace(troubled_night(names), beat_times_s=None)
    night = score(recording, bundle)
    assert len(night.events) > 15
    assert_same(play(build_host(bundle, tmp_path, flags, names), recording), night)


@pytest.mark.parametrize("level", ["-Os", "-Ofast"])
def test_the_flags_of_arduino_cores_change_no_event(toolchain, bundle, tmp_path, level):
    recording = replace(troubled_night(SENSORS), beat_times_s=None)
    image = build_image(bundle, tmp_path, SENSORS, [level])
    assert_same(play(image, recording), score(recording, bundle))


def test_real_nights_give_the_same_events(bundle, tmp_path, real_data):
    program = build_host(bundle, tmp_path)
    records = [r for r in open_cohort("apnea-ecg", real_data) if "resp_n" in r.channels]
    for record in records:
        recording = record.load(set(SENSORS))
        assert_same(play(program, recording), score(recording, bundle), events_apart=2)


@pytest.fixture(scope="module")
def program(bundle, tmp_path_factory):
    return build_host(bundle, tmp_path_factory.mktemp("host"))


def printed(program, recording):
    run = play(program, recording)
    lines = device_lines(program.plan.bundle, run.minutes, run.heart_apnea, run.events, run.totals)
    return [json.dumps(line) + "\r\n" for line in lines]


def test_a_printout_gives_the_night_of_score(program, tmp_path):
    recording, path = troubled_night(SENSORS), tmp_path / "night.txt"
    lines, expected = printed(program, recording), score(recording)
    # A serial monitor stamps each line, and the night was asked for twice.
    path.write_text("".join(f"07:12:01.250 -> {line}" for line in lines[:40] + lines), "utf-16")
    night = device_night(path)
    assert night.events == expected.events
    assert night.summary.estimated_ahi == expected.summary.estimated_ahi
    assert night.summary.oximetry == expected.summary.oximetry

    for damaged in (lines[:-1], lines[::2] + lines[-1:]):
        path.write_text("".join(damaged))
        assert device_night(path).summary.reading is None


def test_a_printout_may_be_gzipped_or_come_through_a_pipe(program, cli, tmp_path):
    night = replace(troubled_night(["spo2"]), beat_times_s=None)
    text, packed = "".join(printed(program, night)), tmp_path / "board.txt.gz"
    packed.write_bytes(gzip.compress(text.encode()))
    for source, name in ((packed, "board"), ("/dev/stdin", "stdin")):
        done = cli("report", source, "--out", tmp_path, input=text)
        events = json.loads((tmp_path / f"{name}-night.json").read_text())["events"]
        assert len(events) == len(score(night).events) > 0
        assert "keeps no signals" in done.stdout and "heart rhythm" not in done.stdout


def test_the_heart_contradicts_a_stuck_oximeter_in_a_printout_too(program, tmp_path):
    night = simulate_night(3, 90, wanted=())
    stuck = Channel(np.float32(96 + np.arange(5400) // 40 % 2), 1)
    path = tmp_path / "night.txt"
    path.write_text("".join(printed(program, replace(night, channels={"spo2": stuck}))))
    assert device_night(path).no_reading_because == "the signals disagree"
