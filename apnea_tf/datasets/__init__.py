"""Labelled cohorts of nights behind one interface."""

from pathlib import Path

from apnea_tf.datasets import apnea_ecg, hugcdn, ucddb
from apnea_tf.datasets.apnea_ecg import unseen_withheld
from apnea_tf.datasets.records import Record
from apnea_tf.errors import MissingInputError

__all__ = ["COHORTS", "Record", "cohort_credit", "open_cohort", "unseen_withheld"]

_PUBLIC = {module.NAME: module for module in (apnea_ecg, ucddb, hugcdn)}
COHORTS = (*_PUBLIC, "simulated")


def open_cohort(name: str, root: Path | None = None) -> list[Record]:
    """List a cohort's nights, without loading any."""
    if name == "simulated":
        from apnea_tf.datasets.simulate import simulated_cohort

        return simulated_cohort()
    if root is None or name not in _PUBLIC:
        raise MissingInputError(f"{name}: the dataset is not here; give its root with DATA=dir")
    records = _PUBLIC[name].find_records(root / name)
    if not records:
        raise MissingInputError(f"{root / name}: there are no records of {name} here")
    return records


def cohort_credit(name: str) -> str:
    """Who made and labelled a cohort, and its licence."""
    return _PUBLIC[name].CREDIT if name in _PUBLIC else name
