import numpy as np

import apnea_tf
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.render import render_ecg


def test_a_withheld_night_scores_alike_from_rendered_ecg_and_from_its_beats(real_data):
    """This compares two paths with each other. It looks at no label."""
    (record,) = (r for r in open_cohort("apnea-ecg", real_data) if r.name == "x01")
    night = record.load()
    ecg = apnea_tf.Channel(render_ecg(night.beat_times_s, night.duration_s), 100)
    from_beats, from_ecg = (
        np.array([minute.label for minute in apnea_tf.score(recording).minutes])
        for recording in (
            apnea_tf.Recording("beats", night.duration_s, beat_times_s=night.beat_times_s),
            apnea_tf.Recording("ecg", night.duration_s, {"ecg": ecg}, origin="rendered"),
        )
    )
    assert {"A", "N"} <= set(from_beats)
    assert np.mean(from_ecg == from_beats) >= 0.97
