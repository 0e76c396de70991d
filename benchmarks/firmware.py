"""The Cortex-M detector's size, cost and agreement with the desktop path, as a Markdown table."""

import argparse
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import track
from scipy.io import loadmat
from scipy.signal import resample_poly

from apnea_tf import features, read_recording, score
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.records import Record
from apnea_tf.datasets.render import render_ecg
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.bundle.micro import micro_is_installed, run_in_micro
from apnea_tf.edge.cortex_m import harness
from apnea_tf.edge.cortex_m.build import Program, build_host, build_image
from apnea_tf.edge.cortex_m.inputs import SAMPLE_HZ
from apnea_tf.errors import InputError
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, Bundle, load_bundle
from apnea_tf.scoring.inference import Network
from apnea_tf.scoring.night import Minute
from benchmarks.beats import MITDB_FS, f1, read_mitdb

Row = tuple[str, str, str, bool]
"""What was measured, its figure, its target, and whether that is met."""

NOISE_MV = 0.1  # RMS of each kind; the rendered R waves are 0.7 to 1.8 mV
MINUTE = 60 * SAMPLE_HZ
DAY_MINUTES = 24 * 60


def ecg_recording(samples: NDArray[np.floating]) -> Recording:
    ecg = Channel(samples.astype(np.float32), SAMPLE_HZ, "mV")
    return Recording("ecg", ecg.duration_s, {"ecg": ecg})


def labels_of(minutes: Sequence[Minute]) -> NDArray[np.str_]:
    return np.array([minute.label for minute in minutes])


def real_noise(folder: Path) -> NDArray[np.float64]:
    """Baseline wander, electrode motion and muscle noise, forwards then backwards to loop well."""
    kinds = [loadmat(folder / f"{name}.mat")[name][:, 1] for name in ("BW", "EM", "MA")]
    slow = [
        resample_poly(kind - kind.mean(), SAMPLE_HZ, MITDB_FS, padtype="edge") for kind in kinds
    ]
    noise = np.sum([NOISE_MV * kind / kind.std() for kind in slow], axis=0)
    return np.concatenate([noise, noise[::-1]])


def cost(image: Program, recording: Recording, source: str) -> Iterator[Row]:
    run = harness.play(image, recording)
    ram = image.static_bytes + run.state_bytes + run.stack_bytes
    millions = run.instructions_per_minute / 1e6
    yield "Flash", f"{image.flash_bytes:,} bytes", "64 KB", image.flash_bytes <= 64_000
    yield "RAM", f"{ram:,} bytes, of which {run.stack_bytes:,} peak stack", "16 KB", ram <= 16_000
    yield f"Instructions per minute of {source}", f"{millions:.2f} million", "3", millions <= 3
    yield "Longest delay after a minute ends", f"{run.delay_s} s", "600", run.delay_s <= 600


def bad_signal(image: Program, ecg: NDArray[np.float32]) -> Iterator[Row]:
    rails = np.random.default_rng(0).choice([-5.0, 5.0], 2 * MINUTE)
    samples = ecg[: 14 * MINUTE].copy()
    expected = np.zeros(14, dtype=bool)
    for minute, values in ((2, 0.0), (6, rails), (10, np.nan)):
        samples[minute * MINUTE : (minute + 2) * MINUTE] = values
        expected[minute : minute + 2] = True
    unusable = labels_of(harness.play(image, ecg_recording(samples)).minutes) == "?"
    yield (
        "Minutes given `?`: flat line, rail-to-rail noise and NaN; the ECG around them",
        f"{unusable[expected].sum()} of {expected.sum()}; "
        f"{unusable[~expected].sum()} of {(~expected).sum()}",
        "all; none",
        bool((unusable == expected).all()),
    )


def sixty_days(host: Program, ecg: NDArray[np.float32]) -> Iterator[Row]:
    minutes = harness.play_repeatedly(host, ecg[:MINUTE], 60 * DAY_MINUTES + 20)
    settled = minutes[60 : 60 * DAY_MINUTES]
    same = sum(
        minute == replace(settled[0], start_s=60 * index) and minute.label != "?"
        for index, minute in enumerate(settled, 60)
    )
    expected = 60 * DAY_MINUTES - 60
    what = "One minute's samples repeated for 60 days (host): equal verdicts after the first hour"
    yield what, f"{same:,} of {expected:,}", "all", same == expected


def bit_for_bit(image: Program, bundle: Bundle, records: Sequence[Record]) -> Iterator[Row]:
    quantize, equal, total = Network(bundle.tflite).quantize, 0, 0
    for record in records:
        frames = features.compute(record.load(), bundle.manifest.features)
        windows = quantize(frames.windows(np.arange(frames.steps)))
        expected = run_in_micro(bundle.tflite, windows).outputs.ravel()
        outputs = harness.run_network(image, quantize(frames.values[frames.before :]))
        equal += int(np.sum(outputs[frames.after :] == expected))
        total += frames.steps
        if total >= 1000:
            break
    what = "Network outputs on the chip that equal TFLite Micro's, real minutes"
    yield what, f"{equal:,} of {total:,}", "all", equal == total >= 1000


