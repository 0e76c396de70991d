"""The apnea-hypopnea index that a cohort lists for a night."""

from apnea_tf.datasets.database import databases
from apnea_tf.datasets.records import Record


def listed_ahi(record: Record) -> float | None:
    """Events per hour, from the sleep study. None if the cohort or this copy of it lists none."""
    database = databases().get(record.cohort)
    if record.ahi is None and database and record.files:
        return database.listed_ahi(record)
    return record.ahi
