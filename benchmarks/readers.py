"""CPU time of reading a night, beside the usual library for each format, and of refusing input
that is past a limit. The files are made up. The exit code is 1 if a target is missed.
"""

import argparse
import gzip
import resource
import struct
import subprocess
import sys
import tempfile
import time
import tracemalloc
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import wfdb

from apnea_tf import atomic
from apnea_tf.readers import read_recording

FS = 100
RESULTS = Path(__file__).parent / "results" / "readers.json"
ADDRESS_SPACE_BYTES = 3_000_000_000
Reader = Callable[[], object]


def counts(hours: float) -> np.ndarray:
    return np.random.default_rng(0).integers(-300, 300, round(hours * 3600 * FS), np.int16)


def write_edf(path: Path, hours: float) -> Reader:
    signal = edfio.EdfSignal.from_digital(counts(hours), FS, label="ECG", physical_dimension="uV")
    edfio.Edf([signal]).write(path)
    return lambda: edfio.read_edf(path).signals[0].data


def write_wfdb(path: Path, hours: float) -> Reader:
    (samples := counts(hours)).astype("<i2").tofile(path.with_suffix(".dat"))
    path.write_text(f"night 1 {FS} {len(samples)}\nnight.dat 16 200 12 0 0 0 0 ECG\n")
    return partial(wfdb.rdrecord, str(path.with_suffix("")))


def write_csv(path: Path, hours: float) -> Reader:
    with path.open("w") as file:
        file.write("time,ecg\n")
        file.writelines(f"{i / FS:.2f},{value}\n" for i, value in enumerate(counts(hours).tolist()))
    return partial(pd.read_csv, path)


def write_polar(path: Path, hours: float) -> Reader:
    values = counts(hours).tolist()
    stamps = np.datetime64("2024-03-19T23:30") + np.arange(len(values)).astype("m8[ms]") * 10
    with path.open("w") as file:
        file.write("Phone timestamp;ecg [uV]\n")
        file.writelines(map("{};{}\n".format, stamps.astype("U23").tolist(), values))
    return partial(pd.read_csv, path, sep=";", parse_dates=[0])


CASES = {
    "edf_8h": (8, "night.edf", write_edf),
    "edf_80h": (80, "night.edf", write_edf),
    "wfdb_8h": (8, "night.hea", write_wfdb),
    "csv_seconds_48min": (0.8, "night.csv", write_csv),
    "csv_seconds_8h": (8, "night.csv", write_csv),
    "csv_dates_8h": (8, "night.csv", write_polar),
}


def compare(ours: Reader, theirs: Reader, repeats: int) -> dict[str, float]:
    """The least CPU time of each, taken in turns. Tracing memory is slow, so it has its own run."""
    spent_ms: dict[Reader, list[float]] = {ours: [], theirs: []}
    for read in [ours, theirs] * repeats:
        started = time.process_time()
        read()
        spent_ms[read].append(1000 * (time.process_time() - started))
    tracemalloc.start()
    ours()
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    ours_ms, theirs_ms = map(min, spent_ms.values())
    figures = {"cpu_ms": ours_ms, "library_cpu_ms": theirs_ms, "ratio": ours_ms / theirs_ms}
    return {name: round(value, 2) for name, value in (figures | {"peak_mb": peak_mb}).items()}


