"""Every figure of every result as CSV, a row for each run."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from apnea_tf.reports.leaderboard.results import MinuteFigures, RecordingFigures, Result
from apnea_tf.reports.leaderboard.tables import ranked

_PER_MINUTE = ("accuracy", "sensitivity", "specificity", "precision", "f1", "auc", "kappa")
_PER_RECORDING = ("accuracy", "sensitivity", "specificity", "rate_correlation", "rate_error")


def csv_document(results: Sequence[Result]) -> str:
    rows = [_row(result) for result in ranked(results)]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _inert(cell) for key, cell in row.items()} for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def _row(result: Result) -> dict[str, Any]:
    paper = result.published_figures if result.origin == "real" else None
    return {
        "model": result.label,
        "origin": result.origin,
        "protocol": result.protocol,
        "leaks": result.leaks,
        "cohorts": " + ".join(result.cohorts),
        "input": result.input,
        "profile": result.profile,
        "seed": result.seed,
        "step_s": result.step_s,
        "tested_steps": result.minute.count,
        "labelled_test_steps": result.labelled_test_steps,
        "subjects": result.subjects,
        **_figures(result.minute, _PER_MINUTE),
        "majority_rate": result.minute.majority_rate,
        "against_majority": result.against_majority,
        "unseen_accuracy": result.unseen and result.unseen.minute.accuracy,
        "recordings": result.recording.count,
        **_figures(result.recording, _PER_RECORDING, prefix="recording_"),
        "paper": result.paper,
        **{f"published_{name}": getattr(paper, name, None) for name in ("protocol", *_PER_MINUTE)},
        "parameters": result.training.parameters,
        "training_steps": result.training.steps,
        "training_cpu_s": result.training.cpu_s,
        "capped": result.training.capped,
        "shipped": result.shipped,
        "command": result.command,
    }


def _figures(
    figures: MinuteFigures | RecordingFigures, names: Sequence[str], prefix: str = ""
) -> dict[str, float | None]:
    columns: dict[str, float | None] = {}
    for name in names:
        low, high = figures.intervals.get(name) or (None, None)
        key = prefix + name
        columns |= {key: getattr(figures, name), f"{key}_low": low, f"{key}_high": high}
    return columns
