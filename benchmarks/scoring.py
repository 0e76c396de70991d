"""`apnea-tf score` as a whole process, against the papers' front end and sleepecg.

The input is a 100 Hz EDF: 20 minutes of ECG, repeated. With `--data` they are real (record a01 of
Apnea-ECG), and otherwise simulated. The exit code is 1 if a target is missed.
"""

import argparse
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from apnea_tf import atomic

FS = 100
BATCH = 11
RING_NIGHTS = 365
RESULTS = Path(__file__).parent / "results" / "scoring.json"
EXCERPT = Path("apnea-ecg-excerpts", "a01_3600s.edf")


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float = 0.0  # measured for whole processes only


def write_edf(path: Path, hours: int, excerpt: Path | None) -> None:
    import edfio
    import numpy as np

    from apnea_tf import read_recording
    from apnea_tf.datasets.simulate import simulate_night

    source = read_recording(excerpt) if excerpt else simulate_night(minutes=20, wanted={"ecg"})
    samples = np.resize(source.channels["ecg"].samples, hours * 3600 * FS).astype(np.float64)
    edfio.Edf([edfio.EdfSignal(samples, FS, label="ECG", physical_dimension="mV")]).write(path)


def papers_front_end(path: Path, every: int) -> Cost:
    """Filter, Hamilton's R peaks and splines to 900 x 2, afresh for each minute's 5-minute window.

    This is the preprocessing that Pham and Mouček (2025) describe. Imports, reading the file and
    the model are left out of its time. With `every` above 1 it does that share of the windows, and
    the time is scaled up.
    """
    import neurokit2
    import numpy as np
    from scipy import interpolate, signal

    from apnea_tf import read_recording

    ecg = read_recording(path).channels["ecg"].samples.astype(np.float64)
    starts = range(0, len(ecg) - 300 * FS + 1, 60 * FS)
    grid_s = np.arange(900) / 3
    taps = signal.firwin(31, (3, 45), pass_zero=False, fs=FS)
    find_peaks = neurokit2.ecg_findpeaks
    wall, cpu = time.perf_counter(), time.process_time()
    for start in starts[::every]:
        window = signal.filtfilt(taps, 1, ecg[start : start + 300 * FS])
        peaks = np.unique(find_peaks(window, FS, method="hamilton2002")["ECG_R_Peaks"])
        times_s = peaks[1:] / FS
        for series in (signal.medfilt(np.diff(peaks) / FS, 3), window[peaks[1:]]):
            scaled = (series - series.min()) / np.ptp(series)
            interpolate.splev(grid_s, interpolate.splrep(times_s, scaled, k=3), ext=1)
    scale = len(starts) / len(starts[::every])
    return Cost(scale * (time.perf_counter() - wall), scale * (time.process_time() - cpu))


def in_child(function: Callable[..., Any], *arguments: Any) -> Any:
    """Keeps this process small, as Linux counts a parent's memory in its child's peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def run_cli(*arguments: str | Path) -> Cost:
    return run_python("-m", "apnea_tf", *arguments)


def run_python(*arguments: str | Path) -> Cost:
    command = [sys.executable, *map(str, arguments)]
    wall = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - wall
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(wall, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6)


def sleepecg_process(path: Path) -> Cost:
    """What finding the beats alone takes with sleepecg, as a whole process."""
    code = (
        "import sys, edfio, sleepecg; ecg = edfio.read_edf(sys.argv[1]).signals[0]; "
        "sleepecg.detect_heartbeats(ecg.data, ecg.sampling_frequency)"
    )
    return run_python("-c", code, path)


def against_sleepecg(folder: Path, repeats: int) -> tuple[Cost, Cost]:
    """The five-signal example with its page, and sleepecg. They take turns, to share any load."""
    path = folder / "example.edf"
    run_cli("example", path)
    pairs = [
        (run_cli("score", path, "--out", folder), sleepecg_process(path)) for _ in range(repeats)
    ]
    ours, theirs = (sorted(side, key=lambda cost: cost.cpu_s) for side in zip(*pairs, strict=True))
    return ours[repeats // 2], theirs[repeats // 2]


def write_ring_nights(folder: Path) -> None:
    """A year of files as a ring's app writes them, with a row every 4 s."""
    import numpy as np
    import pandas as pd

    from apnea_tf.datasets.simulate import simulate_night

    folder.mkdir()
    nights = [simulate_night(seed, 480, wanted={"spo2"}).channels["spo2"] for seed in range(7)]
    for day in range(RING_NIGHTS):
        percent = np.rint(nights[day % 7].samples[::4]).astype(int)
        start = pd.Timestamp("2031-01-01 23:00") + pd.Timedelta(days=day)
        times = pd.date_range(start, periods=len(percent), freq="4s").strftime("%H:%M:%S %b %d %Y")
        rows = {"Time": times, "Oxygen Level": percent, "Pulse Rate": 150 - percent, "Motion": 0}
        pd.DataFrame(rows).to_csv(folder / f"O2Ring_{start:%Y%m%d%H%M%S}.csv", index=False)


