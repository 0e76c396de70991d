"""How much of real nights the sensor checks leave out, and whether oximetry agrees with `pobm`."""

import argparse
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apnea_tf import atomic
from apnea_tf.datasets import open_cohort
from apnea_tf.signals.dead_sensors import check_sensor
from apnea_tf.signals.oximetry import oximetry

RESULTS = Path(__file__).parent / "results" / "sensors.json"
COHORTS = ("apnea-ecg", "hugcdn2014-oxi")


def against_pobm(nights: Sequence[NDArray[np.float64]]) -> dict[str, dict[str, float]]:
    """Both get the same whole percents. `pobm` cannot take gaps, so they are closed up."""
    from pobm.obm.burden import HypoxicBurdenMeasures
    from pobm.obm.desat import DesaturationsMeasures

    # Under NumPy 2, pobm 1.2's `compute` overflows at 128 events, after this has found them.
    find = DesaturationsMeasures._DesaturationsMeasures__desaturation_detector
    pairs = defaultdict(list)
    for night in nights:
        percent = np.rint(night[np.isfinite(night)])
        ours = oximetry(percent)
        assert ours is not None
        # pobm measures a fall from its first lowered value, a point below the level before it.
        odi = {d: find(DesaturationsMeasures(ODI_Threshold=d), percent) for d in (2, 3, 4)}
        for depth, own in ((3, ours.odi3), (4, ours.odi4)):
            pairs[f"odi{depth}_same_threshold"].append((own, odi[depth]))
            pairs[f"odi{depth}_same_fall"].append((own, odi[depth - 1]))
        # pobm counts the time at or below its threshold.
        burden = HypoxicBurdenMeasures(np.array([]), np.array([]), CT_Threshold=89)
        pairs["t90"].append((ours.t90_percent, burden.comp_ct(percent)))
    figures = {}
    for name, rows in pairs.items():
        own, theirs = np.array(rows).T
        figures[name] = {
            "r": round(float(np.corrcoef(own, theirs)[0, 1]), 4),
            "mean_difference": round(float(np.mean(own - theirs)), 2),
            "mean_absolute_difference": round(float(np.mean(np.abs(own - theirs))), 2),
        }
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=f"{__doc__} Needs `pip install --no-deps pobm`.")
    data = os.environ.get("APNEA_TF_DATA") or None
    parser.add_argument("--data", type=Path, default=data, required=data is None)
    options = parser.parse_args()
    faults: dict[str, Counter[str]] = defaultdict(Counter)
    nights = []
    for record in (record for name in COHORTS for record in open_cohort(name, options.data)):
        if "spo2" not in record.channels:
            continue
        for name, channel in record.load(record.channels - {"ecg"}).channels.items():
            check = check_sensor(channel, name)
            faults["spo2" if name == "spo2" else "resp"].update(check.faults[:-1].tolist())
            if name == "spo2":
                lost = (check.faults != "").repeat(60)[: len(check.values)]
                nights.append(np.where(lost, np.nan, check.values))
    left_out = {
        name: {
            "minutes": counts.total(),
            "share": round(1 - counts[""] / counts.total(), 4),
            **{fault: count for fault, count in counts.items() if fault},
        }
        for name, counts in faults.items()
    }
    results = {"left_out": left_out, "spo2_nights": len(nights), "pobm": against_pobm(nights)}
    atomic.write_json(RESULTS, results)
    print(RESULTS.read_text())


if __name__ == "__main__":
    main()
