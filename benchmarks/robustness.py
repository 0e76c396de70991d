"""What each fault of wear costs the default model, on people whom its networks never saw.

The faults are made, by the code that also damages training crops. Real faults are in the healthy
nights: those of MMASH lost a fifth or more of their beats, and no network learned from them.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import apnea_tf
from apnea_tf import atomic
from apnea_tf.datasets import faults
from apnea_tf.datasets.faults import Floats, Random
from apnea_tf.edge.bundle.held_out import blind_to, tested_records
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring.bundle import Bundle, load_bundle
from apnea_tf.scoring.summary import SOME_ABOVE
from apnea_tf.signals.beats import beat_times
from apnea_tf.signals.seconds import each_second
from benchmarks.nights import (
    RESULTS,
    add_data_option,
    holter_nights,
    labelled_records,
    strap_nights,
)

Signals = Mapping[str, Floats]
"""The times of the "beats", or a sensor's value for each second."""
Fault = Callable[[Signals, Random], Signals]

CHANNELS = {"beats": {"ecg"}, "spo2": {"spo2"}, "resp": {"resp_a", "resp_c", "resp_n"}}


def each(change: Callable[..., Floats], *strength: float) -> Fault:
    """A random fault, drawn anew for each signal."""
    return lambda signals, rng: {name: change(x, rng, *strength) for name, x in signals.items()}


def steady(change: Callable[..., Floats], *strength: float) -> Fault:
    """The same change to each signal."""
    return lambda signals, _: {name: change(x, *strength) for name, x in signals.items()}


def only(name: str) -> Fault:
    """The other sensors are not worn."""
    return lambda signals, _: {name: signals[name]}


def lost(gaps: Callable[..., Floats], *strength: float) -> Fault:
    """Every signal loses the same stretches."""

    def lose(signals: Signals, rng: Random) -> Signals:
        if (beats := signals.get("beats")) is not None:
            return {"beats": beats[~faults.inside(beats, gaps(beats[-1], rng, *strength))]}
        seconds = np.arange(float(len(next(iter(signals.values())))))
        gone = faults.inside(seconds, gaps(len(seconds), rng, *strength))
        return {name: np.where(gone, np.nan, x) for name, x in signals.items()}

    return lose


FAULTS: dict[str, dict[str, Fault]] = {
    "beats": {
        "5 s lost at random, once a minute": lost(faults.gaps_at_random, 5, 1),
        "5 s lost at random, three times a minute": lost(faults.gaps_at_random, 5, 3),
        "20 s lost at random, once in two minutes": lost(faults.gaps_at_random, 20, 0.5),
        "8 s lost in every 33": lost(faults.gaps_in_rhythm, 8, 33),
        "20 s lost in every 60": lost(faults.gaps_in_rhythm, 20, 60),
        "2% missed": each(faults.missed_beats, 0.02),
        "10% missed": each(faults.missed_beats, 0.1),
        "2% doubled": each(faults.doubled_beats, 0.02),
        "10% doubled": each(faults.doubled_beats, 0.1),
        "2% ectopic": each(faults.ectopic_beats, 0.02),
        "10% ectopic": each(faults.ectopic_beats, 0.1),
    },
    "spo2": {
        "as a ring stores it": steady(faults.as_a_ring),
        "5 s lost at random, once a minute": lost(faults.gaps_at_random, 5, 1),
        "20 s lost in every 60": lost(faults.gaps_in_rhythm, 20, 60),
        "60 s lost at random, once in five minutes": lost(faults.gaps_at_random, 60, 0.2),
    },
    "resp": {
        "abdominal belt alone": only("resp_a"),
        "chest belt alone": only("resp_c"),
        "airflow alone": only("resp_n"),
        "upside down": steady(np.negative),
        "as pressure, not heat": steady(faults.bent_breaths, 2),
        "falls of 90% made 50%": steady(faults.bent_breaths, 0.3),
        "falls of 90% made 30%": steady(faults.bent_breaths, 0.15),
        "noise of 30%": each(faults.noisy_breaths, 0.3),
        "noise of 60%": each(faults.noisy_breaths, 0.6),
        "slipping to 50%, 6 times an hour": each(faults.slipping_belt, 0.5, 6),
        "slipping to 10%, 6 times an hour": each(faults.slipping_belt, 0.1, 6),
        "5 s lost at random, once a minute": lost(faults.gaps_at_random, 5, 1),
        "20 s lost in every 60": lost(faults.gaps_in_rhythm, 20, 60),
    },
}


