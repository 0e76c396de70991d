"""Whom a bundle's network learned from, so that they are not taken for new people.

Bundles get passed on, so the file holds digests and no names.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from apnea_tf import atomic
from apnea_tf.datasets.records import Record
from apnea_tf.errors import InputError
from apnea_tf.scoring.bundle import Bundle

FILE = "learned_from.json"
_DIGITS = 16


class LearnedFrom(BaseModel):
    """`people` are digests of subjects. `nights` are of files, and so match a renamed copy."""

    format_version: Literal[1] = 1
    people: list[str] = []
    nights: list[str] = []

    def including(self, records: Iterable[Record]) -> "LearnedFrom":
        records = list(records)
        return LearnedFrom(
            people=sorted({*self.people, *map(_person, records)}),
            nights=sorted({*self.nights, *(_night(r) for r in records if r.files)}),
        )

    def write(self, bundle_folder: Path) -> None:
        atomic.write_json(bundle_folder / FILE, self.model_dump(), indent=None)


def read_learned_from(bundle: Bundle) -> LearnedFrom | None:
    """Of the bundle's own network. None if it is from before bundles kept this."""
    path = bundle.folder / FILE
    if not path.is_file():
        return None
    try:
        return LearnedFrom.model_validate_json(path.read_bytes())
    except ValidationError:
        raise InputError(f"{path}: damaged, or written by a newer apnea-tf") from None


def known_subjects(bundle: Bundle, records: Iterable[Record]) -> set[str]:
    """The subjects of these records whom any of the bundle's networks learned from.

    An older bundle only names its cohorts. It is taken to know everyone in them who has a night
    that is not withheld.
    """
    records = list(records)
    known: set[str] = set()
    for network in (bundle, *bundle.branches.values()):
        if listed := read_learned_from(network):
            known.update(
                record.subject
                for record in records
                if _person(record) in listed.people or _night(record) in listed.nights
            )
        else:
            cohorts = {data.cohort for data in network.manifest.training_data}
            known.update(r.subject for r in records if r.cohort in cohorts and not r.withheld)
    return known


def _person(record: Record) -> str:
    return hashlib.sha256(record.subject.encode(errors="replace")).hexdigest()[:_DIGITS]


def _night(record: Record) -> str:
    return hashlib.sha256("".join(sorted(record.file_digests())).encode()).hexdigest()[:_DIGITS]
