"""CPU time and peak memory of reading a night, beside the usual library for each format."""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import wfdb

from apnea_tf.readers import read_recording

FS = 100


def counts(hours: int) -> np.ndarray:
    return np.random.default_rng(0).integers(-300, 300, hours * 3600 * FS, np.int16)


def write_edf(path: Path, hours: int) -> Callable[[], object]:
    signal = edfio.EdfSignal.from_digital(counts(hours), FS, label="ECG", physical_dimension="uV")
    edfio.Edf([signal]).write(path)
    return lambda: edfio.read_edf(path).signals[0].data


def write_wfdb(path: Path, hours: int) -> Callable[[], object]:
    counts(hours).astype("<i2").tofile(path.with_suffix(".dat"))
    path.write_text(f"night 1 {FS} {hours * 3600 * FS}\nnight.dat 16 200 12 0 0 0 0 ECG\n")
    return partial(wfdb.rdrecord, str(path.with_suffix("")))


def write_csv(path: Path, hours: int) -> Callable[[], object]:
    with path.open("w") as file:
        file.write("time,ecg\n")
        file.writelines(f"{i / FS:.2f},{value}\n" for i, value in enumerate(counts(hours).tolist()))
    return partial(pd.read_csv, path)


def write_polar(path: Path, hours: int) -> Callable[[], object]:
    values = counts(hours).tolist()
    stamps = np.datetime64("2024-03-19T23:30") + np.arange(len(values)).astype("m8[ms]") * 10
    with path.open("w") as file:
        file.write("Phone timestamp;ecg [uV]\n")
        file.writelines(map("{};{}\n".format, stamps.astype("U23").tolist(), values))
    return partial(pd.read_csv, path, sep=";", parse_dates=[0])


def measure(read: Callable[[], object]) -> tuple[float, float]:
    """Milliseconds of CPU, and megabytes at the peak. Tracing is slow, so it has its own run."""
    started = time.process_time()
    read()
    spent_s = time.process_time() - started
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1000 * spent_s, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="not needed: the files are made up")
    parser.parse_args()
    cases = [
        ("EDF", 8, "night.edf", write_edf, "edfio"),
        ("EDF", 80, "night.edf", write_edf, "edfio"),
        ("WFDB", 8, "night.hea", write_wfdb, "wfdb"),
        ("CSV, seconds", 8, "night.csv", write_csv, "pandas"),
        ("CSV, ISO dates", 1, "night.csv", write_polar, "pandas"),
    ]
    print(f"One channel at {FS} Hz. The libraries are imported beforehand.")
    for name, hours, file, write, library in cases:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / file
            theirs_ms, theirs_mb = measure(write(path, hours))
            ours_ms, ours_mb = measure(partial(read_recording, path))
        print(
            f"{name:15}{hours:3} h ({hours * 3600 * FS * 4 / 1e6:3.0f} MB as float32): "
            f"{ours_ms:5.0f} ms {ours_mb:4.0f} MB; "
            f"{library:7}{theirs_ms:5.0f} ms {theirs_mb:4.0f} MB"
        )


if __name__ == "__main__":
    main()
