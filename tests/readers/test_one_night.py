"""Files joined by their clocks, and the night cut out of a longer recording."""

import time as system_time
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apnea_tf import InputError, read_recording
from apnea_tf.readers import between, join_recordings, read_part
from apnea_tf.recording import Annotation, Channel, Recording

NIGHT = datetime(2024, 3, 19, 23, 50)


def strap(folder, start=NIGHT, seconds=1800, stamp=datetime.isoformat):
    """Beats exactly 1.25 s apart, the first at `start`."""
    ends = (start + timedelta(seconds=1.25 * n) for n in range(1, int(seconds / 1.25) + 1))
    (folder / "strap.csv").write_text("time,rr\n" + "".join(f"{stamp(end)},1250\n" for end in ends))
    return folder / "strap.csv"


def oximeter(folder, start, seconds=1200, label="SpO2"):
    """SpO2 that counts its own minutes down from 99."""
    values = 99.0 - np.arange(seconds) // 60 % 30
    edfio.Edf(
        [edfio.EdfSignal(values, 1, label=label)],
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
    ).write(folder / "ring.edf")
    return folder / "ring.edf"


@pytest.mark.parametrize("later_s", [-300, 0, 900])
@pytest.mark.parametrize("order", [1, -1])
def test_two_files_line_up_whichever_starts_or_is_named_first(tmp_path, later_s, order):
    first, other = [strap(tmp_path), oximeter(tmp_path, NIGHT + timedelta(seconds=later_s))][
        ::order
    ]
    night = read_recording(first, with_files=[other])
    assert night.start == NIGHT + timedelta(seconds=min(later_s, 0))
    assert night.duration_s == max(1800, later_s + 1200) - min(later_s, 0)
    assert night.beat_times_s[0] == max(0, -later_s)
    spo2 = night.channels["spo2"].samples
    assert_array_equal(np.flatnonzero(np.isfinite(spo2)), max(later_s, 0) + np.arange(1200))
    assert "strap.csv" in night.description
    assert "ring.edf" in night.description


def test_a_file_with_only_times_of_day_joins_the_night_that_it_fits(tmp_path):
    beats = strap(tmp_path, stamp=lambda end: f"{end:%H:%M:%S.%f}")
    night = read_recording(beats, with_files=[oximeter(tmp_path, datetime(2024, 3, 20, 0, 5))])
    assert np.isfinite(night.channels["spo2"].samples).argmax() == 900
    assert (night.start, night.clock) == (None, time(23, 50))


def test_utc_meets_local_time_in_the_computer_s_zone(tmp_path, monkeypatch):
    beats = strap(tmp_path, stamp=lambda end: end.replace(tzinfo=UTC).timestamp())
    ring = oximeter(tmp_path, NIGHT + timedelta(hours=2, minutes=5))
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EET-2")
        system_time.tzset()
        night = read_recording(beats, with_files=[ring])
    system_time.tzset()
    assert np.isfinite(night.channels["spo2"].samples).argmax() == 300
    assert "UTC+0200" in night.warnings[0]


def test_files_that_cannot_be_joined(tmp_path):
    beats, ring = strap(tmp_path), oximeter(tmp_path, NIGHT + timedelta(days=1))
    with pytest.raises(InputError, match=r"ring\.edf: does not overlap.*03-20 23:50.*03-19 23:50"):
        read_recording(beats, with_files=[ring])
    with pytest.raises(InputError, match=r"no sensor that strap\.csv lacks"):
        read_recording(beats, with_files=[beats])
    beats.write_text("RR\n" + "900\n" * 100)
    with pytest.raises(InputError, match=r"strap\.csv: gives no start time"):
        read_recording(beats, with_files=[ring])


def part(name, minute, minutes, **signals):
    """It starts `minute` after NIGHT. Each signal is a rate and a function of time."""
    channels = {
        role: Channel(np.float32(wave(np.arange(60 * minutes * fs) / fs)), fs)
        for role, (fs, wave) in signals.items()
    }
    return Recording(name, 60.0 * minutes, channels, start=NIGHT + timedelta(minutes=minute))


def level(percent):
    return 1, lambda times_s: np.full(len(times_s), percent)


def test_parts_that_follow_one_another_keep_their_gap(tmp_path):
    later = strap(tmp_path, NIGHT + timedelta(minutes=40), 600).rename(tmp_path / "later.csv")
    ring = oximeter(tmp_path, NIGHT + timedelta(minutes=35), 900)
    night = read_recording(ring, with_files=[str(strap(tmp_path)), later])
    assert (night.start, night.duration_s) == (NIGHT, 3000)
    assert_allclose(night.beat_times_s, np.r_[0:1801:1.25, 2400:3001:1.25])
    assert night.joined_from == {"ecg": ("strap.csv", "later.csv"), "spo2": ("ring.edf",)}
    assert not night.warnings
    with pytest.raises(InputError, match=r"does not overlap later\.csv or carry on"):
        read_recording(later, with_files=[strap(tmp_path, NIGHT + timedelta(days=1))])


