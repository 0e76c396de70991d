"""Miniature copies of the databases, laid out as PhysioNet publishes them."""

import datetime
import shutil

import edfio
import numpy as np
import pytest
import wfdb

from apnea_tf.datasets.render import render_ecg

BEATS_S = np.arange(0.5, 270, 0.8)
EVENT_LIST = """\
                              Respiratory Event List
        Respiratory Event           Desaturation   Snore Arousal     B/T
 Time       Type   PB/CS  Duration  Low    %Drop                 Rate  Change
23:58:40  PB EVENT  PB      14                       -     -
23:59:50  HYP-C     CS      16       89.9    4.1     -     -      64.7   -5.7
00:00:50  POSSIBLE          19       89.8    2.8     +     +      67.6   -9.5
00:02:10  APNEA-O           24                       -     +
\x1a"""


def _write_apnea_ecg(folder):
    """4.5-minute nights. In a01's second minute, its only apnea, airflow stops."""
    ecg = np.rint(200 * render_ecg(BEATS_S, 270)).astype("<i2")
    for name in ("a01", "c05", "c06", "x01"):
        ecg.tofile(folder / f"{name}.dat")
        header = f"{name} 1 100 27000\n{name}.dat 16 200 12 0 0 0 0 ECG\n"
        (folder / f"{name}.hea").write_text(header)
        (folder / f"{name}.xws").write_text("settings for a viewer\n")
        marks = np.sort(np.r_[np.rint(BEATS_S * 100).astype(int) + 4, 1000])
        symbols = ["|" if mark == 1000 else "N" for mark in marks]
        wfdb.wrann(name, "qrs", marks, symbols, write_dir=str(folder))
    for name, labels in {"a01": "NANNN", "c05": "NNN", "c06": "NNNN"}.items():
        wfdb.wrann(name, "apn", 6000 * np.arange(len(labels)), list(labels), write_dir=str(folder))

    time_s = np.arange(26796) / 100
    breath = np.sin(2 * np.pi * time_s / 4)
    columns = [2000 * breath, 4000 * breath, 6000 * breath * (time_s // 60 != 1), 97 + 0 * time_s]
    np.rint(np.stack(columns, axis=1)).astype("<i2").tofile(folder / "a01r.dat")
    gains = {"Resp C": 20000, "Resp A": 20000, "Resp N": 20000, "SpO2": 1}
    lines = "".join(f"a01r.dat 16 {gain} 16 0 0 0 0 {label}\n" for label, gain in gains.items())
    (folder / "a01r.hea").write_text(f"a01r 4 100 26796\n{lines}")
    (folder / "a01er.hea").write_text(f"a01er 5 100 27000\na01.dat 16 200 12 0 0 0 0 ECG\n{lines}")
    for copy in ("a01r.apn", "a01er.apn", "a01er.qrs"):
        shutil.copy(folder / f"a01{copy[-4:]}", folder / copy)
    (folder / "event-2-answers").write_text("x01\n 0 NNAAN\n\nx02\n 0 AAAA\n")


def _write_ucddb(folder):
    """Five minutes from 23:58:30."""
    time_s = np.arange(300 * 8) / 8
    slow = {
        "Soud": 9 * np.cos(time_s),
        "Sum": 8 * np.cos(time_s),
        "Flow": 3 * np.sin(time_s),
        "ribcage": 1 * np.sin(time_s),
        "abdo": 2 * np.sin(time_s),
        "Pulse": 70 + np.sin(time_s),
        "SpO2": 95 + np.sin(time_s),
    }
    signals = [edfio.EdfSignal(samples, 8, label=label) for label, samples in slow.items()]
    ecg = render_ecg(BEATS_S, 300, fs=128).astype(float)
    signals.insert(2, edfio.EdfSignal(ecg, 128, label="ECG", physical_dimension="mV"))
    signals.insert(0, edfio.EdfSignal(ecg[::-1], 128, label="C3A2"))
    edfio.Edf(signals, starttime=datetime.time(23, 58, 30)).write(folder / "ucddb002.rec")
    (folder / "ucddb002_respevt.txt").write_text(EVENT_LIST, newline="\r\n")
    (folder / "ucddb002_lifecard.edf").write_text("a Holter recording on a clock of its own")


@pytest.fixture(scope="session")
def _published(tmp_path_factory):
    root = tmp_path_factory.mktemp("published")
    for name, write in {"apnea-ecg": _write_apnea_ecg, "ucddb": _write_ucddb}.items():
        (root / name).mkdir()
        write(root / name)
    return root


@pytest.fixture
def published(_published, tmp_path):
    """A root of the miniature databases, which the test may damage."""
    return shutil.copytree(_published, tmp_path / "published")


@pytest.fixture
def true_beats_s():
    return BEATS_S
