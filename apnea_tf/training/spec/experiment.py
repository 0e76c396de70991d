"""What an experiment file may say, and reading one. docs/training.md explains each key."""

import difflib
import fnmatch
import glob
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from apnea_tf.errors import InputError
from apnea_tf.features import FeatureSettings
from apnea_tf.locations import EXPERIMENTS, PRETRAINED
from apnea_tf.recording import ChannelName
from apnea_tf.training.spec.crop_settings import CropSettings

FORMAT_VERSION = 1
NEWEST_EXPERIMENT = 2
"""Version 2 differs from 1 in one default: a beat series reads sensors in the causal form."""
NETWORK_FILE = "model.keras"

Protocol = Literal["official", "subject_cv", "loso", "cross_dataset", "shuffled", "final"]
Profile = Literal["smoke", "quick", "paper"]
Role = Literal["wearable", "lead", "headline", "compared", "by_name"]
"""The order of `train --all`: the wearable models, the lead paper's, one of each other paper, and
the rest. It leaves out those that run by name."""
ROLES: tuple[Role, ...] = get_args(Role)
PROTOCOLS: tuple[Protocol, ...] = get_args(Protocol)
PROFILES: tuple[Profile, ...] = get_args(Profile)

Count = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(ge=0, lt=1)]
Score = Annotated[float, Field(ge=-1, le=1)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ModelSettings(_Table):
    builder: str = Field(pattern=r"^.+:[A-Za-z_]\w*$")
    options: dict[str, Any] = {}
    start_from: str | None = None


class SplitSettings(_Table):
    folds: int = Field(default=5, ge=2)
    validation_fraction: Share = 0.2
    shuffled_folds: Count = 1
    shuffled_test_fraction: float = Field(default=0.2, gt=0, lt=1)


class ConstantSchedule(_Table):
    kind: Literal["constant"]


class StepSchedule(_Table):
    """Multiply the rate by `factor` at epoch `start_epoch`, and again after each `every_epochs`."""

    kind: Literal["step"]
    factor: float = Field(default=0.1, gt=0, le=1)
    every_epochs: Count = 10
    start_epoch: Count | None = None


class PlateauSchedule(_Table):
    kind: Literal["plateau"]
    factor: float = Field(default=0.1, gt=0, le=1)
    patience: Count = 10
    min_learning_rate: float = Field(default=0.0, ge=0)


class CosineSchedule(_Table):
    kind: Literal["cosine"]
    warmup_fraction: Share = 0.0
    final_fraction: Share = 0.0


Schedule = Annotated[
    ConstantSchedule | StepSchedule | PlateauSchedule | CosineSchedule, Field(discriminator="kind")
]


class EarlyStopping(_Table):
    patience: Count
    monitor: Literal["loss", "accuracy"] = "loss"


class Augmentation(_Table):
    """Each is applied to a training window with `probability`, by a random amount up to its own."""

    time_stretch: Share = 0.0
    amplitude_scale: Share = 0.0
    noise_sd: float = Field(default=0.0, ge=0)
    crop: Share = 0.0
    probability: float = Field(default=0.5, gt=0, le=1)


class Pretraining(_Table):
    """Teach the nested model named `layer` to reconstruct its input, then freeze it."""

    layer: str = "autoencoder"
    epochs: Count = 10
    learning_rate: float = Field(default=1e-3, gt=0)


class Student(_Table):
    """One more network, which learns the members' answers, with logits over `temperature`."""

    epochs: Count = 10
    temperature: float = Field(default=1.0, gt=0)
    weight_decay: float = Field(default=0.0, ge=0)
    crops: CropSettings | None = None


class TrainingRecipe(_Table):
    epochs: Count = 50
    steps_per_epoch: Count | None = None
    batch_size: Count = 32
    optimizer: Literal["adam", "adamw", "muon"] = "adam"
    learning_rate: float = Field(default=1e-3, gt=0)
    weight_decay: float = Field(default=0.0, ge=0)
    clip_norm: float | None = Field(default=None, gt=0)
    label_smoothing: Share = 0.0
    loss_power: float = Field(default=0.0, ge=0, le=1)
    ema_momentum: Share = 0.0
    schedule: Schedule = ConstantSchedule(kind="constant")
    early_stopping: EarlyStopping | None = None
    class_weights: bool = False
    resampling: Literal["none", "oversample", "smote"] = "none"
    augmentation: Augmentation | None = None
    pretraining: Pretraining | None = None
    crops: CropSettings | None = None
    members: Count = 1
    student: Student | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.crops and (self.augmentation or self.pretraining or self.resampling != "none"):
            raise ValueError(
                "crops cannot be combined with augmentation, pretraining or resampling"
            )
        if self.weight_decay and self.optimizer == "adam":
            raise ValueError('weight_decay needs optimizer = "adamw" or "muon"')
        if self.student and self.members < 2:
            raise ValueError("a student needs members = 2 or more to learn from")
        if self.student and self.student.crops and not self.crops:
            raise ValueError("student.crops needs recipe.crops")
        return self


Recipe = TrainingRecipe  # its released name


class QuickSettings(_Table):
    """Limits for each fold, and in `recipe` the keys that differ from the full recipe."""

    max_steps: Count = 300
    min_epochs: Count = 10
    max_validation_windows: Count = 512
    max_test_windows: Count | None = None
    recipe: dict[str, Any] = {}


class Published(_Table):
    """A paper's own figures, as fractions, under the protocol that really produced them."""

    protocol: Protocol
    accuracy: Score | None = None
    sensitivity: Score | None = None
    specificity: Score | None = None
    precision: Score | None = None
    f1: Score | None = None
    auc: Score | None = None
    kappa: Score | None = None
    recording_accuracy: Score | None = None
    recording_auc: Score | None = None
    rate_correlation: Score | None = None
    parameters: Count | None = None
    note: str = ""


class Experiment(_Table):
    format_version: Literal[1, 2] = 1
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=100)
    description: str = ""
    paper: str = ""
    role: Role = "compared"
    cohorts: tuple[str, ...] = Field(default=("apnea-ecg",), min_length=1)
    exclude_records: tuple[str, ...] = ()
    require_channels: tuple[ChannelName, ...] = ()
    protocols: tuple[Protocol, ...] = ("official",)
    features: FeatureSettings
    model: ModelSettings
    split: SplitSettings = SplitSettings()
    recipe: TrainingRecipe = TrainingRecipe()
    quick: QuickSettings = QuickSettings()
    published: tuple[Published, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.cohorts)) < len(self.cohorts):
            raise ValueError("cohorts names one cohort twice")
        if self.recipe.crops and not self.features.kind.endswith("_series"):
            raise ValueError("recipe.crops needs a beat_series, sensor_series or wave_series")
        return self


