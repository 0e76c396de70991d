"""The default model on real belts, airflow and SpO2, whole and spoiled."""

from dataclasses import replace

import numpy as np
import pytest

from apnea_tf import read_recording, score
from apnea_tf.datasets import open_cohort

SECONDS = np.arange(4 * 3600)


def slack(values):
    noise = np.random.default_rng(0).normal(0, 0.02 * np.nanstd(values), len(values))
    return np.where(SECONDS % 1817 > 1400, noise, values)


def fading(values):
    return np.convolve(np.where(SECONDS % 613 < 30, 0, values), np.ones(8) / 8, "same")


@pytest.mark.parametrize(
    ("names", "spoil"),
    [
        (["resp_c"], slack),
        (["resp_n", "resp_c", "resp_a"], slack),
        (["resp_a"], lambda values: np.where(SECONDS % 700 < 12, 0, values)),
        (["spo2"], fading),
        (["spo2"], lambda values: np.where(SECONDS % 40 < 10, 127, values)),
    ],
    ids=["lone belt slack", "airflow off", "belt drops out", "oximeter fades", "oximeter at 127"],
)
def test_a_failing_sensor_does_not_give_a_healthy_sleeper_apnea(real_data, names, spoil):
    night = read_recording(real_data / "apnea-ecg" / "c03r.hea")
    channels = {name: night.channels[name] for name in names}
    first = channels[names[0]]
    channels[names[0]] = replace(first, samples=spoil(first.samples[: len(SECONDS)]))
    summary = score(replace(night, channels=channels, duration_s=len(SECONDS))).summary
    assert summary.apnea_minutes_per_hour < 5
    assert summary.scored_minutes > 80  # Each of the belt's 21 dropouts costs 7 minutes.


@pytest.mark.parametrize("names", [["spo2"], ["resp_n"], ["resp_a"], ["spo2", "resp_c"]])
def test_a_severe_night_reads_so_with_any_sensor(real_data, names):
    night = read_recording(real_data / "apnea-ecg" / "a01r.hea")
    summary = score(replace(night, channels={name: night.channels[name] for name in names})).summary
    assert (summary.reading, summary.estimated_ahi.severity) == ("many", "severe")
    assert summary.scored_minutes > 0.95 * summary.recorded_minutes


def test_a_home_test_without_an_ecg_is_scored(real_data):
    """The scorer marked 99 of its 120 minutes. Any minute with 5 s of an event is marked here."""
    night = score(real_data / "failing" / "home_test_no_ecg.edf")
    assert 99 <= night.summary.apnea_minutes <= 109
    assert night.summary.estimated_ahi.severity == "severe"
    assert set(night.signals) == {"spo2", "resp_n", "resp_c", "resp_a"}


@pytest.mark.parametrize(("name", "breathing"), [("ND5", []), ("ND8", ["resp_n", "resp_c"])])
def test_a_patient_who_hardly_desaturates_is_not_called_normal(real_data, name, breathing):
    """The scorer marked 19 minutes an hour of each. The breathing is a healthy sleeper's."""
    (record,) = (r for r in open_cohort("hugcdn2014-oxi", real_data) if r.name == name)
    patient = record.load({"spo2"})
    calm = read_recording(real_data / "apnea-ecg" / "c03r.hea").channels
    channels = patient.channels | {each: calm[each] for each in breathing}
    night = score(replace(patient, channels=channels, beat_times_s=None))
    assert night.summary.events_per_hour < 5
    assert night.no_reading_because == "it may hold events too shallow to count"
