"""Which steps of which nights are for training, for validation and for the test.

A split depends on the records and the split settings alone, never on the model or the seed, so
every experiment is compared on the same minutes.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.records import Record
from apnea_tf.errors import MissingInputError
from apnea_tf.training.spec.experiment import Protocol, SplitSettings

UNUSED, TRAIN, VALIDATION, TEST = range(4)
Roles = dict[str, NDArray[np.int8]]
"""For each record's key, the role of each of its steps."""

_RESPIRATION = frozenset({"resp_a", "resp_c", "resp_n"})


@dataclass(frozen=True)
class Split:
    """Keys of the records with steps in each role. Only `shuffled` puts a record in several."""

    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]


def record_key(record: Record) -> str:
    return f"{record.cohort}/{record.name}"


def apnea_share(labels: NDArray[np.int8]) -> float:
    """Of the labelled steps. Folds are balanced by it."""
    return float((labels == 1).sum() / max(1, (labels >= 0).sum()))


def split_of(roles: Roles) -> Split:
    parts = (TRAIN, VALIDATION, TEST)
    return Split(*(tuple(key for key in roles if (roles[key] == part).any()) for part in parts))


def thin(roles: Roles, role: int, count: int | None) -> Roles:
    """Keep `count` of a role's steps, at an even stride through all nights."""
    pooled = np.concatenate(list(roles.values()))
    rows = np.flatnonzero(pooled == role)
    if count is not None and count < len(rows):
        pooled[rows] = UNUSED
        pooled[rows[((np.arange(count) + 0.5) * len(rows) / count).astype(np.intp)]] = role
    return _by_night(pooled, roles)


def taking_part(protocol: Protocol, records: Sequence[Record]) -> list[Record]:
    """The records that a protocol uses. Withheld ones appear in `official`'s test and no more."""
    if protocol == "official":
        return list(records)
    released = [record for record in records if not record.withheld]
    if protocol == "loso":
        return [record for record in released if record.channels & _RESPIRATION] or released
    return released


def fold_names(protocol: Protocol, records: Sequence[Record], settings: SplitSettings) -> list[str]:
    """Name the folds, or raise MissingInputError if these records cannot serve the protocol."""
    subjects = _subjects_by_cohort([record for record in records if not record.withheld])
    if not subjects:
        raise MissingInputError("there are no records to train on")
    match protocol:
        case "official":
            if not any(record.withheld for record in records):
                raise MissingInputError("official needs withheld records, and none is usable")
            count = 1
        case "subject_cv":
            count = settings.folds
            if max(map(len, subjects.values())) < count:
                raise MissingInputError(f"subject_cv needs a cohort of at least {count} subjects")
        case "loso":
            count = sum(map(len, subjects.values()))
            if count < 2:
                raise MissingInputError("loso needs at least 2 subjects")
        case "cross_dataset":
            if len(subjects) < 2:
                raise MissingInputError("cross_dataset needs at least 2 cohorts: see --cohort")
            count = len(subjects)
        case "shuffled":
            count = settings.shuffled_folds
        case "final":
            count = 1
    return [f"fold{number}" for number in range(1, count + 1)]


def assign_roles(
    protocol: Protocol,
    records: Sequence[Record],
    labels: Mapping[str, NDArray[np.int8]],
    severity: Mapping[str, float],
    settings: SplitSettings,
    fold: int,
) -> Roles:
    """Give every labelled step its role in one fold, counted from 0.

    Args:
        labels: Per step, by record key.
        severity: The share of apnea minutes, by the key of each record that is not withheld.
    """
    records = sorted(taking_part(protocol, records), key=record_key)
    if protocol == "shuffled":
        return _shuffle({key: labels[key] for key in map(record_key, records)}, settings, fold)

    tested = _tested(protocol, records, severity, settings, fold)
    rest = [record for record in records if record not in tested]
    validating = _spread(_ranked_subjects(rest, severity), settings.validation_fraction)
    roles = {}
    for record in records:
        role = TEST if record in tested else VALIDATION if record.subject in validating else TRAIN
        key = record_key(record)
        roles[key] = np.where(labels[key] >= 0, role, UNUSED).astype(np.int8)
    return roles


def _tested(
    protocol: Protocol,
    records: Sequence[Record],
    severity: Mapping[str, float],
    settings: SplitSettings,
    fold: int,
) -> set[Record]:
    match protocol:
        case "official":
            return {record for record in records if record.withheld}
        case "subject_cv":
            # Dealt back and forth within each cohort: folds get like severities, and adding a
            # cohort moves nobody.
            turns = [*range(settings.folds), *reversed(range(settings.folds))]
            chosen = {
                subject
                for ranked in _ranked_subjects(records, severity)
                for rank, subject in enumerate(ranked)
                if turns[rank % len(turns)] == fold
            }
        case "loso":
            chosen = {sorted({record.subject for record in records})[fold]}
        case "cross_dataset":
            chosen = set(list(_subjects_by_cohort(records).values())[fold])
        case _:
            chosen = set()
    return {record for record in records if record.subject in chosen}


def _subjects_by_cohort(records: Sequence[Record]) -> dict[str, list[str]]:
    return {
        cohort: sorted({record.subject for record in records if record.cohort == cohort})
        for cohort in sorted({record.cohort for record in records})
    }


def _ranked_subjects(records: Sequence[Record], severity: Mapping[str, float]) -> list[list[str]]:
    """Each cohort's subjects, the most affected first."""
    nights = defaultdict(list)
    for record in records:
        nights[record.subject].append(severity[record_key(record)])
    return [
        sorted(subjects, key=lambda subject: -np.mean(nights[subject]))
        for subjects in _subjects_by_cohort(records).values()
    ]


def _spread(ranked: list[list[str]], fraction: float) -> set[str]:
    """That fraction of the subjects, at even steps through the cohorts and their severities."""
    everyone = [subject for cohort in ranked for subject in cohort]
    count = min(max(1, round(fraction * len(everyone))), len(everyone) - 1) if fraction else 0
    return {everyone[int((i + 0.5) * len(everyone) / count)] for i in range(count)}


def _shuffle(labels: Mapping[str, NDArray[np.int8]], settings: SplitSettings, fold: int) -> Roles:
    """Split steps at random within each class, with no regard for whose they are."""
    pooled = np.concatenate(list(labels.values()))
    roles: NDArray[Any] = np.full(len(pooled), UNUSED, np.int8)
    rng = np.random.default_rng(0)
    for label in (0, 1):
        rows = rng.permutation(np.flatnonzero(pooled == label))
        if settings.shuffled_folds > 1:
            tested = np.array_split(rows, settings.shuffled_folds)[fold]
        else:
            tested = rows[: round(settings.shuffled_test_fraction * len(rows))]
        rest = rows[~np.isin(rows, tested)]
        roles[tested] = TEST
        roles[rest] = TRAIN
        roles[rest[: round(settings.validation_fraction * len(rest))]] = VALIDATION
    return _by_night(roles, labels)


def _by_night(pooled: NDArray[np.int8], nights: Mapping[str, NDArray[np.int8]]) -> Roles:
    ends = np.cumsum([len(night) for night in nights.values()])
    return dict(zip(nights, np.split(pooled, ends[:-1]), strict=True))
