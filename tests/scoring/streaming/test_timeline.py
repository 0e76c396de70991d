"""Logs that the real writer makes on a computer whose clock is wrong, and the nights in them."""

import gzip
import json
import os
import subprocess
import sys
import time
from datetime import date, datetime, timedelta
from pathlib import Path

import pytest

from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.streaming import clock, log
from apnea_tf.scoring.streaming.nights import labelled_nights, read_nights

PROBABILITY = {"A": 0.9, "N": 0.1, "?": None}
ILL, WELL = "AAN" * 140, "N" * 420


class Pi:
    """Stands in for the kernel's clocks and files. Times are a day of March and a time."""

    def __init__(self, folder, monkeypatch):
        self.path, self.folder, self.boots = folder / "log.jsonl", folder, 0
        for name in ("_BOOT_ID", "_SYNCHRONIZED", "_HARDWARE_CLOCK"):
            monkeypatch.setattr(clock, name, folder / name)
        monkeypatch.setattr(clock, "_kernel_is_synchronized", lambda: False)
        monkeypatch.setattr(clock, "_now", lambda: self.now)
        monkeypatch.setattr(clock, "elapsed_s", lambda: self.uptime_s)
        monkeypatch.setattr(os, "fsync", lambda _: None)

    def boot(self, at, network=False):
        self.boots, self.uptime_s = self.boots + 1, 40.0
        (self.folder / "_BOOT_ID").write_text(f"{self.boots:08}-0000-4000\n")
        (self.folder / "_SYNCHRONIZED").unlink(missing_ok=True)
        self.set_clock(at, network)
        return self.start()

    def set_clock(self, at, network=True, zone="+01:00"):
        self.now = datetime.fromisoformat(f"2026-03-{at}{zone}")
        if network:
            (self.folder / "_SYNCHRONIZED").touch()
        return self

    def wait(self, minutes):
        self.now += timedelta(minutes=minutes)
        self.uptime_s += 60 * minutes
        return self

    def start(self):
        self.clock, self.start_s = clock.RunClock(), 0
        return self

    def score(self, labels):
        with log.open_log(self.path) as file:
            for label in labels:
                self.wait(1)
                minute = Minute(
                    self.start_s, PROBABILITY[label], label, "flat" if label == "?" else None
                )
                log.append(file, minute, self.clock.started(), self.clock.log_keys())
                self.start_s += 60
        return self

    def nights(self, **options):
        found = list(labelled_nights(self.path, **options))
        self.warnings = [" ".join(night.warnings) for *_, night in found]
        self.names = [night.name for *_, night in found]
        return [
            (label[8:], f"{night.recording.start:%dT%H:%M}", labels(night))
            for _, label, night in found
        ]


@pytest.fixture
def pi(tmp_path, monkeypatch):
    return Pi(tmp_path, monkeypatch)


def labels(night):
    return "".join(minute.label for minute in night.minutes)


def test_a_boot_under_a_stale_clock_is_a_night_of_its_own(pi, request):
    pi.boot("01T23:00", network=True).score(ILL)
    pi.boot("02T06:05").score(WELL)
    assert pi.nights() == [("01", "01T23:00", ILL), ("01-2", "02T06:05", WELL)]
    assert ["times may be wrong" in text for text in pi.warnings] == [False, True]
    assert pi.names[1] == "log.jsonl, night of 2026-03-01 (2), clock not set"
    assert pi.nights(last_only=True) == [("01-2", "02T06:05", WELL)]

    script = request.config.rootpath / "export/raspberry_pi/summarize.py"
    rows = subprocess.check_output([sys.executable, script, pi.path], text=True).splitlines()
    assert rows[1].split()[1:] == ["420", "0", "280", "40.0"] and "clock not set" in rows[2]


def test_a_clock_set_in_mid_night_corrects_the_minutes_before_and_the_runs_before(pi):
    pi.boot("01T23:00", network=True).score(ILL)
    pi.boot("02T06:05").score("A" * 60).wait(3).start().score("N" * 117)
    pi.set_clock("03T01:30").score("A" * 200)
    assert pi.nights()[1] == ("02", "02T22:30", "A" * 60 + "???" + "N" * 117 + "A" * 200)
    assert "clock" not in pi.warnings[1] + pi.names[1]


@pytest.mark.parametrize("network", [False, True])
def test_a_clock_far_ahead_moves_no_later_night(pi, network):
    pi.boot("31T23:00", network).score(ILL)
    pi.boot("02T23:00", network=True).score(WELL)
    pi.boot("03T23:00", network=True).score(ILL)
    assert pi.nights() == [
        ("31", "31T23:00", ILL),
        ("02", "02T23:00", WELL),
        ("03", "03T23:00", ILL),
    ]
    assert ["went back from 2026-04-01" in text for text in pi.warnings] == [False, True, False]


