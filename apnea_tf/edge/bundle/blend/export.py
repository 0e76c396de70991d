"""Writes a bundle with branches, from finished bundles. It needs no TensorFlow."""

import json
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from apnea_tf import outputs
from apnea_tf.datasets.listed_ahi import listed_ahi
from apnea_tf.datasets.records import Record, pad_labels
from apnea_tf.edge.bundle.blend.assessment import assessed_blends
from apnea_tf.edge.bundle.blend.weights import Evidence
from apnea_tf.edge.bundle.finishing import finish_bundle
from apnea_tf.edge.bundle.held_out import blind_to, tested_records
from apnea_tf.edge.bundle.model_card import RESULT_FILE
from apnea_tf.edge.recipe import ExportRecipe
from apnea_tf.errors import InputError
from apnea_tf.evaluation.scored_nights import load_night
from apnea_tf.progress import counted
from apnea_tf.scoring.bundle import Bundle, Calibration, Source, write_bundle
from apnea_tf.scoring.evidence import source_logits
from apnea_tf.signals.event_rules import find_events
from apnea_tf.training.spec.protocols import record_key

_SENSORS = {"beats": set(), "spo2": {"spo2"}, "resp": {"resp_a", "resp_c", "resp_n"}}


def export_blend(
    recipe: ExportRecipe,
    parts: Mapping[Source, Bundle],
    records: list[Record],
    folder: Path,
    fingerprint: str,
) -> None:
    """Fit the blend of `parts` on those `records` that their folds tested, and write it."""
    for source, part in parts.items():
        _check_part(recipe, source, part)
    branches = {str(source): part for source, part in parts.items() if source != "beats"}
    marking = {"events_mark_minutes": recipe.events_mark_minutes}
    whole = replace(
        parts["beats"],
        manifest=parts["beats"].manifest.model_copy(update=marking),
        branches=branches,
    )
    tested = {key for keys in tested_records(whole).values() for key in keys}
    records = [record for record in records if record_key(record) in tested]
    nights = []
    with counted(f"{recipe.name}: scoring nights as unseen", len(records)) as step:
        for record in records:
            nights.append(evidence(record, blind_to(whole, record_key(record))))
            step()
    blends, figures = assessed_blends(whole.manifest, nights, list(parts))
    alone = blends[0]
    manifest = whole.manifest.model_copy(
        update={
            "name": recipe.name,
            "calibration": Calibration(slope=alone.weights["beats"], intercept=alone.intercept),
            "rate_interval": alone.rate_interval,
            "branches": {source: part.manifest.sha256 for source, part in branches.items()},
            "blends": blends,
        }
    )
    result: dict[str, Any] = json.loads((whole.folder / RESULT_FILE).read_bytes())
    result |= {
        "fingerprint": fingerprint,
        "recipe": recipe.model_dump(mode="json"),
        "blend": figures,
    }
    with outputs.bundle_folder(folder) as scratch:
        without_code = shutil.ignore_patterns("c")
        shutil.copytree(whole.folder, scratch, ignore=without_code, dirs_exist_ok=True)
        for name, part in branches.items():
            shutil.copytree(part.folder, scratch / name, ignore=without_code)
        finish_bundle(write_bundle(scratch, manifest, whole.tflite), result)


def evidence(record: Record, bundle: Bundle) -> Evidence:
    """A night's logits by the very path that `score` takes."""
    recording = load_night(record)
    labels = pad_labels(
        [] if recording.labels is None else recording.labels, recording.whole_minutes
    )
    logits = {
        source: np.r_[own, np.full(len(labels) - len(own), np.nan)]
        for source, own in source_logits(recording, bundle).items()
        if np.isfinite(own).any()
    }
    events = {}
    for sources in ({"spo2"}, {"resp"}, {"spo2", "resp"}):
        if bundle.manifest.events_mark_minutes and sources <= logits.keys():
            worn = {name for source in sources for name in _SENSORS[source]}
            channels = {name: own for name, own in recording.channels.items() if name in worn}
            events[frozenset(sources)] = find_events(replace(recording, channels=channels)).events
    return Evidence(record, labels, logits, listed_ahi(record), events)


def _check_part(recipe: ExportRecipe, source: Source, part: Bundle) -> None:
    features = part.manifest.features
    if not (
        features.form_by_second
        and features.source == source
        and set(features.sensor_inputs) <= _SENSORS[source]
        and part.manifest.output == "logit"
    ):
        raise InputError(f"{recipe.name}: {part.name} must be a series model of {source} alone")
