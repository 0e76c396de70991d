"""What fine-tuning found, for the terminal and for the new bundle's card."""

from collections.abc import Mapping
from typing import Any

_NETWORKS = {"beats": "heartbeats", "spo2": "SpO2", "resp": "breathing"}
_VERSIONS = {"before": "Before", "calibrated": "New calibration alone", "after": "Fine-tuned"}


def verdict(result: Mapping[str, Any]) -> str:
    gain, interval = 100 * result["gain"], result["intervals"]["gain"]
    low, high = (100 * end for end in interval)
    change = f"{gain:+.1f} points (95% interval {low:+.1f} to {high:+.1f})"
    retrained = any(own["new_weights"] for own in result["networks"].values())
    what = "It" if retrained else "No network gained. The new calibration"
    if low > 0:
        return f"{what} helped: accuracy changed by {change}."
    if gain > 0:
        return f"{what} may have helped, but these people are too few to tell: {change}."
    old = result["started_from"]
    return f"{what} did not help: accuracy changed by {change}. Go on using {old}."


def report(result: Mapping[str, Any]) -> str:
    """Markdown, which also reads well as it is."""
    lines = [
        f"Cross-validation over {result['people']} people, with {result['minutes']:,} minutes "
        f"(majority rate {result['majority_rate']:.1%}):",
        "",
        f"| {'Model':<21} | Accuracy | Sensitivity | Specificity |",
        f"| {'-' * 21} | -------: | ----------: | ----------: |",
        *(
            f"| {_VERSIONS[name]:<21} | {own['accuracy']:>8.1%} | {own['sensitivity']:>11.1%} "
            f"| {own['specificity']:>11.1%} |"
            for name, own in result["versions"].items()
        ),
        "",
    ]
    for source, own in result["networks"].items():
        fate = "kept its old weights, as too few of these people, or none, have this sensor"
        if own["losses"]:
            fate = "has new weights" if own["new_weights"] else "kept its old weights"
            fate += ". Training took its loss from {:.3f} to {:.3f}".format(*own["losses"])
            fate += ", and the accuracy from {:.1%} to {:.1%}".format(*own["accuracies"])
        lines.append(f"- The network for {_NETWORKS[source]} {fate}.")
    lines.append(
        "- The same folds chose which weights to keep, which flatters the result a little."
    )
    if known := result["learned_from"]:
        lines.append(
            f"- The model had learned from {known} of these people, so all rows are too high."
        )
    lines.append("- An AHI from SpO2 or breathing is counted by rules, and does not change.")
    return "\n".join([*lines, "", verdict(result)])
