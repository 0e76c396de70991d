import pickle
import shutil
from collections import defaultdict

import numpy as np
import pytest
import wfdb

from apnea_tf.datasets import open_cohort, unseen_withheld
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.features import RawWindows, RRAmplitude
from apnea_tf.features.cache import prepare


def nights(root):
    return {record.name: record for record in open_cohort("apnea-ecg", root)}


def test_the_complete_database_gives_one_record_a_night(published, true_beats_s):
    records = nights(published)
    assert {name: r.withheld for name, r in records.items()} == {
        "a01": False,
        "c05": False,
        "c06": False,
        "x01": True,
    }
    assert records["c05"].subject == records["c06"].subject != records["a01"].subject
    assert records["c05"].channels == {"ecg"}

    a01 = pickle.loads(pickle.dumps(records["a01"]))
    assert a01.load().channels == {}
    night = a01.load(a01.channels)
    reference = wfdb.rdrecord(str(published / "apnea-ecg/a01")).p_signal[:, 0]
    np.testing.assert_allclose(night.channels["ecg"].samples, reference, atol=1e-6)
    peaks = {name: c.samples.max() for name, c in night.channels.items() if name != "ecg"}
    assert peaks == pytest.approx({"resp_c": 0.1, "resp_a": 0.2, "resp_n": 0.3, "spo2": 97})
    np.testing.assert_allclose(night.beat_times_s, true_beats_s + 0.04)


def test_labels_keep_their_minutes(published):
    labels = {name: record.load().labels.tolist() for name, record in nights(published).items()}
    assert labels["a01"] == [0, 1, 0, 0, 0]  # the last is of a part minute
    assert labels["c05"] == [0, 0, 0, -1]
    assert labels["x01"] == [0, 0, 1, 1, 0]


def test_the_window_labelled_apnea_is_the_one_without_airflow(published):
    settings = RawWindows(channels=("ecg", "resp_c", "resp_a", "resp_n"), zscore=False)
    (night,) = prepare([nights(published)["a01"]], settings)
    windows = night.frames.windows(range(5))
    assert windows.shape == (5, 6000, 4)
    assert (windows[:, :, 3].std(axis=1) == 0).tolist() == (night.labels == 1).tolist()


def test_the_waveform_is_preferred_to_the_annotations(published):
    (with_ecg,) = prepare([nights(published)["c06"]], RRAmplitude())
    (published / "apnea-ecg/c06.dat").unlink()
    (without,) = prepare([nights(published)["c06"]], RRAmplitude())
    assert (with_ecg.input, without.input) == ("ecg", "beat annotations (no amplitude)")
    assert with_ecg.frames.window(2)[:, 1].max() == 1
    assert not without.frames.window(2)[:, 1].any()
    with pytest.raises(MissingInputError, match="c06: no ecg"):
        prepare([without.record], RawWindows())


def test_withheld_labels_may_be_apn_files_or_absent(published, caplog):
    folder = published / "apnea-ecg"
    (folder / "event-2-answers").unlink()
    assert "x01" not in nights(published)
    assert "event-2-answers" in caplog.text
    wfdb.wrann("x01", "apn", 6000 * np.arange(4), list("ANNA"), write_dir=str(folder))
    assert nights(published)["x01"].load().labels.tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize(
    "file", ["a01.dat", "a01r.dat", "a01.qrs", "a01.apn", "a01.hea", "a01r.hea", "event-2-answers"]
)
def test_a_cut_off_file_is_named_in_one_line(published, file):
    path = published / "apnea-ecg" / file
    content = path.read_bytes()
    path.write_bytes(content[: 10 if file.startswith("event") else len(content) // 4])
    with pytest.raises(InputError, match=file) as refusal:
        for record in nights(published).values():
            record.load(record.channels)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("file", ["a01.hea", "a01.apn"])
def test_a_missing_file_is_named(published, file):
    (published / "apnea-ecg" / file).unlink()
    with pytest.raises(InputError, match=f"{file}: the file is missing"):
        nights(published)


def test_part_of_the_database_is_read_with_a_warning(published, caplog):
    (published / "apnea-ecg/RECORDS").write_text("a01\na01r\na01er\na02\nc05\nc06\nx01\n")
    assert len(nights(published)) == 4
    assert "1 of the database's 5 nights" in caplog.text


def test_an_absent_cohort_says_what_to_do(tmp_path):
    with pytest.raises(MissingInputError, match=r"no such folder.*DATA=.*apnea-tf download"):
        nights(tmp_path)
    with pytest.raises(InputError, match="apnea-ekg: not one of apnea-ecg"):
        open_cohort("apnea-ekg", tmp_path)


def test_the_fingerprint_follows_content_and_not_place(published, tmp_path):
    copy = shutil.copytree(published, tmp_path / "copy")
    before = nights(published)["x01"].fingerprint()
    assert nights(copy)["x01"].fingerprint() == before
    (copy / "apnea-ecg/event-2-answers").write_text("x01\n 0 NAANN\n")
    assert nights(copy)["x01"].fingerprint() != before


def test_the_real_minutes_and_subjects(real_data):
    records = nights(real_data)
    labels = {name: record.load().labels for name, record in records.items()}
    for withheld, expected in {False: (17_045, 6_514), True: (17_268, 6_550)}.items():
        joined = np.concatenate([labels[n] for n, r in records.items() if r.withheld == withheld])
        assert ((joined >= 0).sum(), (joined == 1).sum()) == expected

    reference = wfdb.rdann(str(real_data / "apnea-ecg/a03"), "apn")
    apnea_minutes = reference.sample[np.array(reference.symbol) == "A"] // 6000
    assert np.flatnonzero(labels["a03"] == 1).tolist() == apnea_minutes.tolist()
    assert labels["x01"][24:26].tolist() == labels["x01"][62:64].tolist() == [0, 1]

    by_body, by_subject = defaultdict(set), defaultdict(set)
    for line in (real_data / "apnea-ecg/additional-information.txt").read_text().splitlines():
        if (cells := line.split()) and cells[0] in records:
            by_body[tuple(cells[8:12])].add(cells[0])
            by_subject[records[cells[0]].subject].add(cells[0])
    assert (len(by_body), len(by_subject)) == (32, 29)
    assert all(len({records[name].subject for name in group}) == 1 for group in by_body.values())
    for first, second in (("c05", "c06"), ("x22", "x35"), ("x33", "x34")):  # one recording each
        assert records[first].subject == records[second].subject
    unseen = " ".join(record.name for record in unseen_withheld(records.values()))
    assert unseen == "x02 x06 x09 x10 x13 x23 x24 x26 x31 x32"
