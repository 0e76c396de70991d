"""Before any training: which runs are asked for, which are done, and which cannot be made."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apnea_tf.datasets.records import Record
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.recording import Origin
from apnea_tf.training.pipeline.cohorts import (
    describe_input,
    least_real_origin,
    open_records,
    usable_records,
)
from apnea_tf.training.runs.finished import DEFAULT_ROOT, read_json
from apnea_tf.training.spec.experiment import (
    FORMAT_VERSION,
    Experiment,
    Profile,
    Protocol,
    change,
    for_profile,
    is_folder_cohort,
)
from apnea_tf.training.spec.protocols import fold_names, record_key, taking_part
from apnea_tf.version import __version__

_INPUT_TAGS = {"beat annotations (no amplitude)": "beats", "rendered ecg": "rendered"}
_LONGEST_TAG = 60


@dataclass(frozen=True)
class Options:
    """What `apnea-tf train` takes. Empty `protocols` or `cohorts` leave each experiment its own.

    Attributes:
        changes: `key=value` assignments to every experiment.
        fresh: Train again, even if a finished run or a checkpoint matches.
        jobs: Worker processes. With 0 the training is done in this one.
        ray: The address of a Ray cluster to train on instead.
    """

    data: Path | None = None
    out: Path = DEFAULT_ROOT
    profile: Profile = "quick"
    protocols: Sequence[Protocol] = ()
    seeds: Sequence[int] = (0,)
    cohorts: Sequence[str] = ()
    changes: Sequence[str] = ()
    rendered: bool = False
    fresh: bool = False
    jobs: int = 0
    ray: str | None = None


@dataclass(frozen=True)
class PlannedRun:
    experiment: Experiment
    protocol: Protocol
    profile: Profile
    seed: int
    changes: tuple[str, ...]
    records: tuple[Record, ...]
    folds: tuple[str, ...]
    root: Path
    data: Path | None

    @property
    def input(self) -> str:
        return describe_input(self.records)

    @property
    def origin(self) -> Origin:
        return least_real_origin(self.records)

    @property
    def name(self) -> str:
        signal = "+".join(_INPUT_TAGS.get(part, part) for part in self.input.split(" + "))
        parts = [self.experiment.name, self.protocol, self.profile, signal, f"seed{self.seed}"]
        return ".".join([*parts, _tag(self.changes)] if self.changes else parts)

    @property
    def path(self) -> Path:
        return self.root / self.name

    @property
    def workshop(self) -> Path:
        """Where the run grows, out of sight, until it is whole."""
        return self.root / ".unfinished" / self.name

    def fingerprint(self) -> str:
        """A hash of the settings and data that decide the result.

        Keys at their defaults are left out, so that a key added later keeps old runs valid.
        """
        experiment = self.experiment
        tables = {"features", "model", "split", "recipe"} | {"quick"} & {self.profile}
        settings = experiment.model_dump(mode="json", include=tables, exclude_defaults=True)
        settings["model"]["builder"] = Path(experiment.model.builder).name
        records = [(r.fingerprint(), r.subject, r.withheld) for r in self.records]
        run = [experiment.features.kind, self.protocol, self.profile, self.seed]
        return _digest(json.dumps([settings, records, run], sort_keys=True))

    def matches(self, folder: Path) -> bool:
        try:
            return read_json(folder / "run.json").get("fingerprint") == self.fingerprint()
        except InputError:
            return False

    def is_done(self) -> bool:
        files = ["metrics.json", *(f"{fold}/fold.json" for fold in self.folds)]
        return self.matches(self.path) and all((self.path / file).is_file() for file in files)

    def describe(self) -> dict[str, Any]:
        """The content of run.json."""
        return {
            "format_version": FORMAT_VERSION,
            "apnea_tf": __version__,
            "protocol": self.protocol,
            "leaks": self.protocol == "shuffled",
            "profile": self.profile,
            "input": self.input,
            "origin": self.origin,
            "seed": self.seed,
            "changes": self.changes,
            "data": self.data and str(self.data),
            "folds": self.folds,
            "fingerprint": self.fingerprint(),
            "experiment": self.experiment.model_dump(mode="json"),
            "records": {record_key(record): record.fingerprint() for record in self.records},
        }


@dataclass(frozen=True)
class Skipped:
    name: str
    reason: str


@dataclass(frozen=True)
class Plan:
    to_run: list[PlannedRun]
    done: list[PlannedRun]
    skipped: list[Skipped]


def make_plan(experiments: Sequence[Experiment], options: Options) -> Plan:
    if options.data is not None and not options.data.is_dir():
        raise InputError(
            f"{options.data}: no such folder; DATA is a root with a folder per dataset"
        )
    opened: dict[str, list[Record] | MissingInputError] = {}

    def records_of(cohort: str) -> list[Record]:
        if cohort not in opened:
            try:
                opened[cohort] = open_records(cohort, options.data)
            except MissingInputError as error:
                opened[cohort] = error
        if isinstance(found := opened[cohort], MissingInputError):
            raise found
        return found

    plan = Plan([], [], [])
    folders = options.out.resolve(), options.data and options.data.resolve()
    for original in _distinct(experiments):
        experiment, changes = _resolve(original, options)
        for protocol in dict.fromkeys(options.protocols or experiment.protocols):
            try:
                cohorts = [records_of(cohort) for cohort in experiment.cohorts]
                usable = usable_records(experiment, cohorts, options.rendered)
                records = tuple(taking_part(protocol, usable))
                folds = tuple(fold_names(protocol, records, experiment.split))
            except MissingInputError as error:
                plan.skipped.append(Skipped(f"{experiment.name}.{protocol}", str(error)))
                continue
            for seed in dict.fromkeys(options.seeds):
                run = PlannedRun(
                    experiment, protocol, options.profile, seed, changes, records, folds, *folders
                )
                (plan.done if run.is_done() and not options.fresh else plan.to_run).append(run)
    return plan


def _distinct(experiments: Sequence[Experiment]) -> list[Experiment]:
    by_name: dict[str, Experiment] = {}
    for experiment in experiments:
        if by_name.setdefault(experiment.name, experiment) != experiment:
            raise InputError(f"{experiment.name}: two different experiments have this name")
    return list(by_name.values())


def _resolve(original: Experiment, options: Options) -> tuple[Experiment, tuple[str, ...]]:
    """Apply the profile and the command line, and say which changes set the run apart."""
    experiment = for_profile(original, options.profile)
    changes = [text for text in options.changes if text.split("=")[0].strip() != "protocols"]
    if options.changes:
        experiment = for_profile(change(experiment, *options.changes), options.profile)
    if options.cohorts:
        cohorts = tuple(
            str(Path(cohort).resolve()) if is_folder_cohort(cohort) else cohort
            for cohort in dict.fromkeys(options.cohorts)
        )
        if set(cohorts) != set(experiment.cohorts):
            changes.append("cohorts=" + "+".join(sorted(Path(cohort).name for cohort in cohorts)))
            experiment = experiment.model_copy(update={"cohorts": cohorts})
    # A run that was given its own name needs no other mark.
    return experiment, () if experiment.name != original.name else tuple(sorted(changes))


def _tag(changes: Sequence[str]) -> str:
    text = ",".join(changes)
    safe = re.sub(r"[^\w=+,.-]+", "_", text, flags=re.ASCII)[:_LONGEST_TAG]
    return safe if safe == text else f"{safe}-{_digest(text)[:8]}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
