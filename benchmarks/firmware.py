"""Each Cortex-M build's size and cost on a whole night, and its agreement with the desktop."""

import argparse
import json
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import edfio
import numpy as np
from scipy.io import loadmat

from apnea_tf import atomic, features, read_recording, score
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.render import with_rendered_ecg
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.bundle.micro import micro_is_installed, run_in_micro
from apnea_tf.edge.cortex_m import harness
from apnea_tf.edge.cortex_m.build import Program, build_host, build_image, missing_packages
from apnea_tf.edge.cortex_m.inputs import SAMPLE_HZ
from apnea_tf.edge.cortex_m.plan import SENSORS
from apnea_tf.errors import InputError
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, Bundle, load_bundle
from apnea_tf.scoring.inference import Network
from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.usable import read_signals

Result = dict[str, Any]
Pairs = list[tuple[Minute, Minute]]

RESULTS = Path(__file__).parent / "results" / "firmware.json"
NIGHT = "a03"  # of the eight with respiration, the one nearest to half apnea
LABELS = {"ecg": "ECG", "spo2": "SpO2", "resp_a": "Resp A", "resp_c": "Resp C", "resp_n": "Resp N"}
BUILDS = {
    "ecg_only": (DEFAULT_BUNDLE, ["ecg"]),
    "all_sensors": (DEFAULT_BUNDLE, ["ecg", *SENSORS]),
    "strap_only": (DEFAULT_BUNDLE, ["beats"]),
    "spo2_only": (DEFAULT_BUNDLE, ["spo2"]),
    "beat_tcn_cohorts": ("beat_tcn_cohorts", ["ecg"]),
    "beat_tcn_resp": ("beat_tcn_resp", ["ecg", *SENSORS]),
    "beat_tcn_spo2": ("beat_tcn_spo2", ["ecg", *SENSORS]),
    "wave_tcn_ecg": ("wave_tcn_ecg", ["ecg"]),
    "wave_tcn_resp": ("wave_tcn_resp", ["ecg", *SENSORS]),
}
LIMITED = ("flash_bytes", "ram_bytes", "instructions")
LIMITS = {
    "ecg_only": (40_000, 10_000, 1_200_000),
    "all_sensors": (64_000, 16_000, 2_000_000),
    "wave_tcn_resp": (96_000, 64_000, 3_000_000),
}
MOST_DIFFERENCE = 0.02
FAST_SENSOR_HZ = 25
NOISE_MV = 0.1
DAY_MINUTES = 24 * 60


def agreement(pairs: Pairs) -> Result:
    """Chip less desktop, over the minutes that both scored."""
    both = np.array([(a.probability, b.probability) for a, b in pairs], float)
    differences = np.subtract(*both[np.isfinite(both).all(axis=1)].T)
    return {
        "minutes": len(pairs),
        "scored": len(differences),
        "mean_difference": float(np.abs(differences).mean()),
        "lean": float(differences.mean()),
        "higher": int(np.sum(differences > 0)),
        "lower": int(np.sum(differences < 0)),
        "largest_difference": float(np.abs(differences).max()),
        "labels_differ": sum(a.label != b.label for a, b in pairs),
    }


def beside_score(program: Program, recordings: Iterable[Recording]) -> Result:
    """`agreement` over several recordings."""
    pairs: Pairs = []
    for recording in recordings:
        desktop = score(recording, program.plan.bundle).minutes
        pairs += zip(harness.play(program, recording).minutes, desktop, strict=True)
    return agreement(pairs)


def events_beside_score(image: Program, recordings: Iterable[Recording]) -> Result:
    """How many events only one of the two finds, and on how many nights the summaries are equal."""
    counts = dict.fromkeys(("nights", "events", "events_differ", "equal_summaries"), 0)
    for recording in recordings:
        run, night = harness.play(image, recording), score(recording, image.plan.bundle)
        assert night.findings
        ours = run.totals.events, run.totals.event_s, run.totals.oximetry()
        theirs = len(night.events), night.findings.usable.sum(), night.summary.oximetry
        counts["nights"] += 1
        counts["events"] += len(night.events)
        counts["events_differ"] += len(set(run.events) ^ set(night.events))
        counts["equal_summaries"] += ours == theirs
    return counts


def equal_to_micro(image: Program, recording: Recording) -> Result:
    """Each network's outputs on the chip against the real interpreter's, on the same input."""
    signals, equal, total = read_signals(recording, image.plan.bundle), 0, 0
    for place, part in enumerate(image.plan.parts):
        frames = features.compute(signals.recording, part.settings, None, signals.beats_s)
        points = Network(part.bundle.tflite).quantize(frames.values)
        frames = replace(frames, values=points)
        expected = run_in_micro(part.bundle.tflite, frames.windows(np.arange(frames.steps))).outputs
        outputs = harness.run_network(image, points[frames.before :], place)
        equal += int(np.sum(outputs[frames.after :] == expected.ravel()))
        total += frames.steps
    return {"equal": equal, "outputs": total}


