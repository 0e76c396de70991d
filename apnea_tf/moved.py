"""Keeps the import paths of earlier releases working, with no file left behind for each."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_PREFIX = "apnea_tf."

HOMES = {
    "datasets.label_files": ("datasets.event_files",),
    "edge.assessment": ("edge.bundle.assessment",),
    "edge.channels": ("edge.compress.channels",),
    "edge.checks": ("edge.bundle.checks",),
    "edge.compress": ("edge.compress.stages",),
    "edge.compress.progress": ("progress",),
    "edge.cortex_m.schedule": ("edge.cortex_m.timetable",),
    "edge.export": ("edge.bundle.export",),
    "edge.flatbuffer": ("edge.compress.flatbuffer",),
    "edge.micro": ("edge.bundle.micro",),
    "edge.model_card": ("edge.bundle.model_card",),
    "edge.progress": ("progress",),
    "edge.prune": ("edge.compress.prune",),
    "edge.quantize": ("edge.compress.quantize",),
    "edge.schedule": ("edge.bundle.export_all",),
    "edge.source_runs": ("edge.bundle.source_runs",),
    "edge.tables": ("edge.bundle.tables",),
    "edge.window_model": ("edge.compress.window_model",),
    "evaluation.intervals": ("evaluation.bootstrap",),
    "readers.formats": ("readers.reading",),
    "readers.text.beat_times": ("readers.table.beat_times",),
    "readers.text.clock": ("readers.table.clock",),
    "readers.text.grid": ("readers.table.grid",),
    "readers.text.headings": ("readers.table.headings",),
    "readers.text.intervals": ("readers.table.beat_times",),
    "readers.text.layout": ("readers.table.columns",),
    "readers.text.roles": ("readers.table.roles",),
    "readers.text.stamps": ("readers.table.stamps",),
    "readers.text.values": ("readers.table.values",),
    "reports.night_charts": ("reports.night.charts",),
    "reports.night_files": ("reports.night.files",),
    "reports.night_page": ("reports.night.page",),
    "reports.night_words": ("reports.night.words",),
    "reports.output_names": ("reports.night.output_names",),
    "scoring.cautions": ("scoring.lost_signal", "signals.plausibility"),
    "scoring.evidence": ("scoring.usable",),
    "scoring.night": ("scoring.summary",),
    "scoring.selection": ("scoring.pipeline",),
    "training.assembly": ("training.runs.unfinished",),
    "training.augmentation": ("training.pipeline.augmentation",),
    "training.batches": ("training.pipeline.batches",),
    "training.building": ("training.fit.building",),
    "training.checkpoints": ("training.fit.checkpoints",),
    "training.cohorts": ("training.pipeline.cohorts",),
    "training.crops": ("training.pipeline.crops",),
    "training.data": ("training.pipeline.fold_data", "training.runs.replay"),
    "training.display": ("training.runs.display", "training.runs.forecast"),
    "training.ensembles": ("training.fit.ensembles",),
    "training.epochs": ("training.fit.epochs",),
    "training.examples": ("training.pipeline.labelled_steps",),
    "training.experiment": ("training.spec.experiment",),
    "training.fitting": ("training.fit.fitting",),
    "training.folds": ("training.runs.folds",),
    "training.learning_rates": ("training.fit.learning_rates",),
    "training.losses": ("training.fit.losses",),
    "training.memory": ("training.fit.memory",),
    "training.muon": ("training.fit.muon",),
    "training.plan": ("training.runs.plan",),
    "training.prediction": ("training.fit.prediction",),
    "training.profiles": ("training.spec.profiles",),
    "training.protocols": ("training.spec.protocols",),
    "training.ray_cluster": ("training.runs.ray_cluster",),
    "training.runs": ("training.runs.finished",),
    "training.schedule": ("training.runs.execute",),
    "training.workers": ("training.runs.workers",),
}
"""For each released module, the modules that now hold its names, or those that it has lost."""


def released_names(module: str) -> Callable[[str], Any]:
    """A module-level `__getattr__` that finds what the released `module` held."""

    def find(name: str) -> Any:
        if not name.startswith("__"):
            for home in HOMES[module.removeprefix(_PREFIX)]:
                if hasattr(found := import_module(_PREFIX + home), name):
                    return getattr(found, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def keep_released_paths() -> None:
    """Let each module of `HOMES` be imported, and find its released names wherever they are."""
    sys.meta_path.insert(0, _Importer())


class _Importer:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in HOMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec.loader = _FileLoader(name, spec.origin)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = released_names(module.__name__)


class _FileLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = released_names(module.__name__)
