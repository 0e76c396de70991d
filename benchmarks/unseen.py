"""The shipped models through `score`, on nights that none learned from. `?` counts as no apnea.

This scores x01 to x35. Run it for a finished model, never to choose between models.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import apnea_tf
from apnea_tf import atomic
from apnea_tf.datasets import Record, open_cohort, unseen_withheld
from apnea_tf.datasets.listed_ahi import listed_ahi
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE
from apnea_tf.scoring.night import Night
from benchmarks import rivals
from benchmarks.nights import RESULTS, add_data_option, labelled_records, second_clinic_nights

_CLASS_BOUNDS = (5, 15, 30)


def minute_figures(nights: Sequence[Night]) -> dict[str, float]:
    """Over every labelled minute, also a last one that is not whole and so gets no answer."""
    apnea, said = [], []
    for night in nights:
        for index, label in enumerate(np.asarray(night.recording.labels).tolist()):
            if label >= 0:
                apnea.append(label == 1)
                said.append(night.minutes[index].label if index < len(night.minutes) else "?")
    truth, answers = np.array(apnea), np.array(said)
    return {
        "nights": len(nights),
        "minutes": len(truth),
        "majority_rate": float(max(truth.mean(), 1 - truth.mean())),
        "accuracy": float(np.mean((answers == "A") == truth)),
        "sensitivity": float(np.mean(answers[truth] == "A")),
        "specificity": float(np.mean(answers[~truth] != "A")),
        "scored": float(np.mean(answers != "?")),
    }


def ahi_figures(records: Sequence[Record], nights: Sequence[Night]) -> dict[str, float]:
    """The estimate against the listed AHI. A night without an estimate is in no class."""
    rows = [
        (listed_ahi(record), own.value, own.low, own.high, night.summary.apnea_minutes_per_hour)
        for record, night in zip(records, nights, strict=True)
        if (own := night.summary.estimated_ahi)
    ]
    listed, value, low, high, rate = np.array(rows, np.float64).T
    true_class, own_class, rate_class = np.digitize([listed, value, rate], _CLASS_BOUNDS)
    return {
        "nights": len(nights),
        "estimated": len(rows),
        "r": float(np.corrcoef(listed, value)[0, 1]),
        "right_class": float(np.sum(own_class == true_class) / len(nights)),
        "commonest_class": float(np.bincount(true_class).max() / len(nights)),
        "right_class_by_the_plain_rate": float(np.sum(rate_class == true_class) / len(nights)),
        "bias": float(np.mean(value - listed)),
        "inside": int(np.sum((low <= listed) & (listed <= high))),
    }


def withheld(data: Path, model: str) -> dict[str, Any]:
    """Apnea-ECG's x01 to x35, and those ten of them whose people are in no released night."""
    everything = open_cohort("apnea-ecg", data)
    records = [record for record in everything if record.withheld]
    nights = {record: apnea_tf.score(_from_the_ecg_if_any(record), model) for record in records}
    figures = {
        "all": minute_figures([*nights.values()]),
        "unseen_people": minute_figures([nights[record] for record in unseen_withheld(everything)]),
    }
    if any(night.summary.estimated_ahi for night in nights.values()):
        figures["ahi"] = ahi_figures(records, [*nights.values()])
    return figures


def _from_the_ecg_if_any(record: Record) -> apnea_tf.Recording:
    night = record.load({"ecg"})
    return replace(night, beat_times_s=None) if night.channels else night


def rival_accuracy(source: str, trained_on: Sequence[Record], tested: Sequence[Any]) -> float:
    """Of the source's rival, on recordings."""
    channel = {rivals.RIVALS[source][0]}
    model = rivals.fitted(source, (rivals.table(source, r.load(channel)) for r in trained_on))
    rows, labels = map(np.concatenate, zip(*(rivals.table(source, n) for n in tested), strict=True))
    return float(np.mean(model.predict(rows) == labels))


def second_clinic(data: Path, trained_on: Sequence[Record]) -> dict[str, Any] | None:
    """SpO2 alone at UCDDB, whose SpO2 the shipped weights have not met."""
    if not (pairs := list(second_clinic_nights(data))):
        return None
    recordings = [replace(night, beat_times_s=None) for _, night in pairs]
    nights = [apnea_tf.score(night) for night in recordings]
    with_spo2 = [r for r in trained_on if "spo2" in r.channels and r.cohort != "ucddb"]
    return {
        **minute_figures(nights),
        "rival": rival_accuracy("spo2", with_spo2, recordings),
        "ahi": ahi_figures([record for record, _ in pairs], nights),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    data = parser.parse_args().data
    records = labelled_records(data).values()
    released = [record for record in records if not record.withheld]
    tested = [record.load({"ecg"}) for record in records if record.withheld]
    results = {
        name: withheld(data, name) for name in (DEFAULT_BUNDLE, "beat_tcn", "beat_tcn_cohorts")
    }
    more = {
        "rival": rival_accuracy("beats", released, tested),
        "second_clinic": second_clinic(data, released),
    }
    for name, figures in (results | more).items():
        print(f"{name}: {figures}")
    atomic.write_json(RESULTS / "unseen.json", results | more)


if __name__ == "__main__":
    main()
