import numpy as np
import pytest
import wfdb

from apnea_tf import Recording
from apnea_tf.datasets import open_cohort
from apnea_tf.signals.quality import minute_faults
from apnea_tf.signals.rhythm import rhythm_warnings
from benchmarks.beats import BEAT_SYMBOLS, MITDB_FS

COUNT = np.arange(2000)
NORMAL = np.random.default_rng(0).normal(size=len(COUNT))
SINUS_S = 0.9 + 0.03 * np.sin(COUNT * 1.4) + 0.01 * NORMAL


def warning(beats_s):
    faults = minute_faults(Recording("", beats_s[-1]), beats_s)
    return " ".join(rhythm_warnings(beats_s, [fault is None for fault in faults]))


def with_ectopy(every):
    return SINUS_S * np.select([COUNT % every == 0, COUNT % every == 1], [0.65, 1.35], 1)


@pytest.mark.parametrize(
    ("intervals_s", "expected"),
    [
        (0.7 * np.exp(0.1 * NORMAL), "fibrillation"),
        (0.7 * np.exp(0.25 * NORMAL), "fibrillation"),  # so irregular that no minute is usable
        (with_ectopy(2), "ectopic"),
        (with_ectopy(6), "ectopic"),
        (60 / 70 + 0.002 * NORMAL, "fixed at 70 a minute"),
    ],
)
def test_warns(intervals_s, expected):
    assert expected in warning(np.cumsum(intervals_s).round(2))


@pytest.mark.parametrize(
    "intervals_s",
    [
        SINUS_S,
        SINUS_S + 0.25 * np.sin(COUNT / 8),
        SINUS_S + 0.1 * np.sin(COUNT * 1.4),
        with_ectopy(40),
    ],
    ids=["sinus", "apnea", "deep breaths", "rare ectopy"],
)
def test_does_not_warn(intervals_s):
    assert warning(np.cumsum(intervals_s)) == ""


def test_says_nothing_without_beats():
    assert rhythm_warnings(np.empty(0), [False] * 10) == []


@pytest.mark.parametrize(
    ("record", "irregular"),
    [("100", False), ("103", False), ("105", False), ("119", True), ("203", True), ("222", True)],
)
def test_real_arrhythmias(real_data, record, irregular):
    marks = wfdb.rdann(str(real_data / "mitdb" / record), "atr")
    text = warning(marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)] / MITDB_FS)
    assert "irregular" in text if irregular else text == ""


def test_real_nights_raise_no_alarm(real_data):
    for record in open_cohort("apnea-ecg", real_data):
        if record.name in {"a01", "a19", "b01", "c01", "c03"}:
            assert warning(record.load().beat_times_s) == "", record.name
