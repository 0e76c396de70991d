import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import apnea_tf
from apnea_tf import Channel, InputError, Recording, score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.errors import MissingInputError
from apnea_tf.features import RawWindows

INTERVAL = {"level": 0.9, "half_width_sqrt": 1}


def beats(minutes, wanted=()):
    return replace(simulate_night(3, minutes, wanted=wanted), origin="real")


def ecg_only(samples, fs=100):
    channel = Channel(np.asarray(samples, np.float32), fs)
    return Recording("night", channel.duration_s, {"ecg": channel})


def labels(night):
    return "".join(minute.label for minute in night.minutes)


def test_real_apnea_is_marked(real_data):
    night = score(real_data / "apnea-ecg-excerpts" / "a01_3600s.edf")
    assert len(night.minutes) == 20
    assert night.summary.apnea_minutes >= 18


def test_a_real_healthy_night_and_a_severe_one_read_differently(real_data):
    assert score(real_data / "apnea-ecg" / "c02.qrs").summary.reading == "few"
    assert score(real_data / "apnea-ecg" / "a04.qrs").summary.reading == "many"


def test_the_json_has_each_whole_minute_and_a_summary_that_follows_from_them():
    recording = replace(beats(90), duration_s=5399.0, start=datetime(2024, 3, 1, 23, 5))
    stored = json.loads(json.dumps(apnea_tf.score(recording).to_dict(), allow_nan=False))
    assert stored["format_version"] == 1
    assert stored["recording"]["start"] == "2024-03-01T23:05:00"
    assert [minute["start_s"] for minute in stored["minutes"]] == list(range(0, 89 * 60, 60))
    marks = [minute["label"] for minute in stored["minutes"]]
    assert set(marks) <= {"A", "N"}
    assert stored["summary"]["scored_minutes"] == 89
    assert stored["summary"]["apnea_minutes"] == marks.count("A")
    assert stored["summary"]["apnea_minutes_per_hour"] == round(60 * marks.count("A") / 89, 2)


@pytest.mark.parametrize(("threshold", "label"), [(0.88, "A"), (0.89, "N")])
def test_the_bundle_sets_the_threshold(make_bundle, threshold, label):
    night = score(beats(3), make_bundle(value=2.0, threshold=threshold).folder)
    assert night.minutes[0].to_dict() == {"start_s": 0, "probability": 0.8808, "label": label}


