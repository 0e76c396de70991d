"""Before any training: which runs are asked for, which are done, and which cannot be made."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from apnea_tf.datasets import awaits_download
from apnea_tf.datasets.download import default_root
from apnea_tf.datasets.expected import expected_records
from apnea_tf.datasets.records import Record
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.recording import Origin
from apnea_tf.training.pipeline.cohorts import (
    describe_input,
    gather,
    least_real_origin,
    open_records,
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
    starting_weights,
)
from apnea_tf.training.spec.protocols import fold_names, record_key, taking_part
from apnea_tf.version import __version__

_INPUT_TAGS = {"beat annotations (no amplitude)": "beats", "rendered ecg": "rendered"}
_LONGEST_TAG = 32


@dataclass(frozen=True)
class Options:
    """What `apnea-tf train` takes. Empty `protocols` or `cohorts` leave each experiment its own.

    Attributes:
        changes: `key=value` assignments to every experiment.
        fresh: Train again, even if a finished run or a checkpoint matches.
        jobs: Worker processes. With 0 the training is done in this one; None uses every core.
        ray: The address of a Ray cluster to train on instead.
        estimate: Time the designs on this machine first, to say how long each run will take.
        hours: Cut runs from the end of the plan, so that the rest fit in this time.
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
    jobs: int | None = 0
    ray: str | None = None
    estimate: bool = False
    hours: float | None = None


@dataclass(frozen=True)
class PlannedRun:
    """An experiment under one protocol and seed. Its `cohorts` are those that it really uses.

    Attributes:
        left_out: The cohorts that it names and has to do without.
        notes: What it has to do without and why, in words.
    """

    experiment: Experiment
    protocol: Protocol
    profile: Profile
    seed: int
    changes: tuple[str, ...]
    records: tuple[Record, ...]
    folds: tuple[str, ...]
    root: Path
    data: Path | None
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def input(self) -> str:
        return describe_input(self.records)

    @property
    def origin(self) -> Origin:
        return least_real_origin(self.records)

    @cached_property
    def name(self) -> str:
        signal = "+".join(_INPUT_TAGS.get(part, part) for part in self.input.split(" + "))
        parts = [self.experiment.name, self.protocol, self.profile, signal, f"seed{self.seed}"]
        if self.left_out:
            parts.append(_tag("without-", "+".join(self.left_out)))
        stem = ".".join(parts)
        if not self.changes:
            return stem
        text = ",".join(self.changes)
        released = f"{stem}.{_released_tag(text)}"
        begun = (self.root / released).is_dir() or (self.root / ".unfinished" / released).is_dir()
        return released if begun else f"{stem}.{_tag('', text)}"

    @property
    def path(self) -> Path:
        return self.root / self.name

    @property
    def scratch_dir(self) -> Path:
        """Where the run grows, out of sight, until it is whole."""
        return self.root / ".unfinished" / self.name

    workshop = scratch_dir  # its released name

    def fingerprint(self) -> str:
        """A hash of the settings and data that decide the result.

        Keys at their defaults are left out, so that a key added later keeps old runs valid.
        """
        experiment = self.experiment
        tables = {"features", "model", "split", "recipe"} | {"quick"} & {self.profile}
        settings = experiment.model_dump(mode="json", include=tables, exclude_defaults=True)
        settings["model"]["builder"] = Path(experiment.model.builder).name
        if start := experiment.model.start_from:
            settings["model"]["start_from"] = _digest(starting_weights(start).read_bytes().hex())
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
            "left_out": self.left_out,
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
    """`downloads` has the folder for each database that is still to be fetched."""

    to_run: list[PlannedRun]
    done: list[PlannedRun]
    skipped: list[Skipped]
    downloads: dict[str, Path] = field(default_factory=dict)


def make_plan(experiments: Sequence[Experiment], options: Options, fetch: bool = True) -> Plan:
    """Without `fetch`, the nights of a database that is yet to be downloaded are only expected."""
    if options.data is not None and not options.data.is_dir():
        raise InputError(
            f"{options.data}: no such folder; DATA is a root with a folder per dataset"
        )
    plan = Plan([], [], [])
    opened: dict[str, list[Record] | MissingInputError] = {}

    def records_of(cohort: str) -> list[Record]:
        if cohort not in opened and not fetch and not options.data and awaits_download(cohort):
            plan.downloads[cohort] = default_root()
            opened[cohort] = expected_records(cohort)
        if cohort not in opened:
            try:
                opened[cohort] = open_records(cohort, options.data)
            except MissingInputError as error:
                opened[cohort] = error
        if isinstance(found := opened[cohort], MissingInputError):
            raise found
        return found

    folders = options.out.resolve(), options.data and options.data.resolve()
    for original in _distinct(experiments):
        experiment, changes = _resolve(original, options)
        for protocol in dict.fromkeys(options.protocols or experiment.protocols):
            try:
                found = gather(experiment, records_of, options.rendered)
                if options.cohorts and found.left_out:  # These were asked for by name.
                    raise MissingInputError(next(iter(found.left_out.values())))
                records = tuple(taking_part(protocol, found.records))
                folds = tuple(fold_names(protocol, records, experiment.split))
            except MissingInputError as error:
                plan.skipped.append(Skipped(f"{experiment.name}.{protocol}", str(error)))
                continue
            used = tuple(name for name in experiment.cohorts if name not in found.left_out)
            reasons = {Path(cohort).name: reason for cohort, reason in found.left_out.items()}
            notes = [f"{cohort} is left out: {reason}" for cohort, reason in reasons.items()]
            for seed in dict.fromkeys(options.seeds):
                run = PlannedRun(
                    experiment.model_copy(update={"cohorts": used}),
                    *(protocol, options.profile, seed, changes, records, folds, *folders),
                    left_out=tuple(sorted(reasons)),
                    notes=(*notes, *found.notes),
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


def _tag(prefix: str, text: str) -> str:
    """Short and plain text stands in a folder's name as it is, and any other as a hash."""
    plain = len(text) <= _LONGEST_TAG and re.fullmatch(r"[\w=+.-]+", text, flags=re.ASCII)
    return prefix + text if plain else f"{prefix or 'set-'}{_digest(text)[:8]}"


def _released_tag(text: str) -> str:
    """As version 0.1 marked changes. A folder of that name is found, and not trained again."""
    safe = re.sub(r"[^\w=+,.-]+", "_", text, flags=re.ASCII)[:60]
    return safe if safe == text else f"{safe}-{_digest(text)[:8]}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