def load_experiments(name_or_path_or_glob: str | Path = "*") -> list[Experiment]:
    """The experiments in a TOML file or a folder of them, or the shipped ones of a name or glob.

    A name is first looked up among the shipped experiments, then among their files' stems.
    """
    wanted, path = str(name_or_path_or_glob), Path(name_or_path_or_glob)
    if path.suffix == ".toml":
        files = [path] if path.exists() else sorted(map(Path, glob.glob(wanted)))  # noqa: PTH207
        if not files:
            raise InputError(f"{wanted}: no such experiment file")
        return _read_files(files)
    if path.is_dir() and (files := sorted(path.glob("*.toml"))):
        return _read_files(files)

    shipped = {file: _variants(file) for file in sorted(EXPERIMENTS.glob("*.toml"))}
    everything = [(file, name) for file, tables in shipped.items() for name in tables]
    chosen = [(file, name) for file, name in everything if fnmatch.fnmatchcase(name, wanted)]
    chosen = chosen or [(file, name) for file, name in everything if file.stem == wanted]
    if not chosen:
        close = difflib.get_close_matches(wanted, [name for _, name in everything], n=1)
        hint = f"did you mean {close[0]}?" if close else "see `apnea-tf list`"
        raise InputError(f"{wanted}: no such experiment; {hint}")
    return [_validate_in(file, shipped[file][name]) for file, name in chosen]


def change(experiment: Experiment, *assignments: str) -> Experiment:
    """Apply `dotted.key=value` assignments. A value is TOML, bare text, or `none` to unset it."""
    table = experiment.model_dump(mode="json")
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"--set {assignment}: expected key=value")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = None if text == "none" else text
        for part in reversed(key.split(".")):
            value = {part: value}
        table = _merge(table, value)
    return validate(table, f"{experiment.name} with {' '.join(assignments)}")


def for_profile(experiment: Experiment, profile: Profile) -> Experiment:
    """The experiment as a profile runs it: `quick.recipe` is merged in, or dropped for `paper`."""
    table = experiment.model_dump(mode="json")
    changes = table["quick"].pop("recipe")
    if profile != "paper":
        table["recipe"] = _merge(table["recipe"], changes)
    return validate(table, f"{experiment.name} with quick.recipe")


