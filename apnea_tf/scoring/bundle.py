"""A bundle: the folder that holds a `.tflite` model and all else that scoring needs."""

import hashlib
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from apnea_tf import atomic
from apnea_tf.errors import InputError
from apnea_tf.features import FeatureSettings
from apnea_tf.features.kind import Source
from apnea_tf.locations import PRETRAINED
from apnea_tf.recording import Origin

FORMAT_VERSION = 3
DEFAULT_BUNDLE = "any_sensor"
MANIFEST_FILE = "manifest.json"
MODEL_FILE = "model.tflite"

Fraction = Annotated[float, Field(ge=0, le=1)]


class _Stored(BaseModel):
    # Unknown keys are ignored, so that a key can be added without a new format version.
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Calibration(_Stored):
    """The calibrated probability is sigmoid(slope * logit + intercept)."""

    slope: float = Field(default=1.0, gt=0)
    intercept: float = 0.0


class RateInterval(_Stored):
    """An interval of fixed width on the square root of the rate, where errors are most even.

    `level` is the coverage aimed at, and `coverage` the share of held-out nights that it covered.
    """

    level: Fraction
    half_width_sqrt: float = Field(ge=0)
    coverage: Fraction | None = None

    def around(self, minutes_per_hour: float) -> tuple[float, float]:
        root = math.sqrt(minutes_per_hour)
        low, high = max(0.0, root - self.half_width_sqrt), root + self.half_width_sqrt
        return low**2, min(60.0, high**2)


class TrainingData(_Stored):
    cohort: str
    credit: str = ""
    nights: int = Field(ge=0)


class Figures(_Stored):
    """One measured result. `rate_error` is the mean absolute error in apnea minutes per hour."""

    protocol: str
    cohort: str
    input: str
    unseen_subjects: bool
    minutes: int = Field(ge=0)
    nights: int = Field(ge=0)
    accuracy: Fraction
    sensitivity: Fraction | None = None
    specificity: Fraction | None = None
    auc: Fraction | None = None
    rate_correlation: float | None = None
    rate_error: float | None = None


class AhiFit(_Stored):
    """From apnea minutes per hour to events per hour slept, on the square roots of both.

    The interval's middle is `shift_sqrt` above the estimate: models miss more than they invent.
    `level` is the coverage aimed at, and `coverage` the share of `nights` unseen ones inside it.
    """

    intercept: float
    slope: float = Field(gt=0)
    half_width_sqrt: float = Field(ge=0)
    shift_sqrt: float = 0.0
    level: Fraction
    nights: int = Field(ge=0)
    coverage: Fraction | None = None

    def estimate(self, minutes_per_hour: float) -> tuple[float, float, float]:
        """The AHI, and the low and high ends of its interval."""
        root = self.intercept + self.slope * math.sqrt(minutes_per_hour)
        low, high = (root + self.shift_sqrt + side * self.half_width_sqrt for side in (-1, 1))
        return max(0.0, root) ** 2, max(0.0, min(low, root)) ** 2, max(0.0, high, root) ** 2


class Blend(_Stored):
    """How the networks' evidence adds up in a minute in which just these sources worked.

    The probability is sigmoid(intercept + the sum of each source's weight times its logit).
    """

    weights: dict[Source, float] = Field(min_length=1)
    intercept: float
    rate_interval: RateInterval | None = None
    ahi: AhiFit | None = None
    figures: tuple[Figures, ...] = ()


class Manifest(_Stored):
    """The contents of `manifest.json`. docs/formats.md describes each field."""

    format_version: Literal[1, 2, 3] = 3
    name: str
    description: str = ""
    features: FeatureSettings
    output: Literal["logit", "probability"]
    threshold: float = Field(default=0.5, gt=0, lt=1)
    calibration: Calibration = Calibration()
    rate_interval: RateInterval | None = None
    origin: Origin
    training_data: tuple[TrainingData, ...] = ()
    figures: tuple[Figures, ...] = ()
    helps_unseen: bool = False
    rebuild: str = ""
    limits: tuple[str, ...] = ()
    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")
    branches: dict[Source, str] = {}
    blends: tuple[Blend, ...] = ()
    events_mark_minutes: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        sources = [self.features.source, *self.branches]
        wanted = {frozenset(c) for n in range(3) for c in combinations(sources, n + 1)}
        if (self.branches or self.blends) and wanted != {frozenset(b.weights) for b in self.blends}:
            raise ValueError(f"blends must have one row for each set of {', '.join(sources)}")
        return self

    @property
    def rows(self) -> tuple[Blend, ...]:
        """How the networks are combined: `blends`, or the calibration of a single network."""
        if self.blends:
            return self.blends
        weights = {self.features.source: self.calibration.slope}
        row = Blend(
            weights=weights,
            intercept=self.calibration.intercept,
            rate_interval=self.rate_interval,
            figures=self.figures,
        )
        return (row,)

    def blend(self, sources: Collection[str]) -> Blend:
        """The row for these sources."""
        return next(row for row in self.rows if row.weights.keys() == set(sources))


