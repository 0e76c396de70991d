"""`apnea-tf score FOLDER`, on files as a ring and a strap write them."""

import csv
import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from apnea_tf import score
from apnea_tf.datasets.simulate import simulate_night

BEDTIME = datetime(2031, 3, 1, 23, 10)


def write_ring(path, start, percent, pulse=None, mode="w"):
    pulse = np.full(len(percent), 60) if pulse is None else pulse
    rows = (
        f"{start + timedelta(seconds=at):%Y-%m-%d %H:%M:%S},{percent[at]:.0f},{pulse[at]:.0f}\n"
        for at in range(0, len(percent), 2)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open(mode) as file:
        file.write(("Time,SpO2,Pulse Rate\n" if mode == "w" else "") + "".join(rows))


def write_strap(path, start, beats_s):
    rows = (
        f"{start + timedelta(seconds=at):%Y-%m-%dT%H:%M:%S.%f};{1000 * rr:.0f}\n"
        for at, rr in zip(beats_s[1:], np.diff(beats_s), strict=True)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("Phone timestamp;RR-interval [ms]\n" + "".join(rows))


def dips(per_hour, minutes=80):
    second = np.arange(60 * minutes)
    depth = np.interp(second % (3600 / per_hour), [30, 50, 55, 70], [0, 6, 6, 0])
    return 96 - depth + second // 170 % 2


def table(out):
    return list(csv.DictReader((out / "nights.csv").open()))


def test_a_fortnight_of_ring_and_strap_gives_fourteen_rows_and_a_trend(cli, tmp_path):
    folder, out = tmp_path / "nights", tmp_path / "nights" / "out"
    beats_s = simulate_night(1, 80, wanted=()).beat_times_s
    rates = [30] * 7 + [12] * 7
    for day, rate in enumerate(rates):
        start = BEDTIME + timedelta(days=day, hours=2 * (day % 2))  # Some begin after midnight.
        write_strap(folder / "strap" / f"{99 - day}.txt", start, beats_s)
        if day == 4:
            write_ring(folder / "ring" / "4a.csv", start, dips(rate, 36))
            write_ring(folder / "ring" / "4b.csv", start + timedelta(minutes=44), dips(rate, 36))
        else:
            write_ring(folder / "ring" / f"{day}.csv", start, dips(rate))
    (folder / "notes.txt").write_text("Bought a new pillow.\n")

    for _ in range(2):  # The second run finds the first one's outputs in the folder.
        result = cli("score", folder, "--out", out, "--compare-at", "2031-03-08")
        assert result.returncode == 0, result.stderr
        assert [line[:17] for line in result.stdout.splitlines() if "Skip" in line] == [
            "Skipped notes.txt"
        ]
    rows = table(out)
    assert [row["date"] for row in rows] == [f"2031-03-{day:02}" for day in range(1, 15)]
    assert [float(row["ahi"]) for row in rows] == pytest.approx(rates, abs=1)
    assert {row["sensors"] for row in rows} == {"SpO2 + heartbeats"}
    assert all((out / row["page"]).is_file() for row in rows)
    assert "ring/4a.csv" in rows[4]["recording"] and "ring/4b.csv" in rows[4]["recording"]
    in_parts = json.loads((out / "2031-03-05.json").read_text())
    assert in_parts["signals"]["spo2"]["working_minutes"] == 72
    assert "Trend of 14 nights" in (out / "index.html").read_text()
    assert "-18" in result.stdout.replace("\N{MINUS SIGN}", "-")


def test_a_file_of_many_nights_is_split_and_naps_and_undated_files_stand_alone(cli, tmp_path):
    folder = tmp_path / "nights"
    for day, rate in enumerate([10, 20, 30]):
        write_ring(
            folder / "all.csv", BEDTIME + timedelta(days=day), dips(rate), None, "wa"[day > 0]
        )
    write_ring(folder / "nap.csv", BEDTIME - timedelta(hours=9), dips(40, 65))
    np.savetxt(
        folder / "rr.txt", 1000 * np.diff(simulate_night(1, 70, wanted=()).beat_times_s), "%d"
    )
    assert cli("score", folder, "--out", tmp_path / "out").returncode == 0
    rows = table(tmp_path / "out")
    assert [(row["date"], row["page"]) for row in rows] == [
        *((f"2031-03-0{day}", f"2031-03-0{day}.html") for day in (1, 2, 3)),
        ("", "nap.html"),
        ("", "rr.html"),
    ]
    assert [float(row["ahi"]) for row in rows[:4]] == pytest.approx([10, 20, 30, 40], abs=1)


def test_a_date_in_either_order_is_settled_by_the_other_files_or_by_its_name(cli, tmp_path):
    def write(name, start):
        times = (start + timedelta(seconds=at) for at in range(0, 4800, 4))
        rows = (
            f"{at:%H:%M:%S %d/%m/%Y},{value:.0f}\n"
            for at, value in zip(times, dips(20)[::4], strict=True)
        )
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("Time,Oxygen Level\n" + "".join(rows))

    write("a/across-midnight.csv", datetime(2031, 3, 5, 23, 30))
    write("a/late.csv", datetime(2031, 3, 8, 0, 30))
    write("b/O2Ring_20310308003000.csv", datetime(2031, 3, 8, 0, 30))
    write("b/unknown.csv", datetime(2031, 3, 9, 0, 30))
    for name, dates in {"a": ["2031-03-05", "2031-03-07"], "b": ["2031-03-07", ""]}.items():
        printed = cli("score", tmp_path / name, "--out", tmp_path / f"{name}-out").stdout
        assert [row["date"] for row in table(tmp_path / f"{name}-out")] == dates
    assert "unknown.csv is not in the trend, as its date could be day first" in printed


def test_two_rings_in_one_night_are_scored_apart_with_no_trend(cli, tmp_path):
    write_ring(tmp_path / "in" / "ann" / "night.csv", BEDTIME, dips(10))
    write_ring(tmp_path / "in" / "bob" / "night.csv", BEDTIME, dips(30))
    result = cli("score", tmp_path / "in", "--out", tmp_path / "out")
    assert result.returncode == 0 and "can't be one person's" in result.stdout
    assert [row["page"] for row in table(tmp_path / "out")] == ["ann-night.html", "bob-night.html"]
    assert not (tmp_path / "out" / "index.html").exists()


def test_a_folder_with_nothing_to_score_and_a_comparison_of_one_file_are_refused(cli, tmp_path):
    empty = cli("score", tmp_path)
    assert (empty.returncode, empty.stderr.count("\n")) == (2, 1)
    assert "holds no recording" in empty.stderr
    assert "FOLDER" in cli("score", "night.csv", "--compare-at", "2031-03-08").stderr


@pytest.mark.parametrize(
    ("ahead_min", "words"), [(60, "60 min ahead of"), (-7, "7 min behind"), (0, "")]
)
def test_clocks_that_are_apart_are_named_and_the_strap_is_not_blamed(tmp_path, ahead_min, words):
    night = simulate_night(3, 200, wanted={"spo2"})
    beats_s, percent = night.beat_times_s, night.channels["spo2"].samples
    pulse = np.interp(np.arange(len(percent)) - 4, beats_s[1:], 60 / np.diff(beats_s))
    write_ring(tmp_path / "ring.csv", BEDTIME + timedelta(minutes=ahead_min), percent, pulse)
    write_strap(tmp_path / "strap.txt", BEDTIME, beats_s)
    warnings = " ".join(score(tmp_path / "ring.csv", with_files=[tmp_path / "strap.txt"]).warnings)
    assert (f"ring.csv seems {words} that of strap.txt" in warnings) == bool(words)
    assert ("clock of" in warnings) == bool(words) and "electrodes" not in warnings


def test_dips_are_laid_over_the_apneas_of_another_device(tmp_path):
    night = simulate_night(3, 200, wanted={"spo2", "resp_n"})
    flow = night.channels["resp_n"]
    times = (BEDTIME + timedelta(seconds=at / flow.fs) for at in range(len(flow.samples)))
    rows = (
        f"{time.isoformat()},{value:.3f}\n" for time, value in zip(times, flow.samples, strict=True)
    )
    (tmp_path / "flow.csv").write_text("Time,Flow\n" + "".join(rows))
    write_ring(
        tmp_path / "ring.csv", BEDTIME + timedelta(minutes=30), night.channels["spo2"].samples
    )
    warnings = " ".join(score(tmp_path / "ring.csv", with_files=[tmp_path / "flow.csv"]).warnings)
    assert "ring.csv seems 30 min ahead of that of flow.csv" in warnings


@pytest.mark.parametrize("form", ["%T Mär %d %Y", "%Y年%m月%d日 %T", "%T"])
def test_a_name_dates_a_file_if_it_has_the_same_time(cli, tmp_path, form):
    times = (BEDTIME + timedelta(seconds=at) for at in range(0, 4800, 4))
    rows = (f"{at:{form}},{value:.0f}\n" for at, value in zip(times, dips(20)[::4], strict=True))
    text = "Zeit,SpO2\n" + "".join(rows)
    for name in ("O2Ring 2077_20310301231000.csv", "exported 2031-03-09 08.15.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
    cli("score", tmp_path, "--out", tmp_path / "out")
    assert [row["start"] for row in table(tmp_path / "out")] == ["2031-03-01T23:10:00", ""]


def test_a_night_that_was_exported_twice_counts_once(cli, tmp_path):
    for name, day in {"a.csv": 0, "b.csv": 1, "backup/a (1).csv": 0}.items():
        write_ring(tmp_path / name, BEDTIME + timedelta(days=day), dips(20))
    printed = cli("score", tmp_path, "--out", tmp_path / "out").stdout
    assert "Skipped backup/a (1).csv: is a copy" in printed
    nights = [(row["date"], row["recording"]) for row in table(tmp_path / "out")]
    assert nights == [("2031-03-01", "a.csv"), ("2031-03-02", "b.csv")]


def test_files_that_are_skipped_for_one_reason_share_a_line(cli, tmp_path):
    write_ring(tmp_path / "ring.csv", BEDTIME, dips(20))
    for number in range(10):
        (tmp_path / f"{number}.crc").touch()
    lines = cli("score", tmp_path).stdout.splitlines()
    assert lines[0] == "Skipped 0.crc, 1.crc, 2.crc, 3.crc and 6 more: is empty"
    assert lines[1].startswith("2031-03-01   1.3 h  AHI 20") and lines[1].endswith("ring.csv")


def test_a_channel_must_be_in_some_file_of_the_folder(cli, tmp_path):
    write_ring(tmp_path / "ring.csv", BEDTIME, dips(20))
    write_strap(tmp_path / "strap.txt", BEDTIME, simulate_night(1, 80, wanted=()).beat_times_s)
    assert "SpO2 + heartbeats" in cli("score", tmp_path, "--channel", "spo2=SpO2").stdout
    typo = cli("score", tmp_path, "--channel", "spo2=Sp02")
    assert (typo.returncode, typo.stdout, typo.stderr.count("\n")) == (2, "", 1)
    assert "has a channel 'Sp02'" in typo.stderr


def test_a_bad_out_and_a_result_given_as_input_each_get_one_error(cli, tmp_path):
    write_ring(ring := tmp_path / "ring.csv", BEDTIME, dips(20))
    under_a_file = cli("score", tmp_path, "--out", ring / "reports")
    assert under_a_file.stderr == f"error: {ring}: --out must be a folder\n"
    cli("score", ring, "--out", tmp_path / "out")
    again = cli("score", result := tmp_path / "out" / "ring.csv")
    assert again.stderr == f"error: {result}: is a result that apnea-tf wrote, not a recording\n"
