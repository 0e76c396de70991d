"""An evaluation's figures in words, for its page and for the terminal alike."""

from collections.abc import Mapping
from typing import Any

from apnea_tf.evaluation.metrics import POSITIVE_RATE, against_majority

Figures = Mapping[str, Any]
Table = dict[str, str]

_FEW_PEOPLE = 10
_ENOUGH_USABLE = 0.9


def tables(metrics: Figures) -> dict[str, Table]:
    """By heading, each figure's name and its value with the 95% interval."""
    minute, night, event, ahi = (metrics[key] for key in ("minute", "recording", "event", "ahi"))
    by_minute = {
        "Accuracy": figure(minute, "accuracy"),
        "Majority rate": f"{minute['majority_rate']:.1%}",
        "Sensitivity": figure(minute, "sensitivity"),
        "Specificity": figure(minute, "specificity"),
        "AUC": figure(minute, "auc", ".3f"),
        "Kappa": figure(minute, "kappa", ".2f"),
    }
    if metrics["learned_from"] and (unseen := metrics["unseen"]):
        by_minute["Accuracy, new people only"] = figure(unseen["minute"], "accuracy")
        by_minute["Majority rate, new people only"] = f"{unseen['minute']['majority_rate']:.1%}"
    found = {"By minute": by_minute}
    if event:
        found["By event"] = {
            "Scored, found, paired": "{scored:,}, {found:,}, {matched:,}".format(**event),
            "Sensitivity": figure(event, "sensitivity"),
            "Precision": figure(event, "precision"),
            "F1": figure(event, "f1", ".2f"),
        }
    ill = night["confusion"]["tp"] + night["confusion"]["fn"]
    found["By night"] = {
        f"Nights on the right side of {POSITIVE_RATE:g} min an hour": (
            f"{night['right']} of {night['count']} (majority {max(ill, night['count'] - ill)})"
        ),
        "Mean error in apnea minutes an hour": figure(night, "rate_error", ".1f"),
    }
    if ahi:
        found["By night"] |= {
            "AHI: mean error": figure(ahi, "mean_error", ".1f"),
            "AHI: bias": figure(ahi, "bias", "+.1f"),
            "AHI: correlation": figure(ahi, "r", ".2f"),
            "AHI: inside its interval": f"{ahi['inside']} of {ahi['estimated']}",
            "AHI: right class": figure(ahi, "right_class", ".0%"),
            "AHI: commonest class": f"{ahi['commonest_class']:.0%}",
        }
    return found


def figure(figures: Figures, key: str, style: str = ".1%") -> str:
    value, interval = figures[key], figures["intervals"][key]
    if value is None:
        return "n/a"
    return format(value, style) + (
        f" ({interval[0]:{style}} to {interval[1]:{style}})" if interval else ""
    )


def warnings(metrics: Figures) -> list[str]:
    """What a reader must know before believing the figures."""
    minute, ahi, people = metrics["minute"], metrics["ahi"], metrics["subjects"]
    found = []
    if known := metrics["learned_from"]:
        found.append(
            f"The model has learned from {known} of these {people} people, so the figures"
            " overstate how it does on new ones."
        )
    if metrics["origin"] != "real":
        found.append(f"These signals are {metrics['origin']}. They say nothing of real accuracy.")
    if metrics["scored"] < _ENOUGH_USABLE:
        worst = min(metrics["nights"], key=lambda row: row["scored"])
        found.append(
            f"{1 - metrics['scored']:.0%} of the minutes had no usable signal, and count as normal."
            f" Look first at the night {worst['name']}."
        )
    if against_majority(minute["accuracy"], minute["majority_rate"]) != "above":
        found.append("The model does no better here than giving every minute the same label.")
    if ahi and (missed := ahi["moderate_or_severe_called_none"]):
        found.append(f"Nights with an AHI of 15 or more that were estimated under 5: {missed}.")
    if people < _FEW_PEOPLE:
        found.append(f"With fewer than {_FEW_PEOPLE} people, the intervals are too narrow.")
    if left_out := metrics["left_out"]:
        found.append(f"Left out: {', '.join(left_out)}. {next(iter(left_out.values()))}.")
    return found


def notes(metrics: Figures) -> list[str]:
    """How the figures were made."""
    event, ahi = metrics["event"], metrics["ahi"]
    found = [
        "Brackets hold 95% intervals over people. The majority rate is what always giving the"
        " commoner label scores.",
        f"The model could use {metrics['scored']:.1%} of the minutes. The rest count as normal.",
    ]
    if not event:
        found.append(
            "No night has both a list of scored events and SpO2 or breathing, so"
            " there are no figures by event."
        )
    if not ahi:
        found.append("Figures for the AHI need a scorer's AHI or events, and an estimate.")
    elif ahi["listed"] < ahi["nights"]:
        found.append(
            "Where the cohort lists no AHI, the scorer's events per hour recorded stand in for it."
            " That is lower than an AHI per hour slept."
        )
    return found
