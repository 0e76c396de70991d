"""Sum up each night in a log of `apnea-tf stream`: python3 summarize.py minutes.jsonl

A night runs from noon to noon, so a restart in the small hours does not split it. Minutes that
were logged before the clock was set get a row for each boot, as their date may be wrong.
This needs no install; `apnea-tf report` corrects their times where it can, and
makes the full report.
"""

import json
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from pathlib import Path


def count_nights(lines: Iterable[str]) -> dict[tuple[date, str], Counter[str]]:
    nights: dict[tuple[date, str], Counter[str]] = defaultdict(Counter)
    for line in lines:
        if not line.endswith("\n"):
            break  # It is being written, or the power went.
        minute = json.loads(line)
        if minute["format_version"] > 1:
            raise ValueError("it was written by a newer apnea-tf")
        clock = datetime.fromisoformat(minute["started"]) + timedelta(seconds=minute["start_s"])
        boot = "" if minute.get("clock_set", True) else minute["boot"]
        nights[(clock - timedelta(hours=12)).date(), boot][minute["label"]] += 1
    return nights


def main(path: Path) -> int:
    try:
        with path.open(encoding="utf-8") as lines:
            nights = count_nights(lines)
    except (OSError, ValueError, KeyError, TypeError) as error:
        print(f"error: {path}: cannot be read as a log of minutes ({error})", file=sys.stderr)
        return 2
    print("night of    scored  unusable  apnea  apnea min/h")
    for (evening, boot), labels in nights.items():
        scored = labels["A"] + labels["N"]
        rate = f"{60 * labels['A'] / scored:.1f}" if scored >= 60 else "too short"
        note = "  clock not set" if boot else ""
        print(f"{evening}  {scored:6}  {labels['?']:8}  {labels['A']:5}  {rate:>11}{note}")
    print("These are minutes per hour recorded, not a clinical AHI or a diagnosis.")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