def measure_build(image: Program, night: Recording) -> Result:
    """Play the night's signals that the build takes."""
    inputs = image.plan.inputs
    if "beats" in inputs and "ecg" not in inputs:
        night = replace(night, beat_times_s=read_signals(night).beats_s)
    night = replace(night, channels={n: c for n, c in night.channels.items() if n in inputs})
    run = harness.play(image, night)
    desktop = score(night, image.plan.bundle).minutes
    result = {
        "model": image.plan.bundle.name,
        "sha256": image.plan.bundle.manifest.sha256[:16],
        "flash_bytes": image.flash_bytes,
        "ram_bytes": image.static_bytes + run.state_bytes + run.stack_bytes,
        "stack_bytes": run.stack_bytes,
        "instructions": round(run.instructions_per_minute),
        "delay_s": run.delay_s,
        "desktop": agreement(list(zip(run.minutes, desktop, strict=True))),
    }
    if set(image.plan.sensors) - {"spo2"}:
        fast = harness.play(image, with_fast_sensors(night))
        result["instructions_25_hz"] = round(fast.instructions_per_minute)
    return result | ({"micro": equal_to_micro(image, night)} if micro_is_installed() else {})


def with_fast_sensors(night: Recording, duration_s: float = 600) -> Recording:
    """The night's start, with belts and airflow at a rate that a device might push them at."""
    times_s, channels = np.arange(0, duration_s, 1 / FAST_SENSOR_HZ), dict(night.channels)
    for name in channels.keys() - {"ecg", "spo2"}:
        own = channels[name]
        samples = np.interp(times_s * own.fs, np.arange(len(own.samples)), own.samples)
        channels[name] = Channel(samples.astype(np.float32), FAST_SENSOR_HZ)
    return replace(night, duration_s=duration_s, channels=channels)


def steady_days(host: Program, ecg: Channel, days: int) -> Result:
    """One minute's samples over and over: the clock wraps every 47 hours, and nothing may drift."""
    count = days * DAY_MINUTES
    minutes = harness.play_repeatedly(host, ecg.samples[: 60 * SAMPLE_HZ], count + 20)[60:count]
    same = sum(m == replace(minutes[0], start_s=m.start_s) and m.label != "?" for m in minutes)
    return {"days": days, "equal": same, "minutes": count - 60}


def respiration_nights(root: Path) -> Iterator[Recording]:
    """Apnea-ECG's real belts, airflow and SpO2, with an ECG rendered at the real beat times."""
    for record in open_cohort("apnea-ecg", root):
        if "resp_n" in record.channels:
            yield replace(with_rendered_ecg(record).load(set(LABELS)), beat_times_s=None)


def write_night(night: Recording, path: Path) -> None:
    """As an EDF file for `make firmware-run`. SpO2 keeps its whole percents."""
    signals = []
    for name, label in LABELS.items():
        channel = night.channels[name]
        samples = np.nan_to_num(channel.samples[: round(60 * night.whole_minutes * channel.fs)])
        samples = np.pad(samples, (0, round(60 * night.whole_minutes * channel.fs) - len(samples)))
        whole: dict[str, Any] = {"physical_range": (0, 200), "digital_range": (0, 200)}
        options = whole if name == "spo2" else {}
        signals.append(edfio.EdfSignal(samples.astype(float), channel.fs, label=label, **options))
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals).write(path)


def recorded_noise(folder: Path) -> np.ndarray:
    """Wander, electrode motion and muscle noise at MIT-BIH's rate; then backwards, to loop well."""
    kinds = [loadmat(folder / f"{name}.mat")[name][:, 1] for name in ("BW", "EM", "MA")]
    noise = np.sum([NOISE_MV * (kind - kind.mean()) / kind.std() for kind in kinds], axis=0)
    return np.concatenate([noise, noise[::-1]])


