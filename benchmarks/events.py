"""The default model's events, AHI and minutes, beside plain rules.

No shipped network learned from Tao's clinic, UCDDB's SpO2 or slpdb. The rules were written with
all of these nights in view, so they are no blind test of the rules.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

import apnea_tf
from apnea_tf import atomic
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.listed_ahi import listed_ahi
from apnea_tf.evaluation.cohort import cohort_figures
from apnea_tf.evaluation.events import EventCounts, match_events
from apnea_tf.evaluation.scored_nights import ComparedNight, compare_night, load_night
from apnea_tf.recording import Channel, Recording
from apnea_tf.reports.night.model_tests import OTHER_CLINICS_FILE
from apnea_tf.scoring.agreement import shallow_dips_per_hour
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.summary import severity
from apnea_tf.signals.event_rules import marked_minutes
from apnea_tf.signals.events import Event
from apnea_tf.signals.seconds import each_second
from apnea_tf.signals.sensors import AIRFLOW, BELTS, measure_sensors
from apnea_tf.signals.windows import around, count_near, runs, spread
from benchmarks import nights as real

Pairs = Sequence[tuple[ComparedNight, Night]]


def plain_rule(recording: Recording) -> NDArray[np.float64]:
    """Troughs 3 points under the 40 s before them that rise 2 again, away from lost signal."""
    raw = recording.channels["spo2"].samples
    lost = ~(raw >= 50)
    # An EDF file's scaling turns a fall of 3 points into one of 2.9.
    percent = median_filter(np.where(lost, 100, np.rint(raw)), 5)
    before, near_loss = np.nanmax(around(percent, 40, 0), axis=1), count_near(lost, 15, 15) > 0
    troughs, lowest = [], 0
    for second, value in enumerate(percent.tolist()):
        if value < percent[lowest] or before[lowest] - percent[lowest] < 3:
            lowest = second
        elif value >= percent[lowest] + 2:
            troughs += [] if near_loss[lowest] else [lowest]
            lowest = second
            before[second : second + 40] = np.maximum.accumulate(percent[second : second + 40])
    return np.array(troughs)[:, None] + np.array([-20.0, 0])


def plain_breathing_rule(recording: Recording) -> list[Event]:
    """Falls of 30% for 10 s that are deep, or end in a dip, or halve the breaths with no oximeter.

    A breath's size is the range over 5 s, against its upper quartile over 3 minutes.
    """
    name = next(name for name in (AIRFLOW, *BELTS) if name in recording.channels)
    size = spread(each_second(recording.channels[name], name), 2, 2)
    share = size / np.nanquantile(around(size, 90, 90), 0.75, axis=1)
    dips_s = plain_rule(recording)[:, 1] if "spo2" in recording.channels else None
    events = []
    for start, end in runs(share < 0.7):
        deep = np.sum(share[start:end] < 0.25) >= 6
        if dips_s is None:
            confirmed = share[start:end].min() < 0.5
        else:
            confirmed = np.any((dips_s > start) & (dips_s < end + 45))
        if end - start >= 10 and (deep or confirmed):
            events.append(Event(start, end - start, "hypopnea"))
    return events


def breathing_rival(pairs: Pairs) -> dict[str, float]:
    labels = [np.asarray(night.recording.labels) for _, night in pairs]
    marked = np.concatenate(
        [
            marked_minutes(plain_breathing_rule(night.recording), len(own))
            for own, (_, night) in zip(labels, pairs, strict=True)
        ]
    )
    apnea = np.concatenate(labels) == 1
    return {"accuracy": float(np.mean(marked == apnea)), "sensitivity": float(marked[apnea].mean())}


def per_hour(events: Sequence[Any] | NDArray[Any] | None, night: Night) -> float:
    assert events is not None
    return 3600 * len(events) / night.recording.duration_s


def scored(record: Any, recording: Recording, model: str | None) -> tuple[ComparedNight, Night]:
    night = apnea_tf.score(recording, model)
    return compare_night(record, night), night


def minutes(pairs: Pairs) -> dict[str, Any]:
    figures = cohort_figures([compared for compared, _ in pairs], 0.5)["minute"]
    keys = ("count", "majority_rate", "accuracy", "sensitivity", "specificity")
    return {"nights": len(pairs), **{key: figures[key] for key in keys if key in figures}}


def by_spo2(pairs: Pairs) -> dict[str, Any]:
    """Against the scorers' events per hour recorded."""
    true = np.array([per_hour(night.recording.events_s, night) for _, night in pairs])
    ours = np.array([c.estimated_ahi.value if c.estimated_ahi else np.nan for c, _ in pairs])
    troughs = [plain_rule(night.recording) for _, night in pairs]
    plain = [per_hour(own, night) for own, (_, night) in zip(troughs, pairs, strict=True)]
    plain_counts = (
        match_events(own, np.asarray(night.recording.events_s))
        for own, (_, night) in zip(troughs, pairs, strict=True)
    )
    counts = sum((compared.events or EventCounts() for compared, _ in pairs), EventCounts())
    return {
        "nights": {
            compared.record.name: {
                "scored": round(rate, 1),
                "estimated": value,
                "reading": night.summary.reading,
            }
            for (compared, night), rate, value in zip(
                pairs, true.tolist(), ours.tolist(), strict=True
            )
        },
        "mean_error": float(np.abs(ours - true).mean()),
        "f1": counts.to_dict()["f1"],
        "plain_rule_mean_error": float(np.abs(plain - true).mean()),
        "plain_rule_f1": sum(plain_counts, EventCounts()).to_dict()["f1"],
        "worst_error_sqrt": float(np.abs(np.sqrt(ours) - np.sqrt(true)).max()),
    }


