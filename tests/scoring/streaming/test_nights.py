"""`apnea-tf report`, and the nights that it finds in a log."""

import json
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from apnea_tf import Channel, InputError, Recording, score
from apnea_tf.cli import app
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.scoring.streaming.nights import read_nights
from apnea_tf.signals.beats import beat_times
from apnea_tf.signals.seconds import each_second

RELEASED = Path(__file__).parents[2] / "released" / "0.1.0" / "stream.jsonl"
PROBABILITY = {"A": 0.9, "N": 0.1, "?": None}


def run(started, labels):
    """Lines as 0.1.0 wrote them. `started` is a day of March and a time."""
    common = {"started": f"2026-03-{started}+01:00", "format_version": 1}
    return [
        json.dumps(
            {"start_s": 60 * i, "probability": PROBABILITY[label], "label": label}
            | ({"reason": "no signal"} if label == "?" else {})
            | common
        )
        + "\n"
        for i, label in enumerate(labels)
    ]


@pytest.fixture
def nights(tmp_path):
    def read(*runs):
        (path := tmp_path / "log.jsonl").write_text("".join(line for run in runs for line in run))
        return dict(read_nights(path))

    return read


def labels(night):
    return "".join(minute.label for minute in night.minutes)


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def test_a_released_log_gives_a_report(tmp_path):
    assert report(RELEASED, "--out", tmp_path).exit_code == 0
    stored = [json.loads(line) for line in RELEASED.read_text().splitlines()]
    night = json.loads((tmp_path / "stream-2026-12-23.json").read_text())
    for key in ("start_s", "probability", "label"):
        assert [minute[key] for minute in night["minutes"]] == [line[key] for line in stored]
    assert night["recording"]["start"] == "2026-12-24T05:30:08"
    assert "rhythm was not checked" in (tmp_path / "stream-2026-12-23.html").read_text()


def test_a_streamed_night_gets_the_summary_that_score_gives(cli, tmp_path):
    night = simulate_night(1, 90, wanted=["ecg", "spo2"])
    beats_s = np.round(beat_times(night), 3)
    spo2 = night.channels["spo2"]
    held = spo2.samples[(beats_s[:-1] * spo2.fs).astype(int)]
    text = "".join(f"{1000 * rr:.0f},{v}\n" for rr, v in zip(np.diff(beats_s), held, strict=True))
    path = tmp_path / "log.jsonl"
    assert cli("stream", "--columns", "rr,spo2", "--log", path, input=text).returncode == 0

    ((_, reported),) = read_nights(path)
    beats_s -= beats_s[0]
    seconds = Channel(held[np.searchsorted(beats_s, np.arange(beats_s[-1]), "right") - 1], 1.0)
    scored = score(Recording("night", beats_s[-1], {"spo2": seconds}, beats_s))
    ours, theirs = reported.to_dict()["summary"], scored.to_dict()["summary"]
    assert theirs["interval"] and theirs["oximetry"]["odi3"] > 5
    assert ours.pop("oximetry") == pytest.approx(theirs.pop("oximetry"), abs=1)
    assert ours == theirs
    assert reported.warnings == scored.warnings


def test_a_stream_without_a_heart_signal_keeps_its_sensors_for_the_report(cli, tmp_path):
    night, path = simulate_night(1, 30), tmp_path / "log.jsonl"
    belt = (30_000 + 50 * each_second(night.channels["resp_c"], "resp_c")).round(2)
    text = "\n".join(map(str, belt))
    assert (
        cli("stream", "--fs", 1, "--columns", "resp_c", "--log", path, input=text).returncode == 0
    )
    ((_, reported),) = read_nights(path)
    np.testing.assert_allclose(reported.recording.channels["resp_c"].samples, belt, atol=0.01)
    scored = score(Recording("night", 1800, {"resp_c": Channel(belt.astype(np.float32), 1.0)}))
    assert labels(reported) == labels(scored) and set(labels(scored)) >= {"A", "N"}


def test_an_irregular_rhythm_gets_no_reading_from_a_log_either(cli, tmp_path):
    intervals_ms = 800 * np.exp(np.random.default_rng(0).normal(0, 0.09, 6000))
    text, path = "\n".join(f"{ms:.0f}" for ms in intervals_ms), tmp_path / "log.jsonl"
    assert cli("stream", "--kind", "rr", "--log", path, input=text).returncode == 0
    ((_, night),) = read_nights(path)
    assert night.summary.scored_minutes > 60
    assert night.summary.reading is None and "rhythm" in night.no_reading_because


def test_each_night_is_its_own_and_a_restart_is_joined_by_the_clock(nights):
    found = nights(run("01T23:58:00", "AAA"), run("02T00:03:20", "NN"), run("02T22:00:00", "N"))
    assert {day: labels(night) for day, night in found.items()} == {
        date(2026, 3, 1): "AAA??NN",
        date(2026, 3, 2): "N",
    }
    assert found[date(2026, 3, 1)].minutes[3].reason == "not logged"


def test_a_clock_that_fell_behind_in_a_power_cut_loses_no_minute(nights):
    (night,) = nights(run("01T23:00:00", "A" * 50), run("01T23:17:00", "N" * 50)).values()
    assert labels(night) == "A" * 50 + "N" * 50
    assert any("clock was behind" in warning for warning in night.warnings)


def test_a_service_that_runs_for_days_gives_nights_without_the_days(nights):
    day = "N" * 8 * 60 + "?" * 16 * 60
    found = nights(run("01T23:00:00", day + day[: 9 * 60]))
    assert [labels(night) for night in found.values()] == [day[: 8 * 60], day[: 9 * 60]]
    assert found[date(2026, 3, 2)].recording.start == datetime(2026, 3, 2, 23)


def test_a_strap_that_slipped_for_most_of_the_night_gives_no_reading(nights):
    (night,) = nights(run("01T23:00:00", "A" * 90 + "?" * 400)).values()
    assert night.summary.recorded_minutes == 490 and night.summary.reading is None


def test_sleep_across_noon_is_one_night(nights):
    assert [len(night.minutes) for night in nights(run("01T08:00:00", "N" * 420)).values()] == [420]


@pytest.mark.parametrize(
    "damage",
    [
        "\0" * 40 + "\n",
        '{"start_s": 60, "prob\n',
        '{"start_s": 60, "format_version": 1}\n',
        '{"sta',
    ],
)
def test_a_damaged_or_torn_line_loses_only_its_minute(nights, damage):
    lines = run("01T23:00:00", "ANNAN")
    lines[1], lines[4] = damage, lines[4][:30]
    (night,) = nights(lines).values()
    assert labels(night) == "A?NA"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "No such file"),
        ("", "holds no minute"),
        ("812\n790\n", "use `apnea-tf score`"),
        ('{"start_s": 0, "format_version": 2}\n', "newer apnea-tf"),
    ],
)
def test_what_is_no_log_is_refused(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match=cause):
        report(tmp_path / "log", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_model_of_ones_own_is_named_and_checked(cli, make_bundle, tmp_path):
    mine, path = make_bundle("mine"), tmp_path / "log.jsonl"
    cli("stream", "--kind", "rr", "--model", mine.folder, "--log", path, input="1000\n" * 200)
    assert "Model mine " in report(path).stdout
    assert next(read_nights(path, mine))[1].bundle is mine
    with pytest.raises(InputError, match="was scored by mine"):
        report(path, "--model", "beat_tcn")
