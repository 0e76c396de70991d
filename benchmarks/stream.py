"""Whether `apnea-tf stream` agrees with `score`, and what a long stream costs."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from apnea_tf import atomic
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.render import with_rendered_ecg
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.errors import MissingInputError
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring import score
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from apnea_tf.scoring.streaming.minutes import SampleStream

RESULTS = Path(__file__).parent / "results" / "stream.json"
NIGHTS = ("a03", "b02")  # a03 has real belts, airflow and SpO2 too


def report_agreement(night: Recording) -> dict[str, int]:
    """Stream and score every channel of a night at the ECG's rate, as one device gives them."""
    ecg = night.channels["ecg"]
    clock_s = np.arange(len(ecg.samples)) / ecg.fs
    channels = {
        name: Channel(own.samples.take((clock_s * own.fs + 1e-6).astype(int), mode="clip"), ecg.fs)
        for name, own in night.channels.items()
    }
    batch = score(Recording(night.name, ecg.duration_s, channels)).minutes
    stream = SampleStream(load_bundle(DEFAULT_BUNDLE), ecg.fs, list(channels))
    rows = np.stack([channel.samples for channel in channels.values()], axis=1)
    pairs = list(zip(stream.push(rows) + stream.finish(), batch, strict=True))
    counts = {
        "minutes": len(pairs),
        "same_label": sum(ours.label == theirs.label for ours, theirs in pairs),
        "same_probability": sum(ours == theirs for ours, theirs in pairs),
    }
    print(f"{night.name} ({night.origin} ECG; {', '.join(channels)}): {counts}")
    return counts


def report_endurance(hours: int) -> dict[str, float | None]:
    """Pipe a simulated hour, with a lead-off and garbled lines, through the command many times."""
    samples = simulate_night(0, 60, wanted={"ecg"}).channels["ecg"].samples
    lines = np.char.mod("%.3f", samples)
    lines[30_000:42_000], lines[100_000::90_000] = "0", "1.#?"
    hour = ("\n".join(lines) + "\n").encode()
    command = [sys.executable, "-m", "apnea_tf", "stream", "--fs", "100"]
    peaks_mb = {}
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output) as process:
            assert process.stdin is not None
            for done in range(1, hours + 1):
                process.stdin.write(hour)
                if done % 24 == 0 or done in (8, hours):
                    peaks_mb[done] = _peak_memory_mb(process.pid)
                    print(f"  after {done} h: peak memory {peaks_mb[done]} MB", flush=True)
        output.seek(0)
        starts = [json.loads(line)["start_s"] for line in output]
    if process.returncode or starts != list(range(0, 3600 * hours, 60)):
        sys.exit(f"the stream gave {len(starts)} of {60 * hours} minutes")
    times = os.times()
    cpu_ms = 1000 * (times.children_user + times.children_system) / len(starts)
    print(f"{hours} h of simulated ECG at 100 Hz: {cpu_ms:.1f} CPU-ms a minute, start-up included")
    return {
        "hours": hours,
        "cpu_ms_a_minute": round(cpu_ms, 1),
        "peak_mb_after_8_h": peaks_mb.get(8),
        "peak_mb_at_end": peaks_mb[hours],
    }


def _peak_memory_mb(pid: int) -> float | None:
    """Measured only on Linux."""
    status = Path(f"/proc/{pid}/status")
    if not status.exists():
        return None
    return round(int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("APNEA_TF_DATA") or None)
    parser.add_argument("--hours", type=int, default=24, help="168 is a week")
    options = parser.parse_args()
    try:
        if options.data is None:
            raise MissingInputError("they need --data DIR")
        records = [r for r in open_cohort("apnea-ecg", options.data) if r.name in NIGHTS]
        nights = [with_rendered_ecg(record).load({"ecg", *record.channels}) for record in records]
    except MissingInputError as error:
        print(f"Skipped the nights with real beats: {error}")
        nights = [simulate_night(1, 480, wanted={"ecg"})]
    counts = [report_agreement(night) for night in nights]
    results = {
        "nights": [night.name for night in nights],
        "agreement": {key: sum(own[key] for own in counts) for key in counts[0]},
        "endurance": report_endurance(options.hours),
    }
    atomic.write_json(RESULTS, results)


if __name__ == "__main__":
    main()
