"""Reading finished runs. Only loading a model needs TensorFlow."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.evaluation.predictions import Predictions, concatenate, read_predictions
from apnea_tf.recording import Origin
from apnea_tf.training.fit.building import load_model
from apnea_tf.training.spec.experiment import (
    PROFILES,
    Experiment,
    Profile,
    Protocol,
    check_format_version,
    validate,
)
from apnea_tf.training.spec.protocols import Roles, Split

DEFAULT_ROOT = Path("runs")


@dataclass(frozen=True)
class Fold:
    """One trained model of a run, with the split that it was trained and tested on."""

    path: Path
    experiment: Experiment

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def info(self) -> dict[str, Any]:
        """Parameters, steps, epochs, training time, library versions."""
        return read_json(self.path / "fold.json")

    @cached_property
    def split(self) -> Split:
        stored = read_json(self.path / "split.json")
        return Split(*(tuple(stored[part]) for part in ("train", "validation", "test")))

    @cached_property
    def history(self) -> list[dict[str, float]]:
        """A row for each epoch; none for an estimator."""
        return read_json(self.path / "history.json")["epochs"]

    def roles(self) -> Roles:
        with np.load(self.path / "roles.npz") as stored:
            return dict(stored)

    def load_model(self) -> Any:
        return load_model(self.experiment, self.path)

    def predictions(self) -> Predictions:
        """For the test steps; empty under `final`."""
        return read_predictions(self.path / "predictions.csv", self.experiment.features.step_s)


@dataclass(frozen=True, eq=False)
class Run:
    """An experiment trained under one protocol, profile, input and seed.

    Attributes:
        changes: What `--set` and `--cohort` altered, as `key=value`.
        info: All of run.json.
    """

    path: Path
    name: str
    protocol: Protocol
    profile: Profile
    input: str
    origin: Origin
    seed: int
    changes: tuple[str, ...]
    info: dict[str, Any]

    @property
    def label(self) -> str:
        return f"{self.name} ({', '.join(self.changes)})" if self.changes else self.name

    @property
    def left_out(self) -> tuple[str, ...]:
        """The cohorts that its experiment names, and that were not at hand."""
        return tuple(self.info.get("left_out", ()))

    @property
    def leaks(self) -> bool:
        """Steps of one night were in both training and test."""
        return self.protocol == "shuffled"

    @cached_property
    def experiment(self) -> Experiment:
        return validate(self.info["experiment"], self.path / "run.json")

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return read_json(self.path / "metrics.json")

    @cached_property
    def folds(self) -> list[Fold]:
        return [Fold(self.path / name, self.experiment) for name in self.info["folds"]]

    def predictions(self) -> Predictions:
        """Every fold's test steps."""
        return concatenate([fold.predictions() for fold in self.folds])


def load_run(path: Path) -> Run:
    if not (path / "run.json").is_file():
        raise InputError(f"{path}: not a run folder: it has no run.json")
    info = read_json(path / "run.json")
    try:
        plain = {key: info[key] for key in ("protocol", "profile", "input", "origin", "seed")}
        name, changes = info["experiment"]["name"], tuple(info["changes"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{path / 'run.json'}: damaged: {error} is missing") from None
    return Run(path, name, **plain, changes=changes, info=info)


def find_runs(root: Path = DEFAULT_ROOT) -> list[Run]:
    """Every finished run under `root`, in the order of the folders' names."""
    return [load_run(file.parent) for file in sorted(root.glob("[!.]*/run.json"))]


def find_run(
    root: Path,
    experiment: str,
    protocol: Protocol | None = None,
    profile: Profile | None = None,
    seed: int | None = None,
    input: str | None = None,
) -> Run:
    """The run of an experiment that matches. Of several: the most real signal, then the fewest
    changes, the most cohorts, the fullest profile, the protocol that its file lists first, and the
    lowest seed."""
    wanted = {"protocol": protocol, "profile": profile, "seed": seed, "input": input}
    wanted = {key: value for key, value in wanted.items() if value is not None}
    found = [
        run
        for run in find_runs(root)
        if run.name == experiment and all(getattr(run, key) == wanted[key] for key in wanted)
    ]
    if not found:
        options = "".join(f" --{key} {value}" for key, value in wanted.items() if key != "input")
        raise MissingInputError(
            f"{root}: no finished run of {experiment}; run `apnea-tf train {experiment}{options}`"
        )
    return min(found, key=_preference)


def read_json(path: Path) -> dict[str, Any]:
    try:
        table = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    if not isinstance(table, dict):
        raise InputError(f"{path}: damaged: expected a JSON object")
    check_format_version(table, path)
    return table


def _preference(run: Run) -> tuple[int, ...]:
    return (
        ("real", "rendered", "simulated").index(run.origin),
        len(run.changes),
        len(run.left_out),
        -PROFILES.index(run.profile),
        [*run.info["experiment"]["protocols"], run.protocol].index(run.protocol),
        run.seed,
    )