@pytest.mark.parametrize("network", [False, True])
def test_a_clock_far_ahead_that_is_set_back_gives_one_night(pi, network):
    pi.boot("31T09:00", network).score("A" * 60).start().score("N" * 60)
    pi.set_clock("02T01:00").score("A" * 60)
    assert pi.nights() == [("01", "01T23:00", "A" * 60 + "N" * 60 + "A" * 60)]


def test_a_power_cut_is_bridged_only_where_both_clocks_were_set(pi):
    pi.boot("01T23:00", network=True).score("A" * 100)
    pi.boot("02T00:17").score("NN").set_clock("02T00:47").score("NN")
    pi.boot("02T00:49").score("AA")
    pi.boot("02T01:00", network=True).score("N")
    assert [night[2] for night in pi.nights()] == ["A" * 100 + "?????NNNN", "AA", "N"]


def test_with_no_network_the_nights_are_found_without_noon(pi):
    broken = "A" * 100 + "?" * 60 + "A" * 300
    pi.boot("01T10:00").score(broken + "?" * 1000 + WELL).wait(900).start().score("N" * 90)
    pi.score("?" * 400)  # The strap has slipped.
    assert [night[2] for night in pi.nights()] == [broken, WELL, "N" * 90 + "?" * 400]


def test_a_paused_virtual_machine_keeps_its_earlier_nights(pi):
    pi.boot("01T23:00", network=True).score("A" * 5).set_clock("02T23:00").start().score("N")
    assert pi.nights() == [("01", "01T23:00", "AAAAA"), ("02", "02T23:00", "N")]


def test_a_run_of_days_follows_summer_time(pi):
    pi.boot("28T23:00", network=True).score("A" * 120)
    pi.set_clock("29T02:00", zone="+02:00").score("A" * 60 + "?" * 1200 + "N")
    assert [night[:2] for night in pi.nights()] == [("28", "28T23:00"), ("29", "29T23:00")]


@pytest.mark.parametrize(
    ("hardware_s", "is_set"), [(time.time(), True), (45, False)], ids=["set", "reset"]
)
def test_a_hardware_clock_counts_only_with_its_battery(pi, hardware_s, is_set):
    (pi.folder / "_HARDWARE_CLOCK").write_text(f"{hardware_s:.0f}\n")
    assert pi.boot("01T23:00").clock.log_keys()["clock_set"] is is_set


def test_the_last_night_is_not_the_afternoon_after_it(pi):
    pi.boot("01T23:00", network=True).score(ILL + "?" * 1020 + WELL + "?" * 500)
    assert pi.nights(last_only=True) == [("02", "02T23:00", WELL)]
    assert "goes on after this night" in pi.warnings[0]


def without_boots(path):
    """The log as earlier releases wrote it."""
    lines = map(json.loads, path.read_text().splitlines())
    new = {"boot", "uptime_s", "clock_set"}
    old = ({key: value for key, value in line.items() if key not in new} for line in lines)
    path.write_text("".join(json.dumps(line) + "\n" for line in old))


def test_in_an_old_log_two_whole_nights_are_parted_and_any_other_restart_is_warned_of(pi):
    pi.boot("01T23:00").score(ILL).boot("02T06:05").score(WELL)
    pi.boot("31T23:00").score(ILL)
    pi.boot("05T23:00").score("A" * 200).boot("06T02:20").score("N" * 200)
    without_boots(pi.path)
    assert [night[2] for night in pi.nights()] == [ILL, WELL, ILL, "A" * 200 + "N" * 200]
    assert "probably stopped" in pi.warnings[1] and "may be two nights" in pi.warnings[3]
    assert pi.nights()[3][:2] == ("05", "05T23:00")


def test_the_stale_log_of_the_last_release():
    path = Path(os.environ.get("APNEA_TF_DATA", ""), "failing-20ef85e/pi_stale_clock.jsonl.gz")
    if not path.exists():
        pytest.skip("needs APNEA_TF_DATA")
    first, second = (night for _, night in read_nights(path))
    assert len(first.minutes) == len(second.minutes) == 419
    assert first.summary.apnea_minutes_per_hour > 30 and second.summary.apnea_minutes_per_hour < 5
    assert any("date and times are wrong" in warning for warning in second.warnings)


def test_a_log_may_be_gzipped_or_a_pipe_and_may_grow_as_it_is_read(pi):
    pi.boot("01T23:00", network=True).score("AA").boot("02T23:00", network=True).score("N")
    nights = read_nights(pi.path)
    assert next(nights)[0] == date(2026, 3, 1)
    pi.boot("03T23:00").score("A")
    assert [labels(night) for _, night in nights] == ["N"]
    if os.name == "posix":
        read_end, write_end = os.pipe()
        os.write(write_end, gzip.compress(pi.path.read_bytes()))
        os.close(write_end)
        assert len(list(read_nights(Path(f"/dev/fd/{read_end}")))) == 3
        os.close(read_end)
