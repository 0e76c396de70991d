"""The steps that a finished fold used, found again in the data."""

from pathlib import Path

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.features.cache import prepare
from apnea_tf.training.pipeline.cohorts import open_records, usable_records
from apnea_tf.training.pipeline.fold_data import FoldData, divide
from apnea_tf.training.runs.finished import Fold, Run
from apnea_tf.training.spec.protocols import record_key


def fold_data(run: Run, fold: Fold, data_root: Path | None = None) -> FoldData:
    """The very steps that a finished fold used. The data is by default where the run found it."""
    if data_root is None and run.info.get("data"):
        data_root = Path(run.info["data"])
    experiment, roles = run.experiment, fold.roles()
    cohorts = [open_records(cohort, data_root) for cohort in experiment.cohorts]
    usable = usable_records(experiment, cohorts, rendered=run.origin == "rendered")
    records = {record_key(record): record for record in usable}
    for key in roles:
        if key not in records:
            raise MissingInputError(f"{run.path}: its record {key} is not in the data given")
        if records[key].fingerprint() != run.info["records"][key]:
            raise InputError(f"{run.path}: {key} has changed since this run; train it again")
    nights = prepare([records[key] for key in roles], experiment.features)
    return divide(experiment, nights, roles)
