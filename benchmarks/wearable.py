"""The two make targets for each wearable model, on the cohorts that can be downloaded.

It leaves `runs/` and `bundles/` as a user's would be, and then gives each bundle a simulated night
through `score` and `stream`. Where a night has no ECG, one is rendered.
"""

import argparse
import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from apnea_tf.atomic import write_json
from apnea_tf.datasets.simulate import simulate_night

ROOT = Path(__file__).parents[1]
RESULTS = Path(__file__).parent / "results" / "wearable.json"
MODELS = ("wave_tcn_resp", "wave_tcn_ecg", "beat_tcn_resp")
COHORTS = ("apnea-ecg", "ucddb")
COLUMNS, FS, MINUTES = ("ecg", "resp_a", "resp_c", "resp_n"), 100, 90


def build(name: str, data: Path) -> Path:
    """Run both targets on a root that links to `COHORTS` and nothing else; give the bundle."""
    root = ROOT / "build" / "downloadable"
    root.mkdir(parents=True, exist_ok=True)
    for cohort in COHORTS:
        (root / cohort).unlink(missing_ok=True)
        (root / cohort).symlink_to((data / cohort).resolve(strict=True))
    for target in ("train-all", "export-tflite"):
        command = ["make", target, f"DATA={root}", "RENDERED=1", f"ONLY={name}"]
        subprocess.run(command, cwd=ROOT, check=True)
    return ROOT / "bundles" / name


def exported(bundle: Path) -> dict[str, Any]:
    """What the export measured of the file."""
    result = json.loads((bundle / "export.json").read_bytes())
    test, stages = result["tests"][0], result["stages"]
    return {
        "input": result["input"],
        "protocol": test["protocol"],
        "minutes": test["minute"]["count"],
        "majority_rate": test["minute"]["majority_rate"],
        "stages": stages,
        "int8_less_float": stages["int8"]["accuracy"] - stages["float"]["accuracy"],
        **{key: result[key] for key in ("operators", "micro", "checked")},
    }


def scored_and_streamed(bundle: Path) -> dict[str, int]:
    """Counts of the minutes that the two commands give for the same samples."""
    night = simulate_night(20, MINUTES)
    channels = [night.channels[name] for name in COLUMNS]
    columns = [np.repeat(each.samples, round(FS / each.fs)) for each in channels]
    lines = io.StringIO()
    np.savetxt(lines, np.stack(columns, axis=1), "%.4f", ",")
    options = ["--model", str(bundle), "--fs", str(FS)]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "night.csv"
        file.write_text(",".join(COLUMNS) + "\n" + lines.getvalue())
        _apnea_tf("score", str(file), "--out", folder, "--formats", "json", *options)
        batch = json.loads(file.with_suffix(".json").read_bytes())["minutes"]
    stream = _apnea_tf("stream", "--columns", ",".join(COLUMNS), *options, given=lines.getvalue())
    pairs = list(zip(batch, map(json.loads, stream.splitlines()), strict=True))
    return {
        "minutes": len(pairs),
        "answered": sum(ours["label"] != "?" for ours, _ in pairs),
        "same_label": sum(ours["label"] == theirs["label"] for ours, theirs in pairs),
    }


def on_real_ecg(bundle: Path, cohort: Path) -> dict[str, Any]:
    """The figures by minute of `apnea-tf evaluate`."""
    with tempfile.TemporaryDirectory() as folder:
        _apnea_tf("evaluate", str(cohort), "--model", str(bundle), "--out", folder)
        return json.loads(Path(folder, "metrics.json").read_bytes())["minute"]


def _apnea_tf(*arguments: str, given: str = "") -> str:
    command = [sys.executable, "-m", "apnea_tf", *arguments]
    done = subprocess.run(command, input=given, stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=MODELS, help="export recipes")
    parser.add_argument("--data", type=Path, required=True, help="a root with a folder per dataset")
    arguments = parser.parse_args()
    for name in arguments.names:
        bundle = build(name, arguments.data)
        result = exported(bundle) | {"score_and_stream": scored_and_streamed(bundle)}
        result["slpdb"] = on_real_ecg(bundle, arguments.data / "slpdb-excerpts")
        print(name, json.dumps(result), flush=True)
        saved = json.loads(RESULTS.read_bytes()) if RESULTS.exists() else {}
        write_json(RESULTS, saved | {name: result})


if __name__ == "__main__":
    main()
