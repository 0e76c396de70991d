"""A run boiled down to what the leaderboard shows, and small enough to keep in a repository.

A result holds no per-minute label, no record's name and no path.
"""

import json
import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from apnea_tf.atomic import write_text
from apnea_tf.errors import InputError
from apnea_tf.evaluation.metrics import against_majority, night_rates
from apnea_tf.evaluation.predictions import Predictions
from apnea_tf.outputs import Output, check_replaceable
from apnea_tf.recording import Origin
from apnea_tf.training.runs.finished import Run, find_runs, load_run, read_json
from apnea_tf.training.spec.experiment import Profile, Protocol, Published

Point = tuple[float, float]

_CURVE_POINTS = 40
_DIGITS = 5
_CURVES = ("loss", "val_loss", "accuracy", "val_accuracy")
_FOLDERS = re.compile(r"(?:[A-Za-z]:)?[^=\"'\[,]*[/\\]")


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Confusion(_Stored):
    tn: int
    fp: int
    fn: int
    tp: int


class _Agreement(_Stored):
    count: int
    accuracy: float
    sensitivity: float | None
    specificity: float | None
    intervals: dict[str, Point | None]


class MinuteFigures(_Agreement):
    majority_rate: float
    confusion: Confusion
    precision: float | None
    f1: float | None
    auc: float | None
    kappa: float | None


class RecordingFigures(_Agreement):
    right: int
    auc: float | None = None
    rate_correlation: float | None
    rate_error: float | None


class Figures(_Stored):
    subjects: int
    minute: MinuteFigures
    recording: RecordingFigures


class Training(_Stored):
    parameters: int | None
    steps: int | None
    cpu_s: float
    capped: bool


class Result(Figures):
    """One run's figures and plots.

    Attributes:
        id: The name of its run folder.
        labelled_test_steps: More than `minute.count` if only a sample was scored.
        by_cohort: Filled if the test spans several cohorts.
        unseen: For the test subjects who have no other record in training.
        roc: (1 - specificity, sensitivity) pairs.
        nights: Each night's (true, predicted) apnea minutes per hour.
        learning: For each fold, each curve's (training step, value) pairs.
        shipped: It came with the package and was not run here. Not stored.
    """

    format_version: Literal[1] = 1
    id: str = Field(pattern=r"^\w[^/\\]*$")
    name: str
    changes: tuple[str, ...]
    description: str
    paper: str
    protocol: Protocol
    profile: Profile
    input: str
    origin: Origin
    seed: int
    cohorts: tuple[str, ...]
    step_s: int
    labelled_test_steps: int
    training: Training
    published: tuple[Published, ...]
    by_cohort: dict[str, Figures]
    unseen: Figures | None
    roc: tuple[Point, ...]
    nights: tuple[Point, ...]
    learning: tuple[dict[str, tuple[Point, ...]], ...]
    shipped: bool = Field(False, exclude=True)

    @property
    def label(self) -> str:
        marks = [*self.changes, *([f"seed {self.seed}"] if self.seed else [])]
        return f"{self.name} ({', '.join(marks)})" if marks else self.name

    @property
    def leaks(self) -> bool:
        return self.protocol == "shuffled"

    @property
    def against_majority(self) -> Literal["above", "at", "below"]:
        """How the model compares with always giving the commoner label."""
        return against_majority(self.minute.accuracy, self.minute.majority_rate)

    @property
    def published_figures(self) -> Published | None:
        """The paper's figures under this run's protocol, or else its first."""
        same = (figures for figures in self.published if figures.protocol == self.protocol)
        return next(same, self.published[0] if self.published else None)

    @property
    def command(self) -> str:
        words = ["apnea-tf", "train", self.name, "--protocol", self.protocol]
        words += ["--profile", self.profile, "--seed", str(self.seed)]
        for change in self.changes:
            if change.startswith("cohorts="):
                words += [word for cohort in self.cohorts for word in ("--cohort", cohort)]
            else:
                words += ["--set", change]
        return shlex.join([*words, *(["--rendered"] if self.origin == "rendered" else [])])