def test_parts_at_different_rates_join_at_the_higher():
    night = join_recordings(
        [part("b", 3, 2, resp_n=(10, np.sin)), part("a", 0, 2, resp_n=(25, np.sin))]
    )
    flow = night.channels["resp_n"]
    assert (flow.fs, night.duration_s, night.start) == (25, 300, NIGHT)
    wave = np.sin(np.arange(3000) / 25)
    assert_allclose(flow.samples[:-2], np.r_[wave, np.full(1500, np.nan), wave[:-2]], atol=0.002)


@pytest.mark.parametrize("none", [0, -1, 127, np.nan])
def test_an_empty_channel_never_blocks_a_working_one(none):
    machine = part("machine", 0, 10, spo2=level(none), resp_n=(5, np.zeros_like))
    night = join_recordings([machine, part("kit", 0, 10, spo2=level(93), resp_n=(25, np.sin))])
    assert_array_equal(night.channels["spo2"].samples, 93)
    assert night.channels["resp_n"].samples.std() == pytest.approx(0.707, abs=0.01)
    assert not night.warnings


def test_a_second_oximeter_takes_over_where_the_first_fell_off():
    clip = part("clip", 0, 10, spo2=(1, lambda times_s: 97 * (times_s < 180)))
    night = join_recordings([clip, part("ring", 0, 10, spo2=level(93))])
    assert_array_equal(night.channels["spo2"].samples, np.repeat([97, 93], [180, 420]))
    night = join_recordings([part("ring", 0, 10, spo2=level(93)), clip])
    assert_array_equal(night.channels["spo2"].samples, 93)
    assert night.warnings == ("The SpO2 of clip doubles another, and was not used.",)


def test_a_flat_ecg_gives_way_to_listed_beats():
    beats = replace(part("strap", 1, 9), beat_times_s=np.arange(540.0))
    night = join_recordings([part("patch", 0, 10, ecg=(100, np.zeros_like)), beats])
    assert not night.channels
    assert_array_equal(night.beat_times_s, np.arange(60, 600))


def test_annotations_follow_a_cut_and_the_offset_leads_back():
    marks = [(10, 5, "before"), (110, 20, "across"), (200, 0, "inside"), (400, 9, "after")]
    whole = replace(part("a", 0, 10), annotations=tuple(Annotation(*mark) for mark in marks))
    night = between(between(whole, 100, 9999), 20, 200)
    assert (night.offset_s, night.duration_s) == (120, 180)
    assert night.annotations == (Annotation(0, 10, "across"), Annotation(80, 0, "inside"))


def test_options_go_to_the_file_that_they_fit(tmp_path):
    beats, ring = strap(tmp_path), oximeter(tmp_path, NIGHT, label="Aux 3")
    night = read_recording(ring, "rr", channel={"spo2": "aux 3"}, with_files=[beats])
    assert (night.channels["spo2"].label, len(night.beat_times_s)) == ("Aux 3", 1441)
    parts = [read_part(path, "rr", channel={"spo2": "aux 3"}) for path in (ring, beats)]
    assert join_recordings(parts).joined_from == night.joined_from
    with pytest.raises(InputError, match="no channel 'belt'"):
        read_recording(ring, channel={"spo2": "aux 3", "resp_a": "belt"}, with_files=[beats])
    with pytest.raises(InputError, match="'snore' is not one of"):
        read_recording(ring, channel={"snore": "aux 3"})


@pytest.mark.parametrize(
    ("span", "first_h", "hours"),
    [
        (("23:00", "07:00"), 13, 8),
        (("01:00", "05:30"), 15, 4.5),
        (("23:00", None), 13, 10),
        ((None, "07:00"), 0, 21),
        (("09:45", "12:00"), 0, 2),
        (("09:45", None), 0, 23),
        ((None, "09:15"), 0, 23),
    ],
)
def test_the_night_is_cut_out_of_a_day(tmp_path, span, first_h, hours):
    start = datetime(2024, 3, 19, 10)
    night = read_recording(oximeter(tmp_path, start, 23 * 3600), from_time=span[0], to_time=span[1])
    assert (night.start, night.duration_s) == (start + timedelta(hours=first_h), hours * 3600)
    assert night.channels["spo2"].duration_s == night.duration_s


def test_beats_and_samples_are_cut_alike(tmp_path):
    files = {"path": strap(tmp_path), "with_files": [oximeter(tmp_path, NIGHT)]}
    night = read_recording(**files, from_time="23:57", to_time="00:07")
    assert_allclose(night.beat_times_s, 1.25 * np.arange(481))
    assert_allclose(night.channels["spo2"].samples[::60], np.arange(92, 82, -1), atol=0.01)
    with pytest.raises(InputError, match=r"nothing between.*from 2024-03-19 23:50:00"):
        read_recording(**files, from_time="03:00", to_time="07:00")
    with pytest.raises(InputError, match="--to must be HH:MM"):
        read_recording(**files, to_time="7am")


def test_without_a_clock_the_times_count_from_the_start(read_lines):
    night = read_lines("RR", [1000] * 120, [750] * 160, from_time="00:02", to_time="00:03")
    assert_allclose(night.beat_times_s, 0.75 * np.arange(81))
    assert night.offset_s == 120
    assert "count from its beginning" in night.warnings[0]
