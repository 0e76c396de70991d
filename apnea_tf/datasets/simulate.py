"""Made nights, for the demo and the tests. A result on them says nothing about real people.

Apneas come in runs. In each, airflow stops, the heart slows and oxygen falls; then the sleeper
gasps and the heart races. This is the cyclic variation of heart rate that the models look for.
"""

from collections.abc import Collection
from functools import partial

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.events import labels_from_events
from apnea_tf.datasets.records import Record
from apnea_tf.datasets.render import ECG_FS, render_ecg, smooth_noise
from apnea_tf.recording import Channel, Recording

NAME = "simulated"
CREDIT = "Simulated by apnea-tf; no real people"
CHANNELS = frozenset({"ecg", "resp_a", "resp_c", "resp_n", "spo2"})

_FS = 10  # of respiration, and of the heart-rate curve
_MINUTES = 120
# Name, person, and the share of the night in runs of apnea. As in Apnea-ECG, some of the withheld
# nights (w) are of people who are also in the released set.
_NIGHTS = (
    ("s01", 1, 0.6),
    ("s02", 2, 0.3),
    ("s03", 3, 0.5),
    ("s04", 4, 0.03),
    ("s05", 5, 0.7),
    ("s06", 6, 0.4),
    ("s07", 7, 0.2),
    ("s08", 8, 0.5),
    ("w01", 1, 0.5),
    ("w02", 9, 0.3),
    ("w03", 10, 0.0),
    ("w04", 11, 0.65),
)


def simulated_cohort(minutes: int = _MINUTES) -> list[Record]:
    """Eight released nights and four withheld ones, with every channel."""
    return [
        Record(
            cohort=NAME,
            name=name,
            subject=f"{NAME}/p{person:02}",
            reader=partial(_read, seed, minutes, person, share, name),
            withheld=name.startswith("w"),
            channels=CHANNELS,
            has_beats=True,
            origin="simulated",
            recipe=f"{seed} {minutes} {person} {share}",
        )
        for seed, (name, person, share) in enumerate(_NIGHTS)
    ]


def _read(
    seed: int, minutes: int, person: int, share: float, name: str, wanted: frozenset[str]
) -> Recording:
    return simulate_night(seed, minutes, person=person, apnea_share=share, name=name, wanted=wanted)


def simulate_night(
    seed: int = 0,
    minutes: int = _MINUTES,
    *,
    apnea_share: float = 0.4,
    person: int | None = None,
    name: str = NAME,
    wanted: Collection[str] = CHANNELS,
) -> Recording:
    """A night with its true beats, events and labels.

    The ECG is at 100 Hz and breathes with the chest belt. Respiration is at 10 Hz, SpO2 at 1 Hz.

    Args:
        apnea_share: The part of the night that is spent in runs of apnea.
        person: Seeds the heart rate and the breathing; by default, `seed` does.
        wanted: The channels to make. The rest of the night is the same whichever they are.
    """
    person = seed if person is None else person
    trait = np.random.default_rng([1, person]).uniform
    rng = np.random.default_rng([2, seed])
    duration_s = 60.0 * minutes
    times_s = np.arange(minutes * 60 * _FS) / _FS

    def drift(knot_s: float) -> NDArray[np.float64]:
        return smooth_noise(rng, times_s, duration_s, knot_s)

    events_s = _events(rng, minutes, apnea_share)
    # A few arousals come with no apnea, so that one surge of the heart proves nothing.
    arousals_s = np.r_[events_s[:, 1], rng.uniform(0, duration_s, minutes // 25)]
    blocked = np.zeros(len(times_s))
    for start, end in (events_s * _FS).astype(int):
        blocked[start:end] = 1
    gasp = _lagged(np.bincount((arousals_s * _FS).astype(int), minlength=len(times_s)), 4.0)
    gasp = gasp[: len(times_s)] * np.e * 4.0 * _FS  # each peaks at 1
    closed = _lagged(blocked, 0.7)

    breath = np.sin(2 * np.pi * (trait(0.2, 0.3) * times_s + 0.3 * drift(15.0)))
    depth = np.exp(0.1 * drift(30.0)) * (1 + 0.8 * gasp)
    airflow = breath * depth * (1 - 0.95 * closed)
    log_rr = (
        np.log(trait(0.8, 1.1))
        + 0.04 * drift(900.0)
        + trait(0.008, 0.02) * (drift(5.0) + drift(40.0))
        + trait(0.015, 0.04) * airflow
        + trait(0.7, 1.3) * (0.09 * _lagged(blocked, 4.0) - 0.17 * gasp)
    )
    heartbeats = np.cumsum(np.exp(-log_rr)) / _FS
    beats = np.interp(np.arange(0.5, heartbeats[-1]), heartbeats, times_s)

    def sensor(signal: NDArray[np.float64], label: str) -> Channel:
        noisy = trait(0.3, 1.5) * (signal + 0.03 * rng.standard_normal(len(signal)))
        return Channel(noisy.astype(np.float32), _FS, "", label)

    # The oximeter's finger is some 15 s of circulation away from the lungs.
    fall = np.r_[np.zeros(15), _lagged(blocked, 9.0)[::_FS]][: minutes * 60]
    spo2 = trait(95, 98) + 0.4 * drift(60.0)[::_FS] - trait(6, 14) * fall
    channels = {
        "resp_n": sensor(airflow, "Resp N"),
        "resp_c": sensor(breath * depth * (1 - 0.7 * closed), "Resp C"),
        # Against a closed airway the belly moves opposite to the chest.
        "resp_a": sensor(breath * depth * (1 - 1.35 * closed), "Resp A"),
        "spo2": Channel(np.rint(spo2).clip(max=100).astype(np.float32), 1.0, "%", "SpO2"),
    }
    if "ecg" in wanted:
        ecg = render_ecg(beats, duration_s, seed=seed, breathing=channels["resp_c"])
        channels["ecg"] = Channel(ecg, ECG_FS, "mV", "ECG")
    return Recording(
        name=name,
        duration_s=duration_s,
        channels={key: channel for key, channel in channels.items() if key in wanted},
        beat_times_s=beats,
        labels=labels_from_events(events_s, minutes),
        events_s=events_s,
        origin="simulated",
    )


def _events(rng: np.random.Generator, minutes: int, share: float) -> NDArray[np.float64]:
    """Runs of apneas, about one run in 40 minutes, which together take `share` of the night."""
    runs = max(1, round(minutes / 40))
    busy_s = rng.dirichlet(np.full(runs, 4.0)) * share * minutes * 60
    calm_s = rng.dirichlet(np.full(runs + 1, 4.0)) * (1 - share) * minutes * 60
    events = []
    for end, length in zip(np.cumsum(busy_s + calm_s[:-1]), busy_s, strict=True):
        now, cycle_s = end - length, rng.uniform(40, 65)
        while now + (apnea_s := cycle_s * rng.uniform(0.4, 0.65)) < end:
            events.append((now, now + apnea_s))
            now += cycle_s * rng.uniform(0.9, 1.1)
    return np.array(events, np.float64).reshape(-1, 2)


def _lagged(signal: NDArray[np.float64] | NDArray[np.intp], lag_s: float) -> NDArray[np.float64]:
    """The response of two first-order lags in a row, with unit gain."""
    time = np.arange(int(8 * lag_s * _FS)) / (lag_s * _FS)
    kernel = time * np.exp(-time)
    return np.convolve(signal, kernel / kernel.sum())[: len(signal)]
