"""What a model said about each labelled step, which is all that any metric needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_COLUMNS = ("labels", "probabilities", "night", "subject", "cohort", "step")


@dataclass(frozen=True, eq=False)
class Predictions:
    """Arrays of one length, with an entry for each step: a minute, unless `step_s` says otherwise.

    Attributes:
        labels: The scorer's: 1 apnea, 0 normal.
        probabilities: The model's, of apnea.
        night: The record's name, unique within its cohort.
        step: Counted from the start of the night.
    """

    labels: NDArray[np.int8]
    probabilities: NDArray[np.floating[Any]]
    night: NDArray[np.str_]
    subject: NDArray[np.str_]
    cohort: NDArray[np.str_]
    step: NDArray[np.integer[Any]]
    step_s: float = 60

    def __len__(self) -> int:
        return len(self.labels)

    def where(self, chosen: NDArray[np.bool_]) -> "Predictions":
        columns = {name: getattr(self, name)[chosen] for name in _COLUMNS}
        return Predictions(**columns, step_s=self.step_s)


def concatenate(parts: Sequence[Predictions]) -> Predictions:
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS}
    return Predictions(**columns, step_s=parts[0].step_s)


def write_predictions(path: Path, predictions: Predictions) -> None:
    import pandas as pd

    table = {
        "cohort": predictions.cohort,
        "night": predictions.night,
        "subject": predictions.subject,
        "start_s": np.rint(predictions.step * predictions.step_s).astype(np.int64),
        "label": predictions.labels,
        "probability": predictions.probabilities.astype(np.float32),
    }
    pd.DataFrame(table).to_csv(path, index=False, lineterminator="\n")


def read_predictions(path: Path, step_s: float) -> Predictions:
    import pandas as pd

    # Names stay text, also those like "007" and "NA".
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    text = {name: table[name].to_numpy(dtype=np.str_) for name in table}
    return Predictions(
        labels=text["label"].astype(np.int8),
        probabilities=text["probability"].astype(np.float32),
        night=text["night"],
        subject=text["subject"],
        cohort=text["cohort"],
        step=np.rint(text["start_s"].astype(np.int64) / step_s).astype(np.int64),
        step_s=step_s,
    )
