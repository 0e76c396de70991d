"""Sum up each night in a log of `apnea-tf stream`: python3 summarize.py minutes.jsonl

A night runs from noon to noon, so a restart in the small hours does not split it.
This needs no install; `apnea-tf report` makes the full report.
"""

import json
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from pathlib import Path


def count_nights(lines: Iterable[str]) -> dict[date, Counter[str]]:
    nights: dict[date, Counter[str]] = defaultdict(Counter)
    for line in lines:
        if not line.endswith("\n"):
            break  # It is being written, or the power went.
        minute = json.loads(line)
        if minute["format_version"] > 1:
            raise ValueError("it was written by a newer apnea-tf")
        clock = datetime.fromisoformat(minute["started"]) + timedelta(seconds=minute["start_s"])
        nights[(clock - timedelta(hours=12)).date()][minute["label"]] += 1
    return nights


def main(path: Path) -> int:
    try:
        with path.open(encoding="utf-8") as lines:
            nights = count_nights(lines)
    except (OSError, ValueError, KeyError, TypeError) as error:
        print(f"error: {path}: cannot be read as a log of minutes ({error})", file=sys.stderr)
        return 2
    print("night of    scored  unusable  apnea  apnea min/h")
    for evening, labels in sorted(nights.items()):
        scored = labels["A"] + labels["N"]
        rate = f"{60 * labels['A'] / scored:.1f}" if scored >= 60 else "too short"
        print(f"{evening}  {scored:6}  {labels['?']:8}  {labels['A']:5}  {rate:>11}")
    print("These are minutes per hour recorded, not a clinical AHI or a diagnosis.")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
