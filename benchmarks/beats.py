"""Beat detection against cardiologists' labels, and what the quality and rhythm checks flag."""

import argparse
import os
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy.signal import resample_poly
from wfdb.processing import compare_annotations

from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.errors import MissingInputError
from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.beats import detect_beats
from apnea_tf.signals.qrs import neurokit
from apnea_tf.signals.quality import minute_faults
from apnea_tf.signals.rhythm import rhythm_warnings

Floats = NDArray[np.float64]

MITDB_FS = 360
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
MATCH_MS = 150


def read_mitdb(folder: Path) -> dict[str, tuple[Floats, Floats]]:
    """Each record's two leads, and its labelled beats in seconds."""
    records = {}
    for header in sorted(folder.glob("*.hea")):
        name = str(header.with_suffix(""))
        marks = wfdb.rdann(name, "atr")
        beats_s = marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)] / MITDB_FS
        records[header.stem] = wfdb.rdrecord(name).p_signal, beats_s
    return records


def f1(pairs: list[tuple[Floats, Floats]]) -> float:
    """Pooled over pairs of (true, found) beat times."""
    matched = total = 0
    for true_s, found_s in pairs:
        true_ms, found_ms = (np.rint(1000 * times).astype(int) for times in (true_s, found_s))
        matched += compare_annotations(true_ms, found_ms, MATCH_MS).tp if len(found_s) else 0
        total += len(true_s) + len(found_s)
    return 2 * matched / total


def neurokit_default(ecg: Floats, fs: float) -> Floats:
    nk = neurokit()
    return nk.ecg_findpeaks(nk.ecg_clean(ecg, fs), fs)["ECG_R_Peaks"] / fs


def report_mitdb(folder: Path) -> None:
    records = read_mitdb(folder)
    print(f"MIT-BIH, {len(records)} records: F1 within {MATCH_MS} ms")
    detectors: list[Callable[[Floats, float], Floats]] = [detect_beats, neurokit_default]
    for lead, fs, sign in [(0, 100, 1), (0, 100, -1), (0, 360, 1), (0, 1000, 1), (1, 100, 1)]:
        pairs: list[list[tuple[Floats, Floats]]] = [[] for _ in detectors]
        for leads, true_s in records.values():
            ecg = sign * resample_poly(leads[:, lead], fs, MITDB_FS)
            for found, detect in zip(pairs, detectors, strict=True):
                found.append((true_s, detect(ecg, fs)))
        case = f"lead {lead + 1}, {fs} Hz, {'upright' if sign > 0 else 'inverted'}"
        print(f"  {case:26} detect_beats {f1(pairs[0]):.4f}   neurokit2 {f1(pairs[1]):.4f}")
    for name, (leads, _) in records.items():
        ecg = Channel(resample_poly(leads[:, 0], 100, MITDB_FS).astype(np.float32), 100)
        beats_s = detect_beats(ecg.samples, ecg.fs)
        usable = _usable(Recording(name, ecg.duration_s, {"ecg": ecg}), beats_s)
        warning = "".join(rhythm_warnings(beats_s, usable))[:40]
        print(f"  {name}: {sum(usable)} of {len(usable)} minutes usable  {warning}")


def report_cohort(name: str, root: Path) -> None:
    counts: Counter[str] = Counter()
    warned = []
    for record in open_cohort(name, root):
        night = record.load()
        if night.beat_times_s is None:
            continue
        usable = _usable(night, night.beat_times_s)
        counts.update(nights=1, minutes=len(usable), usable=sum(usable))
        if rhythm_warnings(night.beat_times_s, usable):
            warned.append(record.name)
    print(
        f"{name}: {counts['usable'] / max(counts['minutes'], 1):.1%} of {counts['minutes']} "
        f"minutes usable; rhythm warning on {len(warned)} of {counts['nights']} nights {warned}"
    )


def report_cost() -> None:
    hour = simulate_night(0, 60, wanted={"ecg"}).channels["ecg"].samples
    neurokit()
    for hours in (8, 80):
        ecg = np.tile(hour, hours)
        began = time.process_time()
        detect_beats(ecg, 100)
        print(f"{hours} h of simulated ECG at 100 Hz: {time.process_time() - began:.2f} CPU-s")
    tracemalloc.start()
    detect_beats(ecg, 100)
    print(f"80 h, memory beyond the samples: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
    tracemalloc.stop()


def _usable(recording: Recording, beats_s: Floats) -> list[bool]:
    return [fault is None for fault in minute_faults(recording, beats_s)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("APNEA_TF_DATA") or None)
    root = parser.parse_args().data
    report_cost()
    if root is None:
        print("Skipped MIT-BIH and the cohorts: they need --data DIR.")
        return
    if (root / "mitdb").is_dir():
        report_mitdb(root / "mitdb")
    else:
        print(f"Skipped MIT-BIH: there is no {root / 'mitdb'}.")
    for name in ("apnea-ecg", "ucddb", "hugcdn2014-oxi"):
        try:
            report_cohort(name, root)
        except MissingInputError as error:
            print(f"Skipped {error}")


if __name__ == "__main__":
    main()
