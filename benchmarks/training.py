"""Peak memory of `apnea-tf train`, and what its input pipeline costs. It needs no real data."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from apnea_tf.training.runs.finished import find_run
from apnea_tf.training.runs.replay import fold_data

MEMORY_LIMIT_GB = 6.0
# Resident memory is reported in bytes on macOS, and in kilobytes elsewhere.
_RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


def peak_gb(out: Path, *arguments: str) -> float:
    """Train on simulated nights, and give the peak of the command's largest process."""
    command = [sys.executable, "-m", "apnea_tf", "train", *arguments, "--out", str(out)]
    command += ["--cohort", "simulated", "--protocol", "official"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return usage.ru_maxrss * _RSS_UNIT_BYTES / 1e9


def batch_share(out: Path, name: str) -> float:
    """CPU time to make a batch, over that of a whole step in the run's last epoch."""
    run = find_run(out, name)
    before, last = run.folds[0].history[-2:]
    batches = fold_data(run, run.folds[0]).training_batches()
    next(batches)
    started = time.process_time()
    for _ in range(50):
        next(batches)
    return (time.process_time() - started) / 50 / (last["cpu_s"] / (last["step"] - before["step"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not used: every night here is simulated")
    parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        peaks = []
        for runs in (2, 12):
            seeds = [f"--seed={seed}" for seed in range(runs)]
            peaks.append(peak_gb(out / "many", "pham_m11", "--profile=smoke", "--fresh", *seeds))
            print(f"peak memory, {runs} runs of pham_m11: {peaks[-1]:.2f} GB", flush=True)

        batch = "--set=recipe.batch_size=32"
        peaks.append(peak_gb(out, "sleepnet_ecg", "--profile=smoke", batch))
        print(f"peak memory, sleepnet_ecg with batches of 32: {peaks[-1]:.2f} GB", flush=True)

        short = ["--set=quick.max_steps=40", "--set=quick.min_epochs=2"]
        peak_gb(out, "beat_tcn", "pham_m11", *short)
        for name in ("beat_tcn", "pham_m11"):
            print(f"making batches, {name}: {batch_share(out, name):.0%} of a step's CPU time")
    if max(peaks) > MEMORY_LIMIT_GB:
        raise SystemExit(f"over the limit of {MEMORY_LIMIT_GB} GB")


if __name__ == "__main__":
    main()
