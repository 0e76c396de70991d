"""The records that an experiment can use, and what its model would be fed from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.records import Record
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.features.cache import input_of, lacks
from apnea_tf.recording import Origin
from apnea_tf.training.spec.experiment import Experiment, is_folder_cohort
from apnea_tf.training.spec.protocols import record_key


def open_records(cohort: str, data_root: Path | None) -> list[Record]:
    """A cohort by its name under `data_root`, or by the path of its folder."""
    if is_folder_cohort(cohort):
        return open_cohort(Path(cohort).name, Path(cohort).parent)
    return open_cohort(cohort, data_root)


@dataclass(frozen=True)
class Gathered:
    """The records that an experiment can use, and what it has to do without.

    Attributes:
        left_out: Why, by the name of each cohort that has no usable record.
        notes: For each cohort of which only some nights have the signals, how many do not.
    """

    records: list[Record]
    left_out: dict[str, str]
    notes: list[str]


def gather(
    experiment: Experiment, records_of: Callable[[str], Sequence[Record]], rendered: bool
) -> Gathered:
    """Use whichever of the experiment's cohorts are there. With none, raise MissingInputError."""
    usable, left_out, notes = [], {}, []
    for cohort in experiment.cohorts:
        try:
            offered = _not_excluded(experiment, records_of(cohort))
            found = usable_records(experiment, [records_of(cohort)], rendered)
        except MissingInputError as error:
            left_out[cohort] = str(error)
            continue
        usable.append(found)
        if lacking := [r for r in offered if r.name not in {kept.name for kept in found}]:
            made = {"ecg"} if rendered else set()
            absent = {name for r in lacking for name in _needs(experiment) - r.channels - made}
            notes.append(
                f"{len(lacking)} of the {len(offered)} nights of {Path(cohort).name} are left out,"
                f" for want of {', '.join(sorted(absent)) or 'beats or an ECG'}"
            )
    if not usable:
        raise MissingInputError(next(iter(left_out.values())))
    return Gathered(usable_records(experiment, usable, rendered), left_out, notes)


def usable_records(
    experiment: Experiment, cohorts: Sequence[Sequence[Record]], rendered: bool
) -> list[Record]:
    """Those records of `cohorts` that have what the model needs, in the order of their keys.

    With `rendered`, a model that needs the waveform gets one made at the annotated beats. A cohort
    without a usable record raises MissingInputError.
    """
    needs = _needs(experiment)
    usable: list[Record] = []
    for records in cohorts:
        kept = _not_excluded(experiment, records)
        if rendered and "ecg" in needs:
            kept = [_with_ecg(record) for record in kept]
        found = [r for r in kept if needs <= r.channels and not lacks(r, experiment.features)]
        if not found:
            raise MissingInputError(f"{records[0].cohort} {_lack(kept, needs)}")
        usable += found
    if len(set(map(record_key, usable))) < len(usable):
        raise InputError(f"{experiment.name}: two cohorts have one name; rename a folder")
    return sorted(usable, key=record_key)


def describe_input(records: Sequence[Record]) -> str:
    return " + ".join(sorted({input_of(record) for record in records}))


def least_real_origin(records: Sequence[Record]) -> Origin:
    order: list[Origin] = ["real", "rendered", "simulated"]
    return max((record.origin for record in records), key=order.index)


def _needs(experiment: Experiment) -> frozenset[str]:
    return experiment.features.needs | set(experiment.require_channels)


def _not_excluded(experiment: Experiment, records: Sequence[Record]) -> list[Record]:
    excluded = set(experiment.exclude_records)
    return [record for record in records if not excluded & {record.name, record_key(record)}]


def _with_ecg(record: Record) -> Record:
    if "ecg" in record.channels or not record.has_beats:
        return record
    from apnea_tf.datasets.render import with_rendered_ecg

    return with_rendered_ecg(record)


def _lack(records: Sequence[Record], needs: frozenset[str]) -> str:
    if not records:
        return "has every record excluded"
    missing = min((sorted(needs - record.channels) for record in records), key=len)
    if missing == ["ecg"] and any(record.has_beats for record in records):
        return "has no ECG waveform here; --rendered trains on one made at the real beat times"
    return f"has no record with {' and '.join(missing) or 'beats or an ECG'}"