@dataclass(frozen=True)
class Bundle:
    """A network in a folder, and any further networks as `branches`, each in a subfolder."""

    folder: Path
    manifest: Manifest
    tflite: bytes = field(repr=False)
    branches: Mapping[str, "Bundle"] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def networks(self) -> dict[str, "Bundle"]:
        """Each network, by the source that it reads."""
        return {self.manifest.features.source: self, **self.branches}

    @property
    def sensors(self) -> tuple[str, ...]:
        """The channels, other than the ECG, that any of the networks reads."""
        kinds = (network.manifest.features for network in self.networks.values())
        return tuple(name for kind in kinds for name in kind.sensor_inputs)

    @property
    def model_path(self) -> Path:
        return self.folder / MODEL_FILE

    @property
    def unseen_nights(self) -> int:
        return sum(figures.nights for figures in self.manifest.figures if figures.unseen_subjects)


def model_digest(tflite: bytes) -> str:
    """The value of a manifest's `sha256`."""
    return hashlib.sha256(tflite).hexdigest()


def write_bundle(folder: Path, manifest: Manifest, tflite: bytes) -> Bundle:
    """Write the model and its manifest into `folder`, and read them back."""
    with atomic.atomic_file(folder / MODEL_FILE) as scratch:
        scratch.write_bytes(tflite)
    atomic.write_json(folder / MANIFEST_FILE, manifest.model_dump(mode="json"))
    return load_bundle(folder)


def load_bundle(name_or_dir: str | Path) -> Bundle:
    """Load a bundle from a folder, or a shipped one by name.

    A bare name means the shipped bundle even if a folder has that name: write `./name` for it.
    """
    shipped = _shipped_names()
    by_name = isinstance(name_or_dir, str) and name_or_dir in shipped
    folder = PRETRAINED / name_or_dir if by_name else Path(name_or_dir)
    if not folder.is_dir():
        raise InputError(
            f"{name_or_dir}: neither a bundle folder nor a shipped model ({', '.join(shipped)})"
        )
    for name in (MANIFEST_FILE, MODEL_FILE):
        if not (folder / name).is_file():
            raise InputError(f"{folder}: not a model bundle, as it has no {name}")
    manifest = _read_manifest(folder / MANIFEST_FILE)
    tflite = (folder / MODEL_FILE).read_bytes()
    if model_digest(tflite) != manifest.sha256:
        raise InputError(f"{folder / MODEL_FILE}: damaged or replaced (its checksum differs)")
    branches = {str(source): load_bundle(folder / source) for source in manifest.branches}
    for source, digest in manifest.branches.items():
        if branches[source].manifest.sha256 != digest:
            raise InputError(f"{folder / source}: replaced (its checksum differs)")
    return Bundle(folder, manifest, tflite, branches)


def shipped_bundles() -> list[Bundle]:
    """The bundles inside the package, by name."""
    return [load_bundle(name) for name in _shipped_names()]


def earlier_bundles() -> list[Bundle]:
    """Shipped bundles that have since been retrained. Stored logs still name them."""
    return [load_bundle(path.parent) for path in PRETRAINED.glob(f"earlier/*/{MANIFEST_FILE}")]


def _shipped_names() -> list[str]:
    return sorted(path.parent.name for path in PRETRAINED.glob(f"[!.]*/{MANIFEST_FILE}"))


def _read_manifest(path: Path) -> Manifest:
    try:
        stored = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error})") from error
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: not a bundle manifest, as it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this apnea-tf reads "
            f"({FORMAT_VERSION}); upgrade apnea-tf"
        )
    try:
        return Manifest.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        parts = (path, ".".join(map(str, first["loc"])), first["msg"])
        raise InputError(": ".join(str(part) for part in parts if part)) from error
