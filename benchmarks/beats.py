"""Beat detection against cardiologists' labels, and what the quality and rhythm checks flag."""

import argparse
import json
import os
import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sleepecg
import wfdb
from numpy.typing import NDArray
from scipy.signal import resample_poly
from wfdb.processing import compare_annotations

from apnea_tf import atomic, read_recording
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.errors import MissingInputError
from apnea_tf.recording import Recording
from apnea_tf.signals.beats import beat_times, detect_beats
from apnea_tf.signals.qrs import neurokit
from apnea_tf.signals.quality import minute_faults
from apnea_tf.signals.rhythm import rhythm_warnings

Floats = NDArray[np.float64]
Result = dict[str, Any]

RESULTS = Path(__file__).parent / "results" / "beats.json"
MITDB_FS = 360
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
MATCH_MS = 150
SINUS_RECORDS = ("100", "101", "103", "105", "108")
TIMED_HZ = (100, 130, 256, 500)
CASES = {  # lead, rate, sign
    "100_hz": (0, 100, 1),
    "inverted": (0, 100, -1),
    "360_hz": (0, 360, 1),
    "1000_hz": (0, 1000, 1),
    "second_lead": (1, 100, 1),
}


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


def sleepecg_default(ecg: Floats, fs: float) -> Floats:
    """sleepecg's detector, which is compiled C."""
    return sleepecg.detect_heartbeats(ecg, fs) / fs


def neurokit_default(ecg: Floats, fs: float) -> Floats:
    """neurokit2's cleaning and default detector."""
    nk = neurokit()
    return nk.ecg_findpeaks(nk.ecg_clean(ecg, fs), fs)["ECG_R_Peaks"] / fs


def on_mitdb(records: dict[str, tuple[Floats, Floats]]) -> Result:
    """Each detector's F1 in each case."""
    detectors = {"ours": detect_beats, "sleepecg": sleepecg_default, "neurokit2": neurokit_default}
    results = {}
    for case, (lead, fs, sign) in CASES.items():
        leads = [(sign * resample_poly(x[:, lead], fs, MITDB_FS), t) for x, t in records.values()]
        results[case] = {
            name: f1([(true_s, detect(ecg, fs)) for ecg, true_s in leads])
            for name, detect in detectors.items()
        }
    return results


def cpu_s(work: Callable[[], object]) -> float:
    """The least of a few runs."""
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3))


def cost(ecg: NDArray[np.floating], fs: int) -> Result:
    """CPU time for 8 hours of this ECG beside sleepecg's, at a few rates; and how it grows."""
    results: Result = {}
    for new_fs in TIMED_HZ:
        night = np.resize(resample_poly(ecg, new_fs, fs), 8 * 3600 * new_fs)
        ours, theirs = (cpu_s(partial(f, night, new_fs)) for f in (detect_beats, sleepecg_default))
        results[f"{new_fs}_hz"] = {"ours_s": ours, "sleepecg_s": theirs, "ratio": ours / theirs}
    long = np.resize(resample_poly(ecg, 100, fs), 80 * 3600 * 100)
    night_s, long_s = (
        cpu_s(partial(detect_beats, x, 100)) for x in (long[: len(long) // 10], long)
    )
    tracemalloc.start()
    detect_beats(long, 100)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return results | {"ten_nights": {"times_one": long_s / night_s, "peak_bytes": peak_bytes}}


def checks(nights: Iterable[Recording]) -> Result:
    """How many minutes pass the quality check, and which nights get a rhythm warning."""
    usable_shares, minutes, warned = [], [], []
    for night in nights:
        beats_s = beat_times(night)
        usable = [fault is None for fault in minute_faults(night, beats_s)]
        usable_shares.append(float(np.mean(usable)))
        minutes.append(len(usable))
        warned += [night.name] * bool(rhythm_warnings(beats_s, usable))
    return {
        "nights": len(minutes),
        "minutes": sum(minutes),
        "usable": float(np.average(usable_shares, weights=minutes)),
        "least_usable_night": min(usable_shares),
        "warnings": len(warned),
        "warned": warned,
    }


def measure(root: Path | None) -> Iterator[tuple[str, Result]]:
    """Each entry of the result file in turn."""
    records = read_mitdb(root / "mitdb") if root else {}
    if root is None or not records:
        print("Timing simulated ECG, and skipping the rest: --data DIR has no mitdb.")
        yield "cost", cost(simulate_night(0, 60, wanted={"ecg"}).channels["ecg"].samples, 100)
        return
    yield "cost", cost(np.concatenate([leads[:, 0] for leads, _ in records.values()]), MITDB_FS)
    yield "f1", on_mitdb(records)
    for kind, sinus in (("mitdb_sinus", True), ("mitdb_arrhythmia", False)):
        names = [name for name in records if (name in SINUS_RECORDS) == sinus]
        yield kind, checks(read_recording(root / "mitdb" / f"{name}.hea") for name in names)
    for name in ("apnea-ecg", "ucddb", "hugcdn2014-oxi"):
        try:
            yield name, checks(record.load() for record in open_cohort(name, root))
        except MissingInputError as error:
            print(f"Skipped {error}")
    if straps := sorted(root.glob("mmash/*.csv")):
        yield "mmash", checks(map(read_recording, straps))


def main() -> None:
    """Print each entry. With the real data, write them to results/beats.json."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("APNEA_TF_DATA") or None)
    results = {}
    for name, result in measure(parser.parse_args().data):
        results[name] = result
        print(name, json.dumps(result), flush=True)
    if "f1" in results:
        atomic.write_json(RESULTS, results)


if __name__ == "__main__":
    main()
