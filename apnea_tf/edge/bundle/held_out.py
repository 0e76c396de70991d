"""The quantized networks of a bundle's folds, kept to score each night as an unseen person's."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from apnea_tf import atomic
from apnea_tf.errors import InputError
from apnea_tf.scoring.bundle import Bundle

FOLDER = "held_out"
_INDEX = "folds.json"

HeldOut = Mapping[str, tuple[Sequence[str], bytes]]
"""By a fold's name, the keys of the records that it tested, and its network."""


def write_held_out(bundle_folder: Path, folds: HeldOut) -> None:
    """Put the folds' networks beside a bundle's own."""
    for name, (_, tflite) in folds.items():
        with atomic.atomic_file(bundle_folder / FOLDER / f"{name}.tflite") as scratch:
            scratch.write_bytes(tflite)
    tested = {name: keys for name, (keys, _) in folds.items()}
    atomic.write_json(bundle_folder / FOLDER / _INDEX, {"format_version": 1, "tested": tested})


def tested_records(bundle: Bundle) -> dict[str, list[str]]:
    """By a fold's name, the keys (cohort/name) of the records that it tested."""
    index = bundle.folder / FOLDER / _INDEX
    if not index.is_file():
        raise InputError(f"{bundle.folder}: has no {FOLDER}/; export it with keep_folds = true")
    return json.loads(index.read_bytes())["tested"]


def blind_to(bundle: Bundle, record_key: str) -> Bundle:
    """The bundle with each network swapped for that of the fold which tested this record."""
    tflite = bundle.tflite
    for name, keys in tested_records(bundle).items():
        if record_key in keys:
            tflite = (bundle.folder / FOLDER / f"{name}.tflite").read_bytes()
    branches = {source: blind_to(own, record_key) for source, own in bundle.branches.items()}
    return replace(bundle, tflite=tflite, branches=branches)