def real_ecg(root: Path) -> dict[str, list[Recording]]:
    """The sets of real ECG that are there."""

    def of(samples: np.ndarray, fs: float) -> Recording:
        return Recording("ecg", len(samples) / fs, {"ecg": Channel(samples.astype("f4"), fs)})

    folder = root / "apnea-ecg-excerpts"
    excerpts = [read_recording(path) for path in sorted(folder.glob("*.edf"))]
    excerpts += [of(np.loadtxt(path), SAMPLE_HZ) for path in sorted(folder.glob("*s.txt"))]
    leads = [read_recording(path).channels["ecg"] for path in sorted(root.glob("mitdb/*.hea"))]
    sets = {
        "excerpts": excerpts,
        "mitdb_upright": [of(lead.samples, lead.fs) for lead in leads],
        "mitdb_inverted": [of(-lead.samples, lead.fs) for lead in leads],
    }
    if (root / "noise").is_dir():
        noise = recorded_noise(root / "noise")
        sets["mitdb_noisy"] = [
            of(lead.samples + np.resize(noise, len(lead.samples)), lead.fs) for lead in leads
        ]
    return {name: recordings for name, recordings in sets.items() if recordings}


def find_bundle(name: str, exported: Path) -> Bundle | None:
    """A shipped bundle, or else one that `apnea-tf export` wrote."""
    for place in (name, exported / name):
        try:
            return load_bundle(place)
        except InputError:
            continue
    print(f"Skipped {name}: it is neither shipped nor in {exported}.", file=sys.stderr)
    return None


def measure(options: argparse.Namespace, folder: Path) -> Iterator[tuple[str, Result]]:
    """Each entry of the result file in turn."""
    root = options.data
    nights = list(respiration_nights(root)) if root and (root / "apnea-ecg").is_dir() else []
    night = next((each for each in nights if each.name == NIGHT), None)
    path = options.keep_night or folder / "night.edf"
    write_night(night or simulate_night(0, 480, wanted=set(LABELS)), path)
    yield "night", {"source": NIGHT if night else "simulated"}
    night = read_recording(path)
    for name in options.only or BUILDS:
        model, inputs = BUILDS[name]
        if bundle := find_bundle(model, options.bundles):
            yield name, measure_build(build_image(bundle, folder / name, inputs), night)
    if options.only:
        return
    host = build_host(load_bundle(DEFAULT_BUNDLE), folder / "host")
    ecg_sets = real_ecg(root) if root else {}
    for name, recordings in (ecg_sets | ({"respiration": nights} if nights else {})).items():
        yield name, {"desktop": beside_score(host, recordings)}
    if nights and (root / "tao2025").is_dir():
        image = build_image(host.plan.bundle, folder / "events", SENSORS)
        sensors = [replace(n, channels={s: n.channels[s] for s in SENSORS}) for n in nights]
        tao = [record.load({"spo2"}) for record in open_cohort("tao2025", root)]
        yield "events", events_beside_score(image, [*sensors, *tao])
    if "excerpts" in ecg_sets:
        night = ecg_sets["excerpts"][0]
    ecg_only = build_host(host.plan.bundle, folder / "days", inputs=["ecg"])
    yield "steady", steady_days(ecg_only, night.channels["ecg"], options.days)


def misses(name: str, result: Result) -> Iterator[str]:
    """The targets that one entry falls short of."""
    for key, limit in zip(LIMITED, LIMITS.get(name, ()), strict=False):
        for measured in (key, f"{key}_25_hz"):
            if result.get(measured, 0) > limit:
                yield f"{measured} is over {limit:,}"
    if "desktop" in result and result["desktop"]["mean_difference"] > MOST_DIFFERENCE:
        yield f"the chip and the desktop differ by over {MOST_DIFFERENCE}"
    if "micro" in result and result["micro"]["equal"] != result["micro"]["outputs"]:
        yield "some outputs differ from TFLite Micro's"
    if name == "steady" and result["equal"] != result["minutes"]:
        yield "the verdict on one repeated minute changed"


def main() -> None:
    """Print each entry. With the real data, renew them in results/firmware.json."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("APNEA_TF_DATA") or None)
    parser.add_argument("--bundles", type=Path, default=Path("bundles"), help="exported bundles")
    parser.add_argument("--only", nargs="+", choices=BUILDS, help="measure just these builds")
    parser.add_argument("--keep-night", type=Path, metavar="FILE.edf", help="write the night here")
    parser.add_argument("--days", type=int, default=60, help="how long to repeat one minute")
    options = parser.parse_args()
    if missing := missing_packages():
        print(f"Skipped the firmware: it needs {' '.join(missing)}.", file=sys.stderr)
        return
    # A build that is skipped keeps its entry, which names the model that it measured.
    results, missed = json.loads(RESULTS.read_bytes()) if RESULTS.exists() else {}, []
    with TemporaryDirectory() as folder:
        for name, result in measure(options, Path(folder)):
            results[name] = result
            missed += [f"MISSED {name}: {miss}" for miss in misses(name, result)]
            print(name, result, flush=True)
            if results["night"]["source"] == NIGHT:
                atomic.write_json(RESULTS, results)
    sys.exit("\n".join(missed) or None)


if __name__ == "__main__":
    main()
