"""The tests of a model that say how far a night's result can be trusted."""

from dataclasses import dataclass

from pydantic import BaseModel

from apnea_tf.reports.night.sensor_words import list_sources, main_sources
from apnea_tf.scoring.bundle import Bundle, Figures
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.selection import BEATS

OTHER_CLINICS_FILE = "other_clinics.json"


class OtherClinics(BaseModel):
    """Tests of a finished bundle at clinics that it never met, by the sources that they had."""

    format_version: int = 1
    sha256: str
    tests: list[tuple[frozenset[str], Figures]]


@dataclass(frozen=True)
class ModelTest:
    """One cohort's figures. `sensors` names those of the test if the night had more."""

    figures: Figures
    sensors: str = ""

    @property
    def new_clinic(self) -> bool:
        return self.figures.protocol == "cross_dataset"

    @property
    def name(self) -> str:
        return self.figures.cohort + (f", {self.sensors} alone" if self.sensors else "")


def model_tests(night: Night) -> list[ModelTest]:
    """Every test on real signal from people outside the training data, the worst first.

    Few cohorts have every sensor, and those few flatter the model. So a clinic that it never met
    is listed even if it had only some of this night's sensors, unless that was just the beats.
    """
    if night.bundle is None or night.bundle.manifest.origin != "real":
        return []
    tests = [ModelTest(figures) for figures in night.figures if _is_fair(figures)]
    sources = main_sources(night)
    for row in sorted(night.bundle.manifest.blends, key=lambda row: -len(row.weights)):
        if set(row.weights) < sources and set(row.weights) != {BEATS}:
            listed = {test.figures.cohort for test in tests if test.new_clinic}
            others = [ModelTest(f, list_sources(row.weights)) for f in row.figures if _is_fair(f)]
            tests += [t for t in others if t.new_clinic and t.figures.cohort not in listed]
    for read, figures in _other_clinics(night.bundle):
        if read - {BEATS} <= sources:
            tests.append(ModelTest(figures, list_sources(read) if read < sources else ""))
    return sorted(tests, key=lambda test: test.figures.accuracy)


def _other_clinics(bundle: Bundle) -> list[tuple[frozenset[str], Figures]]:
    if not (path := bundle.folder / OTHER_CLINICS_FILE).is_file():
        return []
    stored = OtherClinics.model_validate_json(path.read_bytes())
    return stored.tests if stored.sha256 == bundle.manifest.sha256 else []


def _is_fair(figures: Figures) -> bool:
    return figures.unseen_subjects and not figures.input.startswith(("rendered", "simulated"))
