"""What an export recipe may say, and reading one. docs/export.md explains each key."""

import difflib
import fnmatch
import tomllib
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from apnea_tf.errors import InputError
from apnea_tf.locations import EXPORT
from apnea_tf.training.spec.experiment import (
    Profile,
    Protocol,
    check_format_version,
    load_experiments,
)

# The protocols in which no test subject is trained on.
UnseenProtocol = Literal["subject_cv", "loso", "cross_dataset"]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Pruning(_Table):
    """`channels` is the share of channels removed, `weights` the share of the rest set to zero."""

    channels: float = Field(default=0.0, ge=0, lt=1)
    weights: float = Field(default=0.0, ge=0, lt=1)
    shared_values: int | None = Field(default=None, ge=2, le=256)
    steps: int = Field(default=200, ge=0)
    learning_rate: float = Field(default=5e-4, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.channels or self.weights or self.shared_values):
            raise ValueError("set channels, weights or shared_values, or leave the table out")
        return self


class Quantization(_Table):
    precision: Literal["int8", "int8 weights"] = "int8"
    windows: int = Field(default=256, ge=1)


class Checks(_Table):
    max_accuracy_loss: float = Field(default=0.003, ge=0, le=1)
    max_bytes: int | None = Field(default=None, ge=1)
    max_test_minutes: int | None = Field(default=None, ge=1)
    micro_minutes: int = Field(default=100, ge=1)


class Baseline(_Table):
    """The beats-only run that a model with more sensors has to beat."""

    experiment: str
    protocol: UnseenProtocol = "subject_cv"


class ExportRecipe(_Table):
    format_version: Literal[1] = 1
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=100)
    description: str = ""
    experiment: str
    protocol: Protocol = "official"
    profile: Profile | None = None
    seed: int | None = Field(default=None, ge=0)
    assess: tuple[UnseenProtocol, ...] = ()
    baseline: Baseline | None = None
    threshold: float = Field(default=0.5, gt=0, lt=1)
    limits: tuple[str, ...] = ()
    pruning: Pruning | None = None
    quantization: Quantization = Quantization()
    checks: Checks = Checks()
    keep_folds: bool = False
    branches: dict[Literal["spo2", "resp"], str] = {}
    events_mark_minutes: bool = False
    experiment_file: Path | None = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.protocol == "final" and not self.assess:
            raise ValueError('protocol "final" has no test minutes: name a protocol in assess')
        if self.assess and self.protocol not in ("official", "final"):
            raise ValueError(
                'assess needs protocol "official" or "final", whose test it never sees'
            )
        if self.baseline and not self.assess:
            raise ValueError("a baseline is compared on unseen subjects: name a protocol in assess")
        if (self.keep_folds or self.branches) and not self.assess:
            raise ValueError("keep_folds and branches need folds: name a protocol in assess")
        if self.events_mark_minutes and not self.branches:
            raise ValueError("events_mark_minutes needs branches")
        if len(set(self.assess)) < len(self.assess):
            raise ValueError("assess names one protocol twice")
        return self


Recipe = ExportRecipe  # its released name


def load_recipes(name_or_path_or_glob: str | Path = "*") -> list[ExportRecipe]:
    """The recipe in a TOML file, or the shipped recipes that match a name or a glob.

    An experiment file gives a default recipe for each of its experiments.
    """
    wanted = str(name_or_path_or_glob)
    if wanted.endswith(".toml"):
        return _for_experiments(Path(wanted)) or [_read(Path(wanted))]
    shipped = {file.stem: file for file in sorted(EXPORT.glob("*.toml"))}
    if names := fnmatch.filter(shipped, wanted):
        return [_read(shipped[name]) for name in names]
    close = difflib.get_close_matches(wanted, shipped, n=1)
    hint = f"did you mean {close[0]}?" if close else "see `apnea-tf list`"
    raise InputError(f"{wanted}: no such export recipe; {hint}")


def is_shipped(recipe: ExportRecipe) -> bool:
    file = EXPORT / f"{recipe.name}.toml"
    return file.is_file() and _read(file) == recipe


def _for_experiments(file: Path) -> list[ExportRecipe]:
    """Each is quantized and not pruned. Without an official test, it is cross-validated."""
    if not _table(file).keys() & {"model", "features", "variants"}:
        return []
    recipes = []
    for each in load_experiments(file):
        recipe = ExportRecipe(name=each.name, experiment=each.name, experiment_file=file)
        if "official" not in each.protocols:
            unseen = (name for name in each.protocols if name in get_args(UnseenProtocol))
            test = {"protocol": "final", "assess": (next(unseen, "subject_cv"),)}
            recipe = recipe.model_copy(update=test)
        recipes.append(recipe)
    return recipes


def _table(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise InputError(f"{file}: no such export recipe") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, OSError) as error:
        raise InputError(f"{file}: not a readable TOML file: {error}") from None


def _read(file: Path) -> ExportRecipe:
    table = _table(file)
    check_format_version(table, file)
    if isinstance(branches := table.get("branches"), dict):
        for source, name in branches.items():
            if str(name).endswith(".toml"):
                branches[source] = str((file.parent / name).resolve())
    try:
        return ExportRecipe.model_validate({"name": file.stem, **table})
    except ValidationError as error:
        fault = error.errors()[0]
        cause = "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"]
        parts = (file, ".".join(map(str, fault["loc"])), cause.removeprefix("Value error, "))
        raise InputError(": ".join(str(part) for part in parts if part)) from None