def beats(host: Program, folder: Path) -> Iterator[Row]:
    records = read_mitdb(folder).values()
    leads = [(resample_poly(both[:, 0], SAMPLE_HZ, MITDB_FS), true_s) for both, true_s in records]
    upright, inverted = (
        f1([(true_s, harness.find_beats(host, sign * lead)) for lead, true_s in leads])
        for sign in (1, -1)
    )
    what = f"Beat F1 (150 ms) on {len(leads)} MIT-BIH records at 100 Hz: upright; inverted"
    yield what, f"{upright:.4f}; {inverted:.4f}", "0.975", min(upright, inverted) >= 0.975


def excerpt(image: Program, bundle: Bundle, recording: Recording) -> Iterator[Row]:
    chip = labels_of(harness.play(image, recording).minutes)
    differing = int(np.sum(chip != labels_of(score(recording, bundle).minutes)))
    what = "Minutes of real ECG (a01) on which the chip and `score` differ"
    yield what, f"{differing} of {len(chip)}", "at most 1", differing <= 1


def rendered_nights(
    image: Program, host: Program, bundle: Bundle, records: Sequence[Record], noise: NDArray
) -> Iterator[Row]:
    """A `?`, and a labelled last part-minute, count as "no apnea" on both paths."""
    truth = []
    c_path: list[NDArray[np.str_]] = []
    desktop: list[NDArray[np.str_]] = []
    for record in track(records, "Rendered nights", console=Console(stderr=True), transient=True):
        night = record.load()
        assert night.beat_times_s is not None and night.labels is not None
        seed = zlib.crc32(record.subject.encode())
        ecg = ecg_recording(
            render_ecg(night.beat_times_s, night.duration_s, seed=seed, noise=noise)
        )
        minutes = harness.play(host, ecg).minutes
        if record is records[0]:
            on_chip = harness.play(image, ecg).minutes
            same = sum(a == b for a, b in zip(on_chip, minutes, strict=True))
            what = f"Minutes of a rendered night ({record.name}) equal on the chip and the host"
            yield what, f"{same} of {len(minutes)}", "all", same == len(minutes)
        labelled = np.flatnonzero(night.labels >= 0)
        truth.append(night.labels[labelled] == 1)
        for path, given in ((c_path, minutes), (desktop, score(ecg, bundle).minutes)):
            path.append(np.append(labels_of(given), "N")[labelled.clip(max=len(given))])
    apnea, ours, theirs = map(np.concatenate, (truth, c_path, desktop))
    points = 100 * (np.mean((ours == "A") == apnea) - np.mean((theirs == "A") == apnea))
    yield (
        f"C path less desktop path, {len(records)} rendered noisy nights ({len(apnea):,} minutes)",
        f"{points:+.2f} points; same label on {np.mean(ours == theirs):.1%}; "
        f"`?` on {np.sum(ours == '?')} and {np.sum(theirs == '?')}",
        "within 0.5",
        bool(abs(points) <= 0.5),
    )


def measure(bundle: Bundle, root: Path | None, nights: int, folder: Path) -> Iterator[Row]:
    image, host = build_image(bundle, folder / "chip"), build_host(bundle, folder / "host")

    def find(name: str, needed_for: str) -> Path | None:
        if root is not None and (root / name).exists():
            return root / name
        print(f"Skipped {needed_for}: no {name} under --data.", file=sys.stderr)
        return None

    if path := find("apnea-ecg-excerpts/a01_3600s.edf", "real ECG"):
        recording = read_recording(path)
    else:
        recording = ecg_recording(simulate_night(0, 20, wanted={"ecg"}).channels["ecg"].samples)
    yield from cost(image, recording, "real ECG" if path else "simulated ECG")
    if path:
        yield from excerpt(image, bundle, recording)
    yield from bad_signal(image, recording.channels["ecg"].samples)
    yield from sixty_days(host, recording.channels["ecg"].samples)
    if mitdb := find("mitdb", "beat detection"):
        yield from beats(host, mitdb)
    if not find("apnea-ecg", "the comparisons on whole nights"):
        return
    records = open_cohort("apnea-ecg", root)
    if micro_is_installed():
        yield from bit_for_bit(image, bundle, [r for r in records if not r.withheld])
    else:
        print("Skipped TFLite Micro: tflite-micro is not installed.", file=sys.stderr)
    withheld = [record for record in records if record.withheld][:nights]
    if withheld and (noise := find("noise", "the rendered nights")):
        yield from rendered_nights(image, host, bundle, withheld, real_noise(noise))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("APNEA_TF_DATA") or None)
    parser.add_argument("--model", default=DEFAULT_BUNDLE, metavar="NAME_OR_DIR")
    parser.add_argument("--nights", type=int, default=35, help="how many nights to render")
    options = parser.parse_args()
    bundle = load_bundle(options.model)
    with TemporaryDirectory() as folder:
        try:
            rows = list(measure(bundle, options.data, options.nights, Path(folder)))
        except InputError as error:
            print(f"Skipped the firmware: {error}", file=sys.stderr)
            return
    print(f"| `{bundle.name}` | Measured | Target |\n|---|---|---|")
    for what, figure, target, met in rows:
        print(f"| {what} | {figure} | {target}{'' if met else ' (**missed**)'} |")
    sys.exit(not all(met for *_, met in rows))


if __name__ == "__main__":
    main()
