"""An export's figures in Markdown, aligned so that the terminal and the model card share them."""

from collections.abc import Mapping, Sequence
from typing import Any

from apnea_tf.evaluation.metrics import against_majority
from apnea_tf.scoring.bundle import Figures, Manifest

NOT_WORKING = "NOT A WORKING MODEL: in its test it did no better than the majority rate."
_MARKS = {
    "simulated": "SIMULATED nights: these figures show that the export works, and are no accuracy.",
    "rendered": "RENDERED ECG: these figures show that the export works, and are no accuracy.",
    "smoke": "SMOKE profile: the model is barely trained.",
    "shuffled": "LEAKS: minutes of one night are in both training and test.",
}


def beats_majority(result: Mapping[str, Any]) -> bool:
    """Whether the quantized model did better in its first test than a constant answer."""
    minute = result["tests"][0]["minute"]
    return against_majority(minute["accuracy"], minute["majority_rate"]) == "above"


def result_sections(manifest: Manifest, result: Mapping[str, Any]) -> list[str]:
    """Paragraphs and tables."""
    first, recipe = result["tests"][0], result["recipe"]
    marks = (result["origin"], result["profile"], recipe["protocol"])
    sample = "" if first["whole_nights"] else "a sample of "
    folds = ", each scored by its own fold's model" * (first["protocol"] in recipe["assess"])
    sections = [
        *(_MARKS[mark] for mark in marks if mark in _MARKS),
        f"Each stage on {sample}{first['minute']['count']:,} {first['protocol']} test minutes"
        f"{folds}, before calibration (majority rate {first['minute']['majority_rate']:.1%}):",
        stage_table(result["stages"]),
        *([_checked(result["checked"])] if "checked" in result else []),
        _micro(result),
        f"The {recipe['quantization']['precision']} model, {_calibrated_on(result)}:",
        _figure_table(manifest, result["tests"]),
        _calibration_table(result["tests"]),
    ]
    sections += [_baseline(result["baseline"])] if result["baseline"] else []
    if "blend" not in result:
        return sections
    return [*_blend_sections(manifest, result["blend"]), "The beats' network alone:", *sections]


def _blend_sections(manifest: Manifest, blend: Mapping[str, Any]) -> list[str]:
    accuracy = [
        [
            group["cohort"],
            name,
            str(group["nights"]),
            f"{group['minutes']:,}",
            f"{own['accuracy']:.2%}",
            f"{group['majority_rate']:.1%}",
            *(_number(own[key], ".1%") for key in ("sensitivity", "specificity", "scored")),
        ]
        for group in blend["groups"].values()
        for name, own in group["sets"].items()
    ]
    fits = []
    for row in manifest.blends:
        name = "+".join(row.weights)
        inside = blend["ahi_coverage"][name].items()
        fits.append(
            [
                name,
                " ".join(f"{weight:+.2f}" for weight in (*row.weights.values(), row.intercept)),
                "{:.0f} ({:.0f} to {:.0f})".format(*row.ahi.estimate(15)) if row.ahi else "-",
                ", ".join("{inside} of {nights} ({})".format(c, **n) for c, n in inside) or "-",
            ]
        )
    return [
        "Each set of sources on unseen people, by their folds' int8 networks. A minute that was not"
        " scored counts as no apnea:",
        _table(
            [
                "Cohort",
                "Sources",
                "Nights",
                "Minutes",
                "Accuracy",
                "Majority",
                "Sens.",
                "Spec.",
                "Scored",
            ],
            accuracy,
            text_columns=2,
        ),
        "How each set's logits add up, and its estimate of the AHI. An interval that was checked on"
        " no nights is borrowed from another set:",
        _table(
            [
                "Sources",
                "Weights, intercept",
                "AHI at 15 apnea minutes an hour",
                "Unseen nights inside",
            ],
            fits,
            text_columns=4,
        ),
    ]


def stage_table(stages: Mapping[str, Mapping[str, float]]) -> str:
    columns = {
        "accuracy": ("Accuracy", ".2%"),
        "agreement": ("As float", ".1%"),
        "parameters": ("Parameters", ","),
        "sparsity": ("Sparsity", ".1%"),
        "bytes": ("Bytes", ","),
        "compressed_bytes": ("Compressed", ","),
        "latency_ms": ("Latency, ms", ".2f"),
    }
    rows = [
        [stage, *(format(row[key], style) for key, (_, style) in columns.items())]
        for stage, row in stages.items()
    ]
    return _table(["Stage", *(title for title, _ in columns.values())], rows, text_columns=1)


