"""The simulated night that `apnea-tf example` writes."""

from datetime import date, time
from pathlib import Path

import edfio
import numpy as np

from apnea_tf import atomic
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.readers.edf import SIMULATED_MARK
from apnea_tf.recording import Recording

_SEED = 100  # not a night or a person of the simulated cohort
_MINUTES = 7 * 60


def write_example(path: Path) -> Recording:
    """Write the night as EDF+, marked so that its report calls it simulated. Return its truth."""
    night = simulate_night(_SEED, _MINUTES)
    signals = [
        edfio.EdfSignal(
            channel.samples.astype(np.float64),
            channel.fs,
            label=channel.label,
            physical_dimension=channel.unit,
            # A step to each percent, so that whole numbers come back whole.
            physical_range=(0, 100) if name == "spo2" else None,
            digital_range=(0, 100) if name == "spo2" else (-32768, 32767),
        )
        for name, channel in sorted(night.channels.items())
    ]
    about = edfio.Recording(startdate=date(2025, 1, 1), equipment_code=SIMULATED_MARK)
    with atomic.atomic_file(path) as scratch:
        edfio.Edf(signals, recording=about, starttime=time(23), annotations=()).write(scratch)
    return night