def classes(nights: Sequence[Night]) -> dict[str, int]:
    names = [ahi.severity if (ahi := n.summary.estimated_ahi) else "no reading" for n in nights]
    return {
        name: names.count(name) for name in ("none", "mild", "moderate", "severe", "no reading")
    }


def shallow_dips(night: Night) -> float:
    saturation = measure_sensors(night.recording).saturation
    assert night.findings and saturation
    return shallow_dips_per_hour(night.findings, saturation)


def with_pulse_for_spo2(recording: Recording) -> Recording:
    """As an oximeter would give it: in whole beats a minute, averaged over some seconds."""
    beats_s = np.asarray(recording.beat_times_s)
    bpm = np.interp(np.arange(recording.duration_s), beats_s[1:], 60 / np.diff(beats_s))
    pulse = Channel(np.rint(median_filter(bpm, 9)).astype(np.float32), 1.0)
    return Recording(recording.name, recording.duration_s, {"spo2": pulse})


def measure(data: Path, model: str | None) -> dict[str, Any]:
    def cohort(name: str, *only: str) -> Pairs:
        records = [r for r in open_cohort(name, data) if set(only) <= set(r.channels)]
        return [scored(record, load_night(record), model) for record in records]

    def without_beats(night: Night) -> Night:
        return apnea_tf.score(replace(night.recording, beat_times_s=None), model)

    tao, slpdb = cohort(str(data / "tao2025")), cohort(str(data / "slpdb-excerpts"))
    ucddb = [
        scored(record, replace(night, beat_times_s=None), model)
        for record, night in real.second_clinic_nights(data)
    ]
    breathing, hugcdn = cohort("apnea-ecg", "resp_n"), cohort("hugcdn2014-oxi")
    controls = [night for compared, night in hugcdn if compared.record.name.startswith("C")]
    patients = [night for _, night in hugcdn if night not in controls]
    swapped = [apnea_tf.score(with_pulse_for_spo2(night.recording), model) for night in controls]
    healthy = {"mmash": real.strap_nights(data), "nsrdb": real.holter_nights(data)}
    everything = [night for _, night in (*tao, *ucddb, *breathing, *hugcdn)]
    return {
        "spo2_events": by_spo2([*tao, *ucddb]),
        "minutes": {"tao": minutes(tao), "ucddb": minutes(ucddb), "slpdb": minutes(slpdb)},
        "slpdb_plain_rule": breathing_rival(slpdb),
        "apnea_ecg": {
            compared.record.name: {
                "listed": listed_ahi(compared.record),
                "estimated": night.summary.events_per_hour,
                "right_class": bool(
                    compared.estimated_ahi
                    and compared.estimated_ahi.severity == severity(compared.ahi or 0)
                ),
            }
            for compared, night in breathing
        },
        "hugcdn_controls": classes(controls),
        "hugcdn_controls_by_spo2": classes([without_beats(night) for night in controls]),
        "plain_rule_on_healthy_nights_at_most": max(
            per_hour(plain_rule(night.recording), night) for night in controls
        ),
        "shallow_dips_on_normal_nights_at_most": max(
            shallow_dips(night) for night in controls if (night.summary.events_per_hour or 0) < 5
        ),
        "hugcdn_patients": classes(patients),
        "hugcdn_patients_by_spo2": classes([without_beats(night) for night in patients]),
        "hugcdn_controls_pulse_as_spo2": classes(swapped),
        "healthy_readings": {
            name: [apnea_tf.score(night, model).summary.reading for night in nights]
            for name, nights in healthy.items()
        },
        "no_reading": {n.name: n.no_reading_because for n in everything if n.no_reading_because},
    }


def write_other_clinics(figures: dict[str, Any]) -> None:
    """Beside the default bundle, so that a night's page can show its worst test."""
    bundle = load_bundle(DEFAULT_BUNDLE)
    tests = []
    for cohort, sources in {"tao": ["spo2"], "ucddb": ["spo2"], "slpdb": ["beats", "resp"]}.items():
        own = figures[cohort]
        kept = {key: own[key] for key in ("nights", "accuracy", "sensitivity", "specificity")}
        test = {"protocol": "cross_dataset", "cohort": cohort, "input": " + ".join(sources)}
        tests.append([sources, test | {"unseen_subjects": True, "minutes": own["count"]} | kept])
    stored = {"format_version": 1, "sha256": bundle.manifest.sha256, "tests": tests}
    atomic.write_json(bundle.folder / OTHER_CLINICS_FILE, stored)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real.add_data_option(parser)
    parser.add_argument("--model", help="another bundle; its figures are printed and not stored")
    options = parser.parse_args()
    results = measure(options.data, options.model)
    for name, figures in results.items():
        print(f"{name}: {figures}")
    if not options.model:
        atomic.write_json(real.RESULTS / "events.json", results)
        write_other_clinics(results["minutes"])


if __name__ == "__main__":
    main()