def _checked(verdict: Mapping[str, Any]) -> str:
    each = ", ".join(f"{stage} {accuracy:.2%}" for stage, accuracy in verdict["accuracy"].items())
    caveat = " It has no validation people, so what pruning cost was not checked."
    return (
        "The export was judged on {minutes:,} {on} minutes".format(**verdict)
        + f": {each} (majority rate {verdict['majority_rate']:.1%})."
        + caveat * (verdict["on"] == "training" and "pruned" in verdict["accuracy"])
    )


def _majority_rate(row: Figures, tests: Sequence[Mapping[str, Any]]) -> float | None:
    """A row is of a cohort's minutes in one of the tests, or of the unseen people's."""
    parts = (
        part["minute"]
        for test in tests
        if test["protocol"] == row.protocol
        for part in (test["cohorts"].get(row.cohort), test["unseen"])
        if part
    )
    return next((part["majority_rate"] for part in parts if part["count"] == row.minutes), None)


def _figure_table(manifest: Manifest, tests: Sequence[Mapping[str, Any]]) -> str:
    header = ["Protocol", "Cohort", "All unseen", "Nights", "Minutes", "Accuracy", "Majority"]
    rows = [
        [
            row.protocol,
            row.cohort,
            "yes" if row.unseen_subjects else "no",
            str(row.nights),
            f"{row.minutes:,}",
            f"{row.accuracy:.2%}",
            _number(_majority_rate(row, tests), ".1%"),
            *(_number(share, ".1%") for share in (row.sensitivity, row.specificity)),
            *(_number(value, ".3f") for value in (row.auc, row.rate_correlation)),
            _number(row.rate_error, ".1f"),
        ]
        for row in manifest.figures
    ]
    header += ["Sens.", "Spec.", "AUC", "Rate r", "Rate error"]
    return _table(header, rows, text_columns=3)


def _calibration_table(tests: Sequence[Mapping[str, Any]]) -> str:
    header = [
        "Protocol",
        "Recordings right",
        "Majority",
        "Calibration error",
        "Uncalibrated",
        "90% interval covers",
    ]
    rows = [
        [
            test["protocol"],
            "{right} of {count}".format(**test["recording"]) if test["whole_nights"] else "-",
            str(_commoner(test["recording"]["confusion"])) if test["whole_nights"] else "-",
            *(f"{test['calibration_error'][when]:.3f}" for when in ("after", "before")),
            _number(test["coverage"], ".1%"),
        ]
        for test in tests
    ]
    return _table(header, rows, text_columns=1)


def _commoner(confusion: Mapping[str, int]) -> int:
    return max(confusion["tp"] + confusion["fn"], confusion["tn"] + confusion["fp"])


def _calibrated_on(result: Mapping[str, Any]) -> str:
    match result["calibrated_on"]:
        case None:
            return "uncalibrated for want of held-out subjects"
        case "validation":
            return "calibrated on the validation subjects"
        case protocol:
            return f"calibrated on {protocol} folds (a fold's figures, on the other folds only)"


def _micro(result: Mapping[str, Any]) -> str:
    if micro := result["micro"]:
        return (
            "TFLite Micro ran it in an arena of {arena_bytes:,} bytes, and equals LiteRT on"
            " {identical} of {minutes} minutes (probabilities differ by at most"
            " {largest_difference:.3f})."
        ).format(**micro)
    if result["recipe"]["quantization"]["precision"] == "int8":
        return "NOT run in TFLite Micro: the tflite-micro package is not installed."
    return "It runs in LiteRT only: TFLite Micro needs int8 activations too."


def _baseline(comparison: Mapping[str, Any]) -> str:
    interval = comparison["gain_interval"]
    spread = " (95%: {:+.1f} to {:+.1f})".format(*(100 * x for x in interval)) if interval else ""
    gain = 100 * (comparison["accuracy"] - comparison["baseline_accuracy"])
    return (
        "On the same {minutes:,} minutes of {subjects} unseen subjects it scores {accuracy:.2%},"
        " and {run} {baseline_accuracy:.2%}".format(**comparison)
        + f": {gain:+.1f} points{spread}, so it is {'' if comparison['helps'] else 'not '}"
        "shown to help."
    )


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * (w - 1) + ("-" if i < text_columns else ":") for i, w in enumerate(widths)]

    def line(cells: Sequence[str]) -> str:
        pairs = enumerate(zip(cells, widths, strict=True))
        padded = (cell.ljust(w) if i < text_columns else cell.rjust(w) for i, (cell, w) in pairs)
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(line, [header, rule, *rows]))
