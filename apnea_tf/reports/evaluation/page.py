"""The page of an evaluation."""

from collections.abc import Mapping
from typing import Any, get_args

from apnea_tf.evaluation.predictions import Predictions
from apnea_tf.reports.evaluation import plots, words
from apnea_tf.reports.templating import render_page
from apnea_tf.scoring.summary import Severity

NIGHTS_FOLDER = "nights"
_WORST = 10


def render(metrics: Mapping[str, Any], minutes: Predictions, scored: Predictions) -> str:
    """`minutes` are all the labelled ones, and `scored` those that the model could use."""
    rows = metrics["nights"]
    what, keys = "Apnea minutes an hour", ("true_rate", "predicted_rate")
    if metrics["ahi"]:
        what, keys = "AHI", ("ahi", "estimated_ahi")
    pairs = [(row[keys[0]], row[keys[1]], row["name"]) for row in rows]
    ranked = sorted(rows, key=lambda row: row["accuracy"])
    by_minute = [plots.roc(minutes, metrics["model"]["threshold"]), plots.calibration(scored)]
    return render_page(
        "apnea_tf.reports.evaluation",
        "evaluation.html",
        metrics=metrics,
        tables=words.tables(metrics),
        warnings=words.warnings(metrics),
        notes=words.notes(metrics),
        minute_plots=[plot for plot in by_minute if plot],
        night_plots=plots.agreement(what, [pair for pair in pairs if None not in pair]),
        classes=get_args(Severity),
        worst=ranked[:_WORST],
        others=ranked[_WORST:],
        folder=NIGHTS_FOLDER,
    )