def read_results(sources: Iterable[Path]) -> list[Result]:
    """The results in run folders, result files and folders of either. Of two alike, the later.

    A run under `final` has no test, and so no result.
    """
    found: dict[str, Result] = {}
    for source in sources:
        if source.is_file():
            files, runs = [source], []
        elif (source / "run.json").exists():
            files, runs = [], [load_run(source)]
        elif source.is_dir():
            files, runs = sorted(source.glob("[!.]*.seed*.json")), find_runs(source)
        else:
            raise InputError(f"{source}: no such run folder or result file")
        results = [_validate(read_json(file), file) for file in files]
        results += [_summarise(run) for run in runs if run.protocol != "final"]
        found |= {result.id: result for result in results}
    return list(found.values())


def with_shipped(own: Sequence[Result], shipped: Sequence[Result]) -> list[Result]:
    """The user's results, and the shipped ones that they have not run again, marked as such."""
    repeated = {result.id for result in own}
    others = (result for result in shipped if result.id not in repeated)
    return [*own, *(result.model_copy(update={"shipped": True}) for result in others)]


def save_results(results: Iterable[Result], folder: Path) -> None:
    files = {folder / f"{result.id}.json": result for result in results}
    for path in files:
        check_replaceable(path, Output.RESULT_JSON)
    for path, result in files.items():
        # A line for each key keeps the file short, and its changes readable.
        table = result.model_dump(mode="json")
        lines = (f' "{key}": {json.dumps(table[key], ensure_ascii=False)}' for key in sorted(table))
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _validate(table: dict[str, Any], source: Path) -> Result:
    try:
        return Result.model_validate(table)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        raise InputError(f"{source}: not a usable result: {key}: {fault['msg']}") from None


def _summarise(run: Run) -> Result:
    experiment, cohorts = run.experiment, run.metrics.get("cohorts", {})
    try:
        predictions = run.predictions()
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{run.path}: its predictions cannot be read: {error}") from None
    changes = tuple(_FOLDERS.sub("", change) for change in run.changes)
    table = {
        **run.metrics,
        "id": _identifier(run, changes),
        "name": run.name,
        "changes": changes,
        "description": experiment.description,
        "paper": experiment.paper,
        "protocol": run.protocol,
        "profile": run.profile,
        "input": _input(run),
        "origin": run.origin,
        "seed": run.seed,
        "cohorts": [Path(cohort).name for cohort in experiment.cohorts],
        "step_s": experiment.features.step_s,
        "published": experiment.published,
        "by_cohort": cohorts if len(cohorts) > 1 else {},
        "roc": _roc(predictions),
        "nights": sorted((n.true_rate, n.predicted_rate) for n in night_rates(predictions)),
        "learning": [_learning(fold.history) for fold in run.folds],
    }
    return _validate(_rounded(table), run.path / "metrics.json")


def _input(run: Run) -> str:
    """A run names the source of its nights' heartbeats, which a model of sensors never reads."""
    features = run.experiment.features
    if run.origin != "real" or features.beats or "ecg" in features.needs:
        return run.input
    return " + ".join(sorted(features.needs))


def _identifier(run: Run, changes: tuple[str, ...]) -> str:
    name = run.path.resolve().name
    if changes == run.changes:
        return name
    # The folder's name spells out a change that is a path. Only the digest at its end is kept.
    seed = f".seed{run.seed}"
    return f"{name.partition(seed)[0]}{seed}.{name[-8:]}"


def _roc(predictions: Predictions) -> list[list[float]]:
    """Points at even distances along the curve."""
    from sklearn.metrics import roc_curve

    if len(np.unique(predictions.labels)) < 2:
        return []
    false, true, _ = roc_curve(predictions.labels, predictions.probabilities)
    kept = np.unique(np.searchsorted(false + true, np.linspace(0, 2, _CURVE_POINTS)))
    return np.column_stack([false, true])[kept].tolist()


def _learning(history: Sequence[dict[str, float]]) -> dict[str, list[Point]]:
    kept = np.unique(np.linspace(0, len(history) - 1, _CURVE_POINTS).round()) if history else ()
    rows = [history[int(epoch)] for epoch in kept]
    curves = {
        name: [(row["step"], row[name]) for row in rows if row.get(name) is not None]
        for name in _CURVES
    }
    return {name: points for name, points in curves.items() if points}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return round(value, _DIGITS) if isinstance(value, float) else value
