import pytest

from apnea_tf import Recording
from apnea_tf.recording import Annotation
from apnea_tf.reports.night.event_words import events_in_file, group_of


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("H. Obstructive", "hypopnea"),
        ("Ob.H", "hypopnea"),
        ("Central Hypopnea", "hypopnea"),
        ("A. Obstructive", "obstructive"),
        ("Ob.A", "obstructive"),
        ("Cn.A", "central"),
        ("Mx.A", "mixed"),
        ("Apnea", "apnea"),
    ],
)
def test_a_mark_in_the_file_is_shown_as_what_it_names(name, group):
    recording = Recording("night", 600, annotations=(Annotation(60, 15, name),))
    assert [group_of(event) for event in events_in_file(recording)] == [group]
