"""The shipped models through `score`, on nights that none learned from. `?` counts as no apnea.

This scores x01 to x35. Run it for a finished model, never to choose between models.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import apnea_tf
from apnea_tf import atomic
from apnea_tf.datasets import Record, open_cohort, unseen_withheld
from apnea_tf.evaluation.cohort import ahi_figures, cohort_figures
from apnea_tf.evaluation.scored_nights import ComparedNight, compare_night, load_night
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from benchmarks import rivals
from benchmarks.nights import RESULTS, add_data_option, labelled_records, second_clinic_nights

_KEYS = ("majority_rate", "accuracy", "sensitivity", "specificity")


def minute_figures(nights: Sequence[ComparedNight], threshold: float) -> dict[str, Any]:
    """Those of `apnea-tf evaluate`."""
    figures = cohort_figures(nights, threshold)
    kept = {key: figures["minute"][key] for key in _KEYS}
    return {"nights": len(nights), "minutes": figures["minute"]["count"], **kept}


def withheld(data: Path, model: str) -> dict[str, Any]:
    """Apnea-ECG's x01 to x35, and those ten of them whose people are in no released night."""
    everything = open_cohort("apnea-ecg", data)
    records = [record for record in everything if record.withheld]
    threshold = load_bundle(model).manifest.threshold
    nights = {own: compare_night(own, apnea_tf.score(load_night(own), model)) for own in records}
    return {
        "all": minute_figures([*nights.values()], threshold),
        "unseen_people": minute_figures(
            [nights[record] for record in unseen_withheld(everything)], threshold
        ),
        "ahi": ahi_figures([*nights.values()]),
    }


def rival_accuracy(source: str, trained_on: Sequence[Record], tested: Sequence[Any]) -> float:
    """Of the source's rival, on recordings."""
    channel = {rivals.RIVALS[source][0]}
    model = rivals.fitted(source, (rivals.table(source, r.load(channel)) for r in trained_on))
    rows, labels = map(np.concatenate, zip(*(rivals.table(source, n) for n in tested), strict=True))
    return float(np.mean(model.predict(rows) == labels))


def other_clinics_rivals(data: Path, trained_on: Sequence[Record]) -> dict[str, float]:
    """The rival on SpO2, at the two clinics whose SpO2 it has not met."""
    with_spo2 = [r for r in trained_on if "spo2" in r.channels and r.cohort != "ucddb"]
    clinics = {
        "ucddb": [night for _, night in second_clinic_nights(data)],
        "tao": [load_night(record) for record in open_cohort(data / "tao2025")],
    }
    return {name: rival_accuracy("spo2", with_spo2, nights) for name, nights in clinics.items()}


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
        "spo2_rival": other_clinics_rivals(data, released),
    }
    for name, figures in (results | more).items():
        print(f"{name}: {figures}")
    atomic.write_json(RESULTS / "unseen.json", results | more)


if __name__ == "__main__":
    main()
