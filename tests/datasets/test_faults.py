import numpy as np
import pytest

from apnea_tf.datasets import faults, open_cohort
from apnea_tf.datasets.listed_ahi import listed_ahi

BEATS = np.arange(36_000.0)
SECONDS = np.arange(600)


def rng():
    return np.random.default_rng(0)


def test_gaps_take_the_share_that_they_should():
    in_rhythm = faults.inside(BEATS, faults.gaps_in_rhythm(36_000, rng(), 8, 33))
    at_random = faults.inside(BEATS, faults.gaps_at_random(36_000, rng(), 5, 1))
    assert in_rhythm.mean() == pytest.approx(8 / 33, abs=0.005)
    assert at_random.mean() == pytest.approx(1 - np.exp(-5 / 60), abs=0.01)


@pytest.mark.parametrize(
    ("fault", "count"),
    [(faults.missed_beats, 0.98), (faults.doubled_beats, 1.02), (faults.ectopic_beats, 1)],
)
def test_beats_stay_in_order_and_two_percent_of_them_change(fault, count):
    beats = fault(BEATS, rng(), 0.02)
    assert (np.diff(beats) > 0).all()
    assert len(beats) / len(BEATS) == pytest.approx(count, abs=0.003)
    changed = max(len(np.setdiff1d(beats, BEATS)), len(np.setdiff1d(BEATS, beats)))
    assert changed / len(BEATS) == pytest.approx(0.02, abs=0.003)


@pytest.mark.parametrize(("power", "left"), [(0.3, 0.5), (1, 0.1), (2, 0.01)])
def test_bending_sets_the_depth_of_an_apnea(power, left):
    belt = 500 + np.sin(2 * np.pi * SECONDS / 5) * np.where(abs(SECONDS - 300) < 30, 0.1, 1)
    bent = faults.bent_breaths(belt, power)
    assert bent[285:315].std() / bent[100:200].std() == pytest.approx(left, rel=0.05)


def test_a_ring_holds_whole_percents_for_four_seconds():
    assert faults.as_a_ring(np.array([96, 96, 95, 94, 90.2])).tolist() == [95, 95, 95, 95, 90]


def test_the_listed_ahi_is_the_database_s(real_data):
    records = [*open_cohort("apnea-ecg", real_data), *open_cohort("ucddb", real_data)]
    listed = {record.name: listed_ahi(record) for record in records}
    assert None not in listed.values()
    assert [listed[name] for name in ("a01", "b01", "x01", "ucddb002")] == [69.6, 0.24, 63, 23]