def year_of_nights(folder: Path) -> Cost:
    in_child(write_ring_nights, folder / "ring")
    cost = run_cli("score", folder / "ring", "--out", folder / "year", "--jobs", "1")
    if len((folder / "year" / "nights.csv").read_text().splitlines()) != 1 + RING_NIGHTS:
        raise SystemExit("the folder did not give a row for each night: not a fair timing")
    return cost


def median_of(repeats: int, *arguments: str | Path) -> Cost:
    costs = sorted((run_cli(*arguments) for _ in range(repeats)), key=lambda cost: cost.cpu_s)
    return costs[len(costs) // 2]


def score_hours(hours: int, folder: Path, excerpt: Path | None, repeats: int) -> Cost:
    path = folder / f"{hours}h.edf"
    in_child(write_edf, path, hours, excerpt)
    cost = median_of(repeats, "score", path, "--out", folder, "--formats", "json")
    scored = json.loads(path.with_suffix(".json").read_text())["summary"]["scored_minutes"]
    if scored < 0.95 * 60 * hours:
        raise SystemExit(f"only {scored} minutes of {hours} hours were scored: not a fair timing")
    return cost


def further_night(folder: Path, first: Cost, repeats: int) -> Cost:
    """What each night after the first adds to a batch, on all of its processes together."""
    copies = [shutil.copy(folder / "8h.edf", folder / f"copy{n}.edf") for n in range(BATCH)]
    batch = median_of(repeats, "score", *copies, "--out", folder, "--formats", "json")
    return Cost(
        (batch.wall_s - first.wall_s) / (BATCH - 1), (batch.cpu_s - first.cpu_s) / (BATCH - 1)
    )


def show(name: str, cost: Cost) -> Cost:
    peak = f"{cost.peak_mb:9.0f}" if cost.peak_mb else ""
    print(f"{name:44}{cost.wall_s:8.2f}{cost.cpu_s:8.2f}{peak}", flush=True)
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("APNEA_TF_DATA") or None)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each process (median)")
    parser.add_argument(
        "--every", type=int, default=1, help="estimate the baseline from every n-th window"
    )
    options = parser.parse_args()
    excerpt = options.data / EXCERPT if options.data else None
    if not (excerpt and excerpt.is_file()):
        excerpt = None
        print(f"No {EXCERPT} under --data, so the ECG is simulated.")

    print(f"{'':44}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        usage = show("apnea-tf --help", median_of(options.repeats, "--help"))
        night = show("8 h EDF to JSON", score_hours(8, folder, excerpt, options.repeats))
        further = show(
            "each further night of a batch", further_night(folder, night, options.repeats)
        )
        long = show("80 h EDF to JSON", score_hours(80, folder, excerpt, options.repeats))
        example, sleepecg = against_sleepecg(folder, 2 * options.repeats + 1)
        show("the five-signal example, with its page", example)
        show("sleepecg, finding only its beats", sleepecg)
        year = show(f"a folder of {RING_NIGHTS} ring nights", year_of_nights(folder))
        estimated = f" (from 1 window in {options.every})" if options.every > 1 else ""
        papers = in_child(papers_front_end, folder / "8h.edf", options.every)
        show(f"papers' front end, 8 h{estimated}", papers)

    speed_up, growth = papers.cpu_s / night.cpu_s, long.cpu_s / night.cpu_s
    in_batch = papers.cpu_s / further.cpu_s
    costs = {"help": usage, "8h": night, "further_night": further, "80h": long, "papers": papers}
    costs |= {"example": example, "sleepecg": sleepecg, "year": year}
    ratio = example.cpu_s / sleepecg.cpu_s
    atomic.write_json(
        RESULTS,
        {name: {k: round(v, 3) for k, v in asdict(cost).items()} for name, cost in costs.items()}
        | {"speed_up": round(speed_up, 1), "batch_speed_up": round(in_batch, 1)}
        | {"times_sleepecg": round(ratio, 2)}
        | {"growth": round(growth, 1), "real_ecg": bool(excerpt), "every": options.every},
    )
    targets = {
        f"8 h is {speed_up:.1f} times faster, by CPU (at least 10)": speed_up >= 10,
        f"each further night is {in_batch:.0f} times faster (at least 80)": in_batch >= 80,
        f"8 h peaks at {night.peak_mb:.0f} MB (under 500)": night.peak_mb < 500,
        f"80 h takes {growth:.1f} times the CPU of 8 h (at most 11)": growth <= 11,
        f"80 h peaks at {long.peak_mb:.0f} MB (under 1000)": long.peak_mb < 1000,
        f"the example takes {ratio:.2f} times sleepecg's CPU (at most 0.9)": ratio <= 0.9,
        f"a year takes {year.cpu_s:.0f} CPU-s (under 60)": year.cpu_s < 60,
        f"a year peaks at {year.peak_mb:.0f} MB (under 400)": year.peak_mb < 400,
        f"--help answers in {usage.wall_s:.2f} s (under 0.5)": usage.wall_s < 0.5,
    }
    print()
    for text, met in targets.items():
        print("met   " if met else "MISSED", text)
    sys.exit(0 if all(targets.values()) else 1)


if __name__ == "__main__":
    main()