def validate(table: Mapping[str, Any], source: str | Path) -> Experiment:
    check_format_version(table, source, NEWEST_EXPERIMENT)
    features = table.get("features")
    is_beat_series = isinstance(features, Mapping) and features.get("kind") == "beat_series"
    if table.get("format_version") == 2 and is_beat_series:
        table = {**table, "features": {"sensor_form": "causal", **table["features"]}}
    try:
        return Experiment.model_validate(table)
    except ValidationError as error:
        faults = "; ".join(_describe(fault) for fault in error.errors()[:3])
        raise InputError(f"{source}: {faults}") from None


def check_format_version(
    table: Mapping[str, Any], source: str | Path, newest: int = FORMAT_VERSION
) -> None:
    version = table.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > newest:
        raise InputError(f"{source}: format_version {version} needs a newer apnea-tf")


def _describe(fault: Mapping[str, Any]) -> str:
    key = ".".join(map(str, fault["loc"]))
    plain = {"extra_forbidden": "unknown key", "missing": "this key is required"}
    message = plain.get(fault["type"], fault["msg"].removeprefix("Value error, "))
    if key == "model.builder" and fault["type"] == "string_pattern_mismatch":
        message = 'expected "package.module:function" or "file.py:function"'
    return f"{key}: {message}" if key else message


def _read_files(files: list[Path]) -> list[Experiment]:
    return [_validate_in(file, table) for file in files for table in _variants(file).values()]


def _variants(file: Path) -> dict[str, dict[str, Any]]:
    """Each experiment of a file as a whole table, by name, before validation."""
    try:
        table = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, OSError) as error:
        raise InputError(f"{file}: not a readable TOML file: {error}") from None
    check_format_version(table, file, NEWEST_EXPERIMENT)
    variants = table.pop("variants", None) or {str(table.get("name", file.stem)): {}}
    if not isinstance(variants, dict) or not all(isinstance(v, dict) for v in variants.values()):
        raise InputError(f"{file}: variants: write each as a table, [variants.NAME]")
    return {name: _merge(table, {**own, "name": name}) for name, own in variants.items()}


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge, or go if set to false. One whose `kind` or `builder` changes is replaced."""
    if any(key in changes and changes[key] != base.get(key) for key in ("kind", "builder")):
        base = {}
    merged = dict(base)
    for key, value in changes.items():
        if value is None or (value is False and isinstance(base.get(key), dict)):
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merge(base[key] if isinstance(base.get(key), dict) else {}, value)
        else:
            merged[key] = value
    return merged


def _validate_in(file: Path, table: Mapping[str, Any]) -> Experiment:
    """Validate, and make the paths that the file gives relative to itself absolute."""
    name = table["name"]
    experiment = validate(table, file if name == file.stem else f"{file} ({name})")
    if experiment.quick.recipe:
        validate(_merge(table, {"recipe": experiment.quick.recipe}), f"{file} ({name}, quick)")
    module, _, function = experiment.model.builder.rpartition(":")
    model = experiment.model
    if module.endswith(".py"):
        source = (file.parent / module).resolve()
        if not source.is_file():
            raise InputError(f"{file}: model.builder: {source} does not exist")
        model = model.model_copy(update={"builder": f"{source}:{function}"})
    if model.start_from and model.start_from.startswith("."):
        start = str((file.parent / model.start_from).resolve())
        model = model.model_copy(update={"start_from": start})
    cohorts = tuple(
        str((file.parent / cohort).resolve()) if is_folder_cohort(cohort) else cohort
        for cohort in experiment.cohorts
    )
    return experiment.model_copy(update={"model": model, "cohorts": cohorts})


def starting_weights(start_from: str) -> Path:
    """The float weights of a shipped network, such as "any_sensor/spo2", or of a folder."""
    shipped = [] if start_from.startswith(".") else [PRETRAINED / start_from]
    for folder in (*shipped, Path(start_from)):
        if (folder / NETWORK_FILE).is_file():
            return folder / NETWORK_FILE
    raise InputError(f"model.start_from: {start_from} is no bundle or fold with a {NETWORK_FILE}")


def is_folder_cohort(cohort: str) -> bool:
    """Whether a cohort is given by its path ("./nights") and not by its name under --data."""
    return cohort.startswith(".") or "/" in cohort or "\\" in cohort
