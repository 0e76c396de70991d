"""The apnea-hypopnea index that a database lists for a night."""

import re

from apnea_tf.datasets import apnea_ecg, ucddb
from apnea_tf.datasets.records import Record

_APNEA_ECG_TABLE = "additional-information.txt"


def listed_ahi(record: Record) -> float | None:
    """Events per hour, from the sleep study. None if the cohort or this copy of it lists none."""
    if not record.files:
        return None
    folder = record.files[0].parent
    if record.cohort == apnea_ecg.NAME and (table := folder / _APNEA_ECG_TABLE).is_file():
        # After the name: length, normal and apnea minutes, hours with apnea, AI, HI, AHI.
        row = re.search(
            rf"^{record.name}(?:\s+[\d.]+){{6}}\s+([\d.]+)", table.read_text("latin-1"), re.M
        )
        return float(row[1]) if row else None
    if record.cohort == ucddb.NAME and (workbook := folder / ucddb.WORKBOOK).is_file():
        details = ucddb.workbook_rows(workbook.read_bytes()).get(record.name)
        return float(details["PSG AHI"]) if details else None
    return None