def answers(night: Recording, signals: Signals, bundle: Bundle) -> NDArray[np.str_]:
    """The label that `score` gives each minute of the night, from these signals alone."""
    channels = {n: Channel(x.astype(np.float32), 1.0) for n, x in signals.items() if n != "beats"}
    worn = replace(night, channels=channels, beat_times_s=signals.get("beats"))
    return np.array([minute.label for minute in apnea_tf.score(worn, bundle).minutes])


def figures(nights: Iterable[tuple[NDArray[np.int8], NDArray[np.str_]]]) -> dict[str, float]:
    """From each night's true labels and answers. `?` counts as no apnea."""
    pairs = []
    for labels, called in nights:
        labels = labels[: len(called)]
        pairs.append((labels[labels >= 0] == 1, called[: len(labels)][labels >= 0]))
    apnea, called = map(np.concatenate, zip(*pairs, strict=True))
    healthy = [own for truth, own in pairs if 60 * truth.mean() <= SOME_ABOVE]
    rates = np.array([60 * np.sum(own == "A") / max(1, np.sum(own != "?")) for own in healthy])
    return {
        "nights": len(pairs),
        "majority_rate": float(max(apnea.mean(), 1 - apnea.mean())),
        "accuracy": float(np.mean((called == "A") == apnea)),
        "sensitivity": float(np.mean(called[apnea] == "A")),
        "scored": float(np.mean(called != "?")),
        "healthy_nights": len(healthy),
        "healthy_rate": float(rates.mean()),
        "healthy_above_few": int(np.sum(rates > SOME_ABOVE)),
    }


def made_faults(source: str, bundle: Bundle, data: Path) -> dict[str, dict[str, float]]:
    """Each fault of one source, on every night that its folds tested."""
    records, nights = labelled_records(data), []
    for keys in tested_records(bundle.branches.get(source, bundle)).values():
        for key in keys:
            night = records[key].load(CHANNELS[source])
            if source == "beats":
                signals = {"beats": beat_times(night)}
            else:
                signals = {name: each_second(own, name) for name, own in night.channels.items()}
            nights.append((night, signals, blind_to(bundle, key)))
    results: dict[str, dict[str, float]] = {}
    for name, fault in {"none": steady(np.asarray), **FAULTS[source]}.items():
        rng = np.random.default_rng(0)
        own = results[name] = figures(
            (np.asarray(night.labels), answers(night, fault(signals, rng), blind))
            for night, signals, blind in nights
        )
        own["cost_points"] = 100 * (results["none"]["accuracy"] - own["accuracy"])
        print(
            "{0:<6}{1:<44}accuracy {accuracy:.2%}, sensitivity {sensitivity:.1%}, scored"
            " {scored:.1%}; healthy: {healthy_rate:.1f} an hour, {healthy_above_few} of"
            " {healthy_nights} above few".format(source, name, **own),
            flush=True,
        )
    return results


def healthy_nights(nights: Iterable[Recording], bundle: Bundle) -> dict[str, Any]:
    """What people without labels, recruited as healthy, are told."""
    summaries = [apnea_tf.score(night, bundle).summary for night in nights]
    readings = Counter(summary.reading or "no reading" for summary in summaries)
    return {
        "nights": len(summaries),
        **{reading: readings[reading] for reading in ("few", "some", "many", "no reading")},
        "highest_rate": max((s.apnea_minutes_per_hour or 0 for s in summaries), default=None),
        "least_scored": min(
            (s.scored_minutes / s.recorded_minutes for s in summaries), default=None
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bundle", type=Path, default=Path("bundles/any_sensor"))
    parser.add_argument("--source", action="append", choices=list(FAULTS), help="default: all")
    add_data_option(parser)
    options = parser.parse_args()
    bundle = load_bundle(options.bundle)
    results: dict[str, Any] = {
        "mmash": healthy_nights(strap_nights(options.data), bundle),
        "nsrdb": healthy_nights(holter_nights(options.data), bundle),
    }
    print(*(f"{name}: {own}" for name, own in results.items()), sep="\n", flush=True)
    for source in options.source or ["beats", *bundle.branches]:
        results[source] = made_faults(source, bundle, options.data)
    if not options.source:
        atomic.write_json(RESULTS / "robustness.json", results)


if __name__ == "__main__":
    main()
