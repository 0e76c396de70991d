import edfio
import numpy as np
import pytest

from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.events import labels_from_events
from apnea_tf.errors import InputError
from apnea_tf.features import RawWindows
from apnea_tf.features.cache import prepare
from apnea_tf.training.pipeline.cohorts import gather
from apnea_tf.training.spec.experiment import validate


def test_events_cross_midnight_and_channels_go_by_label(published):
    (record,) = open_cohort("ucddb", published)
    night = record.load(record.channels)
    assert night.events_s.tolist() == [[80, 96], [220, 244]]
    assert night.labels.tolist() == [0, 1, 0, 1, 0]
    assert {name: (c.label, c.fs) for name, c in night.channels.items()} == {
        "ecg": ("ECG", 128),
        "resp_n": ("Flow", 8),
        "resp_c": ("ribcage", 8),
        "resp_a": ("abdo", 8),
        "spo2": ("SpO2", 8),
    }


def test_a_night_without_a_sensor_is_left_out_with_a_word(published):
    folder = published / "ucddb"
    edf = edfio.read_edf(folder / "ucddb002.rec")
    edf.drop_signals(["Flow"])
    edf.write(folder / "ucddb003.rec")
    (folder / "ucddb003_respevt.txt").write_bytes((folder / "ucddb002_respevt.txt").read_bytes())
    features = {"kind": "beat_series", "sensors": ["resp_a", "resp_c", "resp_n", "spo2"]}
    table = {"name": "e", "cohorts": ["ucddb"], "features": features, "model": {"builder": "a:b"}}
    experiment = validate(table, "test")
    found = gather(experiment, lambda name: open_cohort(name, published), rendered=False)
    assert found.notes == ["1 of the 2 nights of ucddb are left out, for want of resp_n"]
    (night,) = prepare(found.records, experiment.features)
    sensors = night.frames.values[night.frames.before + 2, :, -8:]
    assert (sensors[:, 1::2] > -1).all()  # -1 marks a sensor that is off or absent


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([(55, 65)], [1, 1, 0]),
        ([(56, 66)], [0, 1, 0]),
        ([(50, 63), (117, 130)], [1, 1, 1]),
        ([(50, 63), (52, 63)], [1, 0, 0]),
        ([(-20, 2), (178, 200)], [0, 0, 0]),
        ([], [0, 0, 0]),
    ],
)
def test_a_minute_needs_five_seconds_of_events(events, expected):
    assert labels_from_events(np.array(events, float).reshape(-1, 2), 3).tolist() == expected


def test_an_eleven_second_window_is_labelled_by_its_second_second(published):
    (record,) = open_cohort("ucddb", published)
    settings = RawWindows(fs=128, window_s=11, step_s=1, lead_in_s=1, zscore=False)
    (night,) = prepare([record], settings)
    ecg = record.load(["ecg"]).channels["ecg"].samples
    assert np.flatnonzero(night.labels).tolist() == [*range(80, 96), *range(220, 244)]
    np.testing.assert_array_equal(night.frames.window(80)[:, 0], ecg[79 * 128 : 90 * 128])
    assert night.frames.values.size == len(ecg) + 10 * 128  # each sample is stored once


@pytest.mark.parametrize(
    ("file", "cut"), [("ucddb002.rec", 5000), ("ucddb002.rec", -300), ("ucddb002_respevt.txt", 52)]
)
def test_a_cut_off_file_is_refused(published, file, cut):
    path = published / "ucddb" / file
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(InputError, match=f"{file}: .*cut off"):
        open_cohort("ucddb", published)[0].load()


def test_the_real_heart_speeds_up_as_events_end(real_data):
    nights = [record.load() for record in open_cohort("ucddb", real_data)]
    assert len(nights) == 25
    assert sum(len(night.events_s) for night in nights) == 3318
    assert sum(len(night.labels) for night in nights) == 10_391
    assert sum(int(night.labels.sum()) for night in nights) == 2_660
    assert all(n.events_s.min() > 0 and n.events_s.max() < n.duration_s for n in nights)
    if any(night.beat_times_s is None for night in nights):
        pytest.skip("this copy has no beat annotations to align")
    lags_s = np.arange(-90, 91)
    around = [
        np.interp(n.events_s[:, 1:] + lags_s, n.beat_times_s[1:], np.diff(n.beat_times_s))
        for n in nights
    ]
    rr = np.concatenate(around)
    typical = np.median(rr / np.median(rr, axis=1, keepdims=True), axis=0)
    assert -15 < lags_s[typical.argmax()] < 0 < lags_s[typical.argmin()] < 15
