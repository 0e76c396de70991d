"""The real nights that the benchmarks of accuracy read, and where those write their figures."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from apnea_tf.datasets import Record, hugcdn, open_cohort, ucddb
from apnea_tf.datasets.apnea_ecg import NAME as APNEA_ECG
from apnea_tf.errors import MissingInputError
from apnea_tf.readers import read_recording
from apnea_tf.recording import Channel, Recording
from apnea_tf.training.spec.protocols import record_key

RESULTS = Path(__file__).parent / "results"


def add_data_option(parser: argparse.ArgumentParser) -> None:
    """`--data`, which APNEA_TF_DATA may stand in for."""
    known = os.environ.get("APNEA_TF_DATA") or None
    parser.add_argument("--data", type=Path, default=known, required=known is None)


def labelled_records(data: Path) -> dict[str, Record]:
    """By key, the nights of those public cohorts that are there."""
    records = []
    for cohort in (APNEA_ECG, hugcdn.NAME, ucddb.NAME):
        with contextlib.suppress(MissingInputError):
            records += open_cohort(cohort, data)
    return {record_key(record): record for record in records}


def strap_nights(data: Path) -> Iterator[Recording]:
    """MMASH's healthy young adults, whose chest straps lost a fifth or more of the night."""
    return map(read_recording, sorted(data.glob("mmash/*.csv")))


def holter_nights(data: Path) -> Iterator[Recording]:
    """The slowest six hours of each of nsrdb's healthy adults."""
    index = data / "sinus-rhythm" / "index.csv"
    rows = pd.read_csv(index, dtype={"record": str}).to_dict("records") if index.is_file() else []
    for row in rows:
        if row["record"].isdigit():
            rr_ms = np.loadtxt(index.with_name(f"{row['record']}.txt.gz"))
            beats = np.cumsum(rr_ms[row["slowest_6h_first_row"] :][: row["slowest_6h_rows"]]) / 1000
            yield Recording(row["record"], beats[-1], beat_times_s=beats)


def second_clinic_nights(data: Path) -> Iterator[tuple[Record, Recording]]:
    """UCDDB's labels and beats, with the SpO2 of `ucddb-spo2/` set beside them by the clock."""
    for path in sorted(data.glob("ucddb-spo2/*_spo2.csv.gz")):
        name = path.name.partition("_")[0]
        record = next(r for r in open_cohort(ucddb.NAME, data) if r.name == name)
        details = ucddb.workbook_rows((data / ucddb.NAME / ucddb.WORKBOOK).read_bytes())[name]
        night, rows = record.load(), pd.read_csv(path)
        since_start = pd.to_timedelta(rows["clock"]) - pd.to_timedelta(details["PSG Start Time"])
        seconds = since_start.dt.total_seconds().to_numpy().astype(int) % 86_400
        percent = np.full(86_400, np.nan, np.float32)
        percent[seconds] = rows["spo2"]
        spo2 = Channel(percent[: int(night.duration_s)], 1.0, "%")
        yield record, replace(night, channels={"spo2": spo2})
