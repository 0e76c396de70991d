"""Files whose verdict release 20ef85e got wrong. Their folder's README has the right values."""

import pytest

from apnea_tf import score


@pytest.fixture
def scored(real_data):
    return lambda name: score(real_data / "failing-20ef85e" / name)


def test_short_dips_on_a_restless_level_are_counted(scored):
    night = scored("domino_shallow_dips.txt.gz")
    assert len(night.events) == pytest.approx(32, abs=1)  # Noise takes one of them under 3 points.
    assert night.summary.reading == "many"


def test_lone_apneas_are_found_in_their_minutes(scored):
    events = scored("cpap_a_BRP.edf.gz").events
    assert [(e.kind, e.start_s // 60) for e in events] == [("apnea", m) for m in range(5, 66, 10)]
    assert [event.duration_s for event in events] == pytest.approx([12] * 7, abs=2)


def test_deep_breaths_and_movement_are_not_events(scored):
    assert scored("cpap_restless_BRP.edf.gz").events == ()
    assert scored("c01_restless.edf").summary.events_per_hour < 5


def test_the_time_with_the_cannula_off_is_left_out(scored):
    night = scored("c01_cannula_off.edf")
    labels = [minute.label for minute in night.minutes]
    off = labels[round(0.4 * len(labels)) :]
    assert off.count("?") > 0.95 * len(off)
    assert night.summary.reading is None


def test_steady_airflow_does_not_hide_a_severe_night(scored):
    night = scored("D1_spo2_steady_flow.edf")
    assert night.summary.estimated_ahi.severity == "severe"
    assert night.disagreement.startswith("The sensors disagree")


def test_swapped_columns_get_no_reading_and_the_cause(scored):
    night = scored("columns_swapped.csv.gz")
    assert night.no_reading_because == "the SpO2 behaves like a pulse"
    assert night.summary.oximetry is None