def oversized_text(folder: Path) -> Iterator[tuple[Path, list[str]]]:
    """Small text files that are each past one limit, with the flags to read them."""

    def packed(name: str, head: bytes, rows: bytes, megabytes: int) -> Path:
        # Gzip members may follow each other, so one megabyte is packed only once.
        member = gzip.compress(rows * (1_000_000 // len(rows)))
        (folder / name).write_bytes(gzip.compress(head) + member * megabytes)
        return folder / name

    yield packed("6GB_of_intervals.gz", b"", b"812\n790\n", 6000), []
    yield packed("12_years_of_intervals.gz", b"", b"812\n790\n", 1900), []
    yield packed("intervals_on_one_line.gz", b"", b"812 790 ", 1900), []
    yield packed("40_days_of_intervals.gz", b"RR\n", b"812\n790\n", 18), []
    yield packed("600M_samples.gz", b"ECG\n", b"1\n7\n3\n", 1200), ["--fs", "1000"]
    yield packed("35_days_of_samples.gz", b"ECG\n", b"1\n7\n3\n", 600), ["--fs", "100"]
    yield packed("500MB_of_json.gz", b"[", b"812,790,", 500), []
    yield packed("8M_json_lines.gz", b"", b'{"rr": 812}\n', 96), []
    yield packed("40_days_of_json.gz", b"", b'{"rr": [' + b"812,790," * 9 + b"801]}\n", 19), []
    archive = zipfile.ZipFile(path := folder / "2GB.zip", "w", zipfile.ZIP_DEFLATED, True, 1)
    with archive, archive.open("rr.txt", "w", force_zip64=True) as file:
        for _ in range(2001):
            file.write(b"812\n790\n" * 125_000)
    yield path, []
    for name, step in (("60_days_of_stamps.csv", 10), ("50kHz.csv", 2e-5)):
        rows = (f"{row * step:.6f},{row * 7 % 13}\n" for row in range(520_000))
        (folder / name).write_text("time [s],ecg\n" + "".join(rows))
        yield folder / name, []


def oversized_binary(folder: Path) -> Iterator[tuple[Path, list[str]]]:
    """The same for the other formats. Files of zeros take no room on disk."""

    def padded(name: str, head: bytes, size: int) -> Path:
        with (folder / name).open("wb") as file:
            file.write(head)
            file.truncate(len(head) + size)
        return folder / name

    write_edf(path := folder / "head.edf", 1 / 3600)
    head, seconds = path.read_bytes()[:512], 32 * 86_400
    head = head[:236] + b"%-8d" % seconds + head[244:]
    yield padded("32_days_of_edf.edf", head, 2 * FS * seconds), []
    padded("long.dat", b"", 1_200_000_000)
    head = b"long 1 1000 600000000\nlong.dat 16 200 12 0 0 0 0 ECG\n"
    yield padded("600M_samples_of_wfdb.hea", head, 0), []
    yield padded("250MB_of_annotations.qrs", b"\x64\x04" * 9, 250_000_000), ["--fs", "100"]

    body = struct.pack("<BBBHB3B", 0x40, 0, 0, 78, 1, 0, 4, 0x84)  # hrv messages of two intervals
    body += struct.pack("<BHH", 0, 812, 790) * 1_800_000
    head = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT")
    yield padded("33_days_of_fit.fit", head + body, 2), []
    yield padded("50MB_of_fit.fit", head, 50_000_000), []
    packer = zlib.compressobj(1)
    parts = [struct.pack("<II", 14, 1_100_000_000), *[bytes(1_000_000)] * 1100]
    body = b"".join(map(packer.compress, parts)) + packer.flush()
    head = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(body))
    yield padded("1GB_of_matlab.mat", head + body, 0), []
    with zipfile.ZipFile(path := folder / "160MB_workbook.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", bytes(160_000_000))
    yield path, []


def refusal_cpu_s(path: Path, flags: list[str]) -> float:
    """What `apnea-tf score` spends before it refuses, with its address space capped."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-m", "apnea_tf", "score", str(path), *flags],
        capture_output=True,
        text=True,
        preexec_fn=partial(resource.setrlimit, resource.RLIMIT_AS, (ADDRESS_SPACE_BYTES,) * 2),
        check=False,
    )
    if done.returncode != 2 or "limit" not in done.stderr:
        raise SystemExit(f"{path.name} was not refused for a limit: {done.stderr}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return round(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="not needed: the files are made up")
    parser.add_argument("--repeats", type=int, default=7, help="runs of each reader (least)")
    options = parser.parse_args()
    print(f"One channel at {FS} Hz. The libraries are imported beforehand.")
    reading, refusing = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for name, (hours, file, write) in CASES.items():
            theirs = write(path := Path(folder, file), hours)
            reading[name] = compare(partial(read_recording, path), theirs, options.repeats)
            print(f"{name:28}{reading[name]}", flush=True)
        for path, flags in chain(oversized_text(Path(folder)), oversized_binary(Path(folder))):
            refusing[path.stem] = refusal_cpu_s(path, flags)
            print(f"{path.name:28}refused after {refusing[path.stem]} CPU-s", flush=True)

    text = max(reading[name]["ratio"] for name in ("csv_seconds_8h", "csv_dates_8h"))
    growth = {
        kind: round(reading[long]["cpu_ms"] / reading[short]["cpu_ms"], 1)
        for kind, short, long in [
            ("edf", "edf_8h", "edf_80h"),
            ("csv", "csv_seconds_48min", "csv_seconds_8h"),
        ]
    }
    slowest_s = max(refusing.values())
    atomic.write_json(
        RESULTS,
        reading | {"growth": growth, "refusal_cpu_s": refusing, "slowest_refusal_s": slowest_s},
    )
    targets = {
        f"text takes {text} times pandas' CPU (at most 1.5)": text <= 1.5,
        f"ten times the input takes {growth} times as long (at most 11)": max(growth.values())
        <= 11,
        f"the slowest refusal takes {slowest_s} CPU-s (under 20)": slowest_s < 20,
    }
    for words, met in targets.items():
        print("met   " if met else "MISSED", words)
    sys.exit(0 if all(targets.values()) else 1)


if __name__ == "__main__":
    main()
