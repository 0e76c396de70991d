"""A bundle's words: its limits, the command that rebuilds it, and its README."""

from collections.abc import Mapping
from typing import Any

from apnea_tf.edge.bundle.source_runs import SourceRuns
from apnea_tf.edge.bundle.tables import NOT_WORKING, beats_majority, result_sections
from apnea_tf.edge.recipe import ExportRecipe, is_shipped
from apnea_tf.features import uses_beats
from apnea_tf.scoring.bundle import Manifest
from apnea_tf.training.runs.finished import Run

RESULT_FILE = "export.json"

_FEW_PEOPLE = 20
_MADE_SIGNALS = {
    "simulated": "Trained on simulated nights. It says nothing about a real person.",
    "rendered": "Trained on ECG drawn at real beat times. It has never met a real ECG waveform.",
}


def rebuild_command(recipe: ExportRecipe, run: Run) -> str:
    words = ["apnea-tf export", recipe.name if is_shipped(recipe) else f"{recipe.name}.toml"]
    if run.origin != "simulated":
        words.append("--data DIR")
    if run.profile != (recipe.profile or "quick"):
        words.append(f"--profile {run.profile}")
    if run.origin == "rendered":
        words.append("--rendered")
    return " ".join(words)


def limits(recipe: ExportRecipe, sources: SourceRuns, result: Mapping[str, Any]) -> tuple[str, ...]:
    """What the runs themselves show, then the recipe's own. A night's report prints these."""
    run, people = sources.model, sum(result["people"].values())
    found = [_MADE_SIGNALS[run.origin]] if run.origin in _MADE_SIGNALS else []
    if run.profile == "smoke":
        found.append("Trained for a few steps only, to test the software.")
    if not beats_majority(result):
        found.append("In its test it did no better than giving every minute the same label.")
    if run.left_out:
        found.append(
            f"It learned from {' and '.join(result['people'])} alone:"
            f" {' and '.join(run.left_out)} could not be used."
        )
    if people < _FEW_PEOPLE and run.origin != "simulated":
        found.append(f"It learned from only {people} people, so it may do worse on others.")
    if run.input == "beat annotations (no amplitude)" and uses_beats(run.experiment.features):
        found.append(
            "It was tested on beat times that came with the data, not on beats that it found in an"
            " ECG."
        )
    if run.leaks:
        found.append("Tested on nights that it was also trained on, which overstates its figures.")
    if result["calibrated_on"] is None:
        found.append("Its probabilities are not calibrated.")
    schedules = {
        (other.profile, other.experiment.recipe.model_dump_json())
        for other in (run, *sources.assessed)
    }
    if len(schedules) > 1:
        found.append(
            "Its cross-validated figures are from networks of the same design but other training"
            " settings."
        )
    return (*found, *recipe.limits)


def model_card(manifest: Manifest, result: Mapping[str, Any]) -> str:
    points, channels = manifest.features.window_shape
    recipe, interval = result["recipe"], manifest.rate_interval
    facts = [
        f"Input: `{manifest.features.kind}` features, {points:,} points by {channels} channels for"
        f" each minute. Trained from: {result['input']}.",
        f"Output: a {manifest.output}. The calibrated probability is sigmoid("
        f"{manifest.calibration.slope:.3f} x logit {manifest.calibration.intercept:+.3f}), and a"
        f" minute is apnea from {manifest.threshold}.",
        f"A night's rate r, in apnea minutes per hour, has the {interval.level:.0%} interval"
        f" (√r ± {interval.half_width_sqrt:.2f})²."
        if interval
        else "A night's rate has no interval: that takes at least 9 whole nights of unseen people.",
        f"Compression: {_compression(recipe)}.",
        f"Operators: {', '.join(result['operators'])}.",
    ]
    if manifest.branches:
        cards = " and ".join(f"[{source}]({source}/README.md)" for source in manifest.branches)
        facts.insert(0, f"This is the network for beats. Those for {cards} have their own cards.")
    data = [f"{d.cohort}, {d.nights} nights: {d.credit}" for d in manifest.training_data]
    data += [
        f"{cohort}: not used: it was absent, or lacked the signals"
        for cohort in result.get("left_out", ())
    ]
    sections = [
        f"# {manifest.name}",
        "" if beats_majority(result) else f"**{NOT_WORKING}**",
        manifest.description,
        "This is a research and screening aid, not a diagnosis. It counts minutes, not events, so"
        " its rate is not a clinical apnea-hypopnea index.",
        "## Model",
        _bullets(facts),
        "## Training data",
        _bullets(data),
        "## Figures",
        *result_sections(manifest, result),
        "All unseen: none of these people was trained on. Majority is what always giving the"
        " commoner label scores. Rate r is the correlation of scored with"
        " true apnea minutes per hour, and rate error their mean distance. Latency is CPU time for"
        f" one minute's window on the exporting computer. `{RESULT_FILE}` has the 95% intervals.",
        *(["## Limits", _bullets(list(manifest.limits))] if manifest.limits else []),
        "## Rebuild",
        f"```sh\n{manifest.rebuild}\n```",
        "It is made from these runs:",
        _bullets([f"`{name}`" for name in result["runs"]]),
    ]
    return "\n\n".join(filter(None, sections)) + "\n"


def _compression(recipe: Mapping[str, Any]) -> str:
    pruning = recipe["pruning"] or {}
    wording = {
        "channels": "{:.0%} of the channels removed where the layers allow",
        "weights": "{:.0%} of each large kernel set to zero",
        "shared_values": "{} shared values a kernel",
        "steps": "{:,} steps of fine-tuning",
    }
    steps = [words.format(pruning[key]) for key, words in wording.items() if pruning.get(key)]
    return ", ".join([*steps, f"quantized to {recipe['quantization']['precision']}"])


def _bullets(items: list[str]) -> str:
    return "\n".join(f"- {item}" for item in items)
