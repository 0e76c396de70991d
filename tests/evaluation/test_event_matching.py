"""Worked examples of pairing found events with scored ones."""

import pytest

from apnea_tf.evaluation.events import EventCounts, match_events, spans
from apnea_tf.signals.events import Event


@pytest.mark.parametrize(
    ("found", "matched"), [((80, 94), 0), ((80, 96), 1), ((149, 170), 1), ((151, 170), 0)]
)
def test_a_found_event_may_lie_5_s_before_or_30_s_after(found, matched):
    assert match_events([found], [(100, 120)]) == EventCounts(1, 1, matched)


def test_no_event_is_paired_twice():
    assert match_events([(100, 105), (110, 120)], [(100, 120)]).matched == 1
    assert match_events([(100, 200)], [(100, 120), (150, 170)]).matched == 1


def test_a_lagging_dip_leaves_the_next_event_to_the_next_dip():
    assert match_events([(150, 165), (185, 200)], [(140, 160), (100, 125)]).matched == 2


def test_nights_are_pooled_and_an_empty_one_has_no_ratios():
    empty = match_events(spans([]), [])
    assert empty.to_dict()["f1"] is None
    found = spans([Event(10.0, 15.0, "apnea", None, None, None)])
    figures = (empty + match_events(found, [(12, 30), (90, 100), (200, 220)])).to_dict()
    assert (figures["sensitivity"], figures["precision"], figures["f1"]) == (1 / 3, 1, 0.5)