def test_unusable_minutes_have_a_reason_and_stay_out_of_the_rate_and_the_features(make_bundle):
    samples = beats(12, {"ecg"}).channels["ecg"].samples.copy()
    samples[3 * 6000 : 5 * 6000] = 0
    samples[8 * 6000 : 9 * 6000] = np.random.default_rng(0).normal(0, 1, 6000)
    night = score(ecg_only(samples), make_bundle())
    assert labels(night) == "AAA??AAA?AAA"
    flat = {"start_s": 180, "probability": None, "label": "?", "reason": "flat"}
    assert night.minutes[3].to_dict() == flat
    assert (night.summary.scored_minutes, night.summary.apnea_minutes_per_hour) == (9, 60)
    assert set(night.beat_times_s // 60) == {0, 1, 2, 5, 6, 7, 9, 10, 11}


@pytest.mark.parametrize("value", [0.0, np.nan, "noise"])
def test_without_usable_signal_there_is_no_rate_and_no_reading(value):
    noise = np.random.default_rng(1).normal(size=60_000)
    night = score(ecg_only(noise if value == "noise" else np.full(60_000, value)))
    assert labels(night) == "?" * 10
    summary = night.to_dict()["summary"]
    assert [summary[key] for key in ("apnea_minutes_per_hour", "interval", "reading")] == [None] * 3
    assert "whole recording is unusable" in night.warnings[0]


@pytest.mark.parametrize(
    ("minutes", "warning", "reading"),
    [(59, "Short night", None), (60, "Short night", "many"), (240, None, "many")],
)
def test_a_short_night_is_warned_of_and_under_an_hour_has_no_reading(
    make_bundle, minutes, warning, reading
):
    night = score(beats(minutes), make_bundle(rate_interval=INTERVAL))
    assert [text.split(":")[0] for text in night.warnings] == ([warning] if warning else [])
    assert night.summary.reading == reading
    interval = {"low": 45.51, "high": 60, "level": 0.9} if reading else None
    assert night.to_dict()["summary"]["interval"] == interval


def test_a_mostly_unusable_night_has_a_rate_but_no_reading(make_bundle):
    night = score(replace(beats(250), duration_s=600 * 60.0), make_bundle())
    assert night.summary.apnea_minutes_per_hour == 60
    assert night.summary.reading is None
    assert "Most of the recording is unusable" in night.warnings[0]


def test_a_recording_of_days_has_no_reading(make_bundle):
    night = score(beats(15 * 60), make_bundle())
    assert night.summary.reading is None
    assert "longer than a night" in night.warnings[0]


def test_a_paced_rhythm_has_no_reading():
    night = score(Recording("paced", 5 * 3600.0, beat_times_s=np.arange(0.1, 5 * 3600, 0.9)))
    assert night.summary.reading is None
    assert "rhythm" in night.no_reading_because
    assert any("pac" in warning for warning in night.warnings)


@pytest.mark.parametrize("speed", [0.42, 2.5])
def test_a_heart_rate_that_points_to_a_wrong_sampling_rate_has_no_reading(make_bundle, speed):
    beats_s = beats(200).beat_times_s
    beats_s = beats_s / np.median(np.diff(beats_s)) / speed
    night = score(Recording("night", beats_s[-1], beat_times_s=beats_s), make_bundle())
    assert night.summary.reading is None
    assert any("Check the sampling rate" in warning for warning in night.warnings)


def test_noise_in_the_range_of_intervals_has_no_reading(make_bundle):
    beats_s = np.cumsum(np.random.default_rng(0).normal(1, 0.025, 20_000))
    night = score(Recording("night", beats_s[-1], beat_times_s=beats_s), make_bundle())
    assert night.summary.reading is None
    assert night.no_reading_because == "the intervals look like noise"


def test_a_useless_lead_is_named():
    lead = Channel(np.zeros(12_000, np.float32), 100, label="ECG1")
    warnings = score(Recording("night", 120, {"ecg": lead})).warnings
    assert "'ECG1'. If the file has another lead, try --channel" in warnings[-1]


def test_beat_times_may_be_a_plain_list_with_repeats():
    recording = beats(10)
    listed = replace(recording, beat_times_s=np.repeat(recording.beat_times_s, 2).tolist())
    assert score(listed).minutes == score(recording).minutes


@pytest.mark.parametrize(
    ("duration_s", "beats_s"), [(90, [2, 1]), (90, [1, np.nan]), (90, [[1, 2]]), (np.inf, [1, 2])]
)
def test_a_recording_made_wrongly_is_refused(duration_s, beats_s):
    with pytest.raises(InputError, match=r"^mine: (beat_times_s|duration_s)"):
        score(Recording("mine", duration_s, beat_times_s=beats_s))


def test_too_short_a_recording_is_refused_with_what_the_reader_saw():
    with pytest.raises(InputError, match=r"\(30 s\)\. The file is cut short"):
        score(replace(ecg_only(np.zeros(3000)), warnings=("The file is cut short.",)))


def test_reader_warnings_and_a_model_of_made_signal_reach_the_user(make_bundle):
    recording = replace(beats(240), warnings=("The file was cut short.",))
    night = score(recording, make_bundle(origin="rendered"))
    assert "trained on rendered signal" in night.warnings[0]
    assert night.warnings[1] == "The file was cut short."
    assert night.summary.reading is None


@pytest.mark.parametrize(
    ("recording", "cause"),
    [
        (ecg_only(np.ones(5999)), "night: too short.*under a minute"),
        (ecg_only(np.ones(9000), fs=25), "night: the sampling rate is too low.*25 Hz"),
        (Recording("night", 600.0), "night: .*neither an ECG nor beat"),
    ],
)
def test_what_cannot_be_scored_is_refused_by_name(recording, cause):
    with pytest.raises(InputError, match=cause):
        score(recording)


def test_a_model_is_refused_if_the_recording_lacks_its_channels(make_bundle):
    with pytest.raises(MissingInputError, match="oxygen needs SpO2, but the file has only beat"):
        score(beats(3), make_bundle("oxygen", sensors=("spo2",)))
    with pytest.raises(MissingInputError, match="raw needs ECG"):
        score(beats(3), make_bundle("raw", features=RawWindows()))


def test_a_model_of_raw_ecg_scores_too(make_bundle):
    assert labels(score(beats(3, {"ecg"}), make_bundle(features=RawWindows()))) == "AAA"


def test_a_model_of_seconds_is_refused(make_bundle):
    with pytest.raises(InputError, match="steps of 1 s"):
        score(beats(3), make_bundle(features=RawWindows(window_s=11, step_s=1)))
