from dataclasses import replace

import numpy as np
import pytest

from apnea_tf.datasets import Record, open_cohort
from apnea_tf.errors import MissingInputError
from apnea_tf.training.spec.experiment import PROTOCOLS, SplitSettings
from apnea_tf.training.spec.protocols import (
    TEST,
    TRAIN,
    UNUSED,
    VALIDATION,
    assign_roles,
    fold_names,
    record_key,
    split_of,
    taking_part,
    thin,
)

SETTINGS = SplitSettings()
# Cohort a: 20 subjects, of whom 5 have a second night, and 4 withheld nights. Cohort b: 10.
RECORDS = [
    *(Record("a", f"r{i:02}", f"a/{i % 20}", None) for i in range(25)),
    *(Record("a", f"x{i}", f"a/{18 + i}", None, withheld=True) for i in range(4)),
    *(Record("b", f"r{i:02}", f"b/{i}", None) for i in range(10)),
]


def made_labels(record):
    """100 labelled minutes, of which the subject's number decides the apnea, and 2 unlabelled."""
    apnea = 7 * int(record.subject.split("/")[1]) % 20 * 4
    return np.array([1] * apnea + [0] * (100 - apnea) + [-1, -1], np.int8)


def folds(protocol, records=RECORDS, settings=SETTINGS, labels_of=made_labels):
    labels = {record_key(record): labels_of(record) for record in records}
    severity = {key: (night == 1).mean() for key, night in labels.items()}
    count = len(fold_names(protocol, taking_part(protocol, records), settings))
    return [assign_roles(protocol, records, labels, severity, settings, i) for i in range(count)]


def subjects(keys, records=RECORDS):
    return {record.subject for record in records if record_key(record) in keys}


@pytest.mark.parametrize("protocol", ["subject_cv", "loso", "cross_dataset"])
def test_no_subject_is_on_two_sides_and_each_night_is_tested_once(protocol):
    splits = [split_of(roles) for roles in folds(protocol)]
    for split in splits:
        train, validation, test = map(subjects, (split.train, split.validation, split.test))
        assert train and validation and test
        assert not (train & validation or train & test or validation & test)
    tested = sorted(key for split in splits for key in split.test)
    assert tested == sorted(record_key(record) for record in RECORDS if not record.withheld)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_withheld_nights_are_only_ever_officials_test(protocol):
    withheld = {"a/x0", "a/x1", "a/x2", "a/x3"}
    for roles in folds(protocol):
        split = split_of(roles)
        assert not withheld & {*split.train, *split.validation}
        if protocol == "official":
            assert set(split.test) == withheld
            assert any(key.startswith("b/") for key in split.train)
        else:
            assert not withheld & set(roles)
        for night in roles.values():
            assert (night[:100] != UNUSED).all() and (night[100:] == UNUSED).all()


def test_subject_folds_are_balanced_and_do_not_move():
    tests = [split_of(roles).test for roles in folds("subject_cv")]
    for test in tests:
        people = subjects(test)
        assert [sum(name[0] == cohort for name in people) for cohort in "ab"] == [4, 2]
        in_a = {r.subject: (made_labels(r) == 1).sum() for r in RECORDS if r.subject in people}
        assert np.mean([count for name, count in in_a.items() if name[0] == "a"]) == 38
    assert tests == [split_of(roles).test for roles in folds("subject_cv", RECORDS[::-1])]
    alone = [split_of(roles).test for roles in folds("subject_cv", RECORDS[:29])]
    assert alone == [tuple(key for key in test if key[0] == "a") for test in tests]


def test_cross_dataset_leaves_out_whole_cohorts():
    for roles, left_out in zip(folds("cross_dataset"), "ab", strict=True):
        split = split_of(roles)
        assert {key[0] for key in split.test} == {left_out}
        assert left_out not in {key[0] for key in split.train + split.validation}


def test_loso_keeps_to_the_subjects_with_respiration():
    records = [replace(r, channels=frozenset({"resp_a"})) for r in RECORDS[5:8]] + RECORDS[8:]
    assert [sorted(roles) for roles in folds("loso", records)] == [["a/r05", "a/r06", "a/r07"]] * 3


def test_shuffled_splits_minutes_in_the_given_ratio():
    (roles,) = folds("shuffled", settings=SplitSettings(shuffled_test_fraction=0.3))
    counts = np.bincount(np.concatenate(list(roles.values())))
    assert counts[[TRAIN, VALIDATION, TEST]] == pytest.approx([1960, 490, 1050], abs=1)
    assert split_of(roles).train == split_of(roles).test

    five = folds("shuffled", settings=SplitSettings(shuffled_folds=5))
    assert sum(roles["a/r03"] == TEST for roles in five).tolist() == [1] * 100 + [0, 0]


def test_final_without_validation_trains_on_every_released_night():
    (roles,) = folds("final", settings=SplitSettings(validation_fraction=0))
    split = split_of(roles)
    assert (len(split.train), split.validation, split.test) == (35, (), ())


def test_thinning_reaches_every_night_and_no_other_role():
    (roles,) = folds("official")
    thinned = thin(roles, TEST, 40)
    assert [(thinned[f"a/x{i}"] == TEST).sum() for i in range(4)] == [10] * 4
    assert all((thinned[key] == roles[key]).all() for key in split_of(roles).train)
    assert (roles["a/x0"] == TEST).sum() == 100


@pytest.mark.parametrize(
    ("protocol", "cause"),
    [("official", "withheld"), ("subject_cv", "5 subjects"), ("loso", "2 subjects")],
)
def test_too_little_data_is_named(protocol, cause):
    with pytest.raises(MissingInputError, match=cause):
        fold_names(protocol, RECORDS[:1], SETTINGS)


def test_apnea_ecg_is_split_as_published(real_data):
    records = open_cohort("apnea-ecg", real_data)
    labels = {record: record.load().labels for record in records}
    (roles,) = folds("official", records, labels_of=labels.get)
    counts = np.bincount(np.concatenate(list(roles.values())))
    assert (counts[TRAIN] + counts[VALIDATION], counts[TEST]) == (17_045, 17_268)
    for roles in folds("subject_cv", records, labels_of=labels.get):
        assert roles["apnea-ecg/c05"].max() == roles["apnea-ecg/c06"].max()
    assert len(folds("loso", records, labels_of=labels.get)) == 8
