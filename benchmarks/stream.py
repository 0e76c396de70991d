"""Whether `apnea-tf stream` agrees with `score`, and what a long stream costs."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.render import with_rendered_ecg
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.errors import MissingInputError
from apnea_tf.recording import Recording
from apnea_tf.scoring import score
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from apnea_tf.scoring.streaming.minutes import SampleStream

NIGHTS = ("a03", "b02")


def report_agreement(night: Recording) -> None:
    ecg = night.channels["ecg"]
    batch = score(Recording(night.name, ecg.duration_s, {"ecg": ecg})).minutes
    stream = SampleStream(load_bundle(DEFAULT_BUNDLE), ecg.fs)
    pairs = list(zip(stream.push(ecg.samples) + stream.finish(), batch, strict=True))
    print(
        f"{night.name} ({night.origin} ECG): of {len(pairs)} minutes, "
        f"{sum(ours.label == theirs.label for ours, theirs in pairs)} have the label of `score` "
        f"and {sum(ours == theirs for ours, theirs in pairs)} its probability too; "
        f"delay {stream.delay_s} s"
    )


def report_endurance(hours: int) -> None:
    """Pipe a simulated hour, with a lead-off and garbled lines, through the command many times."""
    samples = simulate_night(0, 60, wanted={"ecg"}).channels["ecg"].samples
    lines = np.char.mod("%.3f", samples)
    lines[30_000:42_000], lines[100_000::90_000] = "0", "1.#?"
    hour = ("\n".join(lines) + "\n").encode()
    command = [sys.executable, "-m", "apnea_tf", "stream", "--fs", "100"]
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output) as process:
            assert process.stdin is not None
            for done in range(1, hours + 1):
                process.stdin.write(hour)
                if done % 24 == 0 or done in (8, hours):
                    print(f"  after {done} h: {_peak_memory(process.pid)}", flush=True)
        output.seek(0)
        starts = [json.loads(line)["start_s"] for line in output]
    if process.returncode or starts != list(range(0, 3600 * hours, 60)):
        sys.exit(f"the stream gave {len(starts)} of {60 * hours} minutes")
    times = os.times()
    cpu_ms = 1000 * (times.children_user + times.children_system) / len(starts)
    print(f"{hours} h of simulated ECG at 100 Hz: {cpu_ms:.1f} CPU-ms a minute, start-up included")


def _peak_memory(pid: int) -> str:
    status = Path(f"/proc/{pid}/status")
    if not status.exists():
        return "memory is measured only on Linux"
    peak_kb = int(status.read_text().partition("VmHWM:")[2].split()[0])
    return f"peak memory {peak_kb / 1024:.1f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("APNEA_TF_DATA") or None)
    parser.add_argument("--hours", type=int, default=24, help="168 is a week")
    options = parser.parse_args()
    try:
        if options.data is None:
            raise MissingInputError("they need --data DIR")
        records = [r for r in open_cohort("apnea-ecg", options.data) if r.name in NIGHTS]
        nights = [with_rendered_ecg(record).load({"ecg"}) for record in records]
    except MissingInputError as error:
        print(f"Skipped the nights with real beats: {error}")
        nights = [simulate_night(1, 480, wanted={"ecg"})]
    for night in nights:
        report_agreement(night)
    report_endurance(options.hours)


if __name__ == "__main__":
    main()
