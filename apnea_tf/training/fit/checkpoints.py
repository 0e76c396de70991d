"""Everything that an unfinished fit needs to go on, in one file that is replaced whole."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_tf.atomic import atomic_file
from apnea_tf.training.fit.memory import return_freed_memory


@dataclass
class FitState:
    """`history` has a row for each finished epoch; `best` holds the weights of `best_epoch`."""

    history: list[dict[str, float]] = field(default_factory=list)
    best_epoch: int | None = None
    best: list[NDArray[Any]] = field(default_factory=list)


def save_checkpoint(path: Path, variables: Sequence[Any], state: FitState) -> None:
    # np.savez reads one variable at a time, so a large model is never in memory twice.
    arrays: dict[str, Any] = {f"variable{i}": variable for i, variable in enumerate(variables)}
    arrays |= {f"best{i}": weight for i, weight in enumerate(state.best)}
    notes = {
        "history": state.history,
        "best_epoch": state.best_epoch,
        "best": len(state.best),
        "shapes": _shapes(variables),
    }
    return_freed_memory()
    with atomic_file(path) as scratch:
        np.savez(scratch, notes=json.dumps(notes), **arrays)


def restore_checkpoint(path: Path, variables: Sequence[Any]) -> FitState:
    """Set `variables` from the file. Without a file that fits them, the fit starts afresh."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                return FitState()
    except (FileNotFoundError, zipfile.BadZipFile):
        return FitState()
    with np.load(path) as stored:
        notes = json.loads(stored["notes"].item())
        if notes["shapes"] != _shapes(variables):
            return FitState()
        for i, variable in enumerate(variables):
            variable.assign(stored[f"variable{i}"])
        best = [stored[f"best{i}"] for i in range(notes["best"])]
    return FitState(notes["history"], notes["best_epoch"], best)


def _shapes(variables: Sequence[Any]) -> list[list[int]]:
    return [list(variable.shape) for variable in variables]
