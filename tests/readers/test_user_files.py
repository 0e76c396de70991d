"""Files that real devices wrote, each checked against a plain reading of its own."""

from collections import Counter
from datetime import UTC, datetime

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from apnea_tf import InputError, read_recording
from apnea_tf.readers.wfdb import read_wfdb
from apnea_tf.recording import MIN_ECG_RATE_HZ


@pytest.fixture
def files(real_data):
    return real_data / "user-files"


def test_nox_edf_gives_the_ecg_in_millivolts_and_each_sensor_at_its_own_rate(files):
    path = files / "edf_nox/subject1.edf"
    recording, reference = read_recording(path), edfio.read_edf(path, header_encoding="latin-1")
    assert {name: (c.label, c.fs) for name, c in recording.channels.items()} == {
        "ecg": ("ECG", 200),
        "spo2": ("Saturation", 3),
        "pulse": ("Pulse", 3),
        "resp_c": ("Chest", 25),
        "resp_a": ("Abdomen", 25),
        "resp_n": ("Airflow", 200),
    }
    for name, channel in recording.channels.items():
        expected = reference.get_signal(channel.label).data * (1000 if name == "ecg" else 1)
        assert_allclose(channel.samples, expected, rtol=1e-5)
    assert (recording.duration_s, recording.start) == (120, datetime(2018, 2, 6, 1, 36, 50))
    assert "992901397" not in repr(recording)


def test_edf_without_an_ecg_gives_its_airflow_or_is_refused_with_its_channels(files):
    path = files / "edf_sleepedf/short_psg.edf"
    assert list(read_recording(path).channels) == ["resp_n"]
    with pytest.raises(InputError, match=r"no ECG channel.*EEG Fpz-Cz.*Temp rectal") as caught:
        read_recording(path, wanted=())
    assert "Female" not in str(caught.value)


def test_opensignals(files):
    path = files / "opensignals_bitalino/SampleECG.txt"
    recording = read_recording(path)
    assert_array_equal(recording.channels["ecg"].samples, np.loadtxt(path, usecols=5))
    assert (recording.channels["ecg"].fs, recording.duration_s) == (1000, 22.35)
    assert recording.start == datetime(2016, 6, 11, 7, 3, 47, 290_000)
    assert recording.warnings == ()


def test_polar_h10_ecg_with_nanoseconds(files):
    path = files / "polar_h10_ecg/polar_h10_converted.csv"
    recording = read_recording(path)
    ecg = recording.channels["ecg"]
    assert_allclose(ecg.samples, np.loadtxt(path, delimiter=",", skiprows=1, usecols=1), rtol=1e-6)
    assert ecg.fs == pytest.approx(130.16, abs=0.005)
    assert recording.whole_minutes == 10
    assert recording.start == datetime(2024, 5, 5, 14, 50, 0, 6000, UTC)


def test_polar_h10_intervals_beside_the_ecg(files):
    recording = read_recording(files / "polar_h10_ecg/polar_h10_converted.csv", kind="rr")
    assert_allclose(np.diff(recording.beat_times_s)[:2], [0.421, 0.379])
    assert recording.duration_s == pytest.approx(600, abs=5)


@pytest.mark.parametrize(
    ("name", "options", "count", "total_s"),
    [
        (
            "polar_sensor_logger/Polar_Sense_PPI.txt",
            {"delimiter": ";", "skiprows": 1, "usecols": 1},
            442,
            510.32,
        ),
        ("kubios/SampleExport.txt", {}, 423, 299.291),
        ("rr_text_hrm/rest_rri.txt", {}, 910, 963.434),
    ],
)
def test_lists_of_intervals(files, name, options, count, total_s):
    recording = read_recording(files / name)
    intervals_ms = np.loadtxt(files / name, **options)
    assert len(intervals_ms) == count
    assert_allclose(np.diff(recording.beat_times_s), intervals_ms / 1000)
    assert recording.duration_s == pytest.approx(total_s)


def test_polar_hrm_takes_only_its_data_section(files):
    path = files / "rr_text_hrm/noisy_rri.hrm"
    recording = read_recording(path)
    intervals_ms = np.array(path.read_text().split("[HRData]")[1].split(), float)
    assert_allclose(np.diff(recording.beat_times_s), intervals_ms / 1000)
    assert recording.duration_s == pytest.approx(40 * 60 + 3, abs=0.1)  # Its `Length` setting.
    assert recording.start == datetime(2008, 1, 25, 8, 57, 29)


@pytest.mark.parametrize("kind", [None, "ecg", "rr", "beats"])
def test_heart_rate_is_refused_whatever_the_flag(files, kind):
    with pytest.raises(InputError, match="heart rate without beats"):
        read_recording(files / "polar_sensor_logger/Polar_Sense_HR.txt", kind=kind)


def test_hobby_board_is_read_at_its_own_low_rate(files):
    path = files / "ad8232/ekg_data.csv"
    times_s, values = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    ecg = read_recording(path).channels["ecg"]
    assert ecg.fs == pytest.approx(22, abs=0.5)
    assert ecg.fs < MIN_ECG_RATE_HZ
    assert ecg.duration_s == pytest.approx(132.4, abs=0.1)
    expected = np.interp(np.arange(len(ecg.samples)) / ecg.fs, times_s - times_s[0], values)
    assert_allclose(ecg.samples, expected, rtol=1e-5)


def test_hobby_board_is_too_slow_to_score(files, cli, tmp_path):
    result = cli("score", files / "ad8232/ekg_data.csv", cwd=tmp_path)
    assert result.returncode == 2
    assert "ekg_data.csv" in result.stderr
    assert "too low" in result.stderr


def test_mit_bih_matches_the_wfdb_package(real_data):
    name = str(real_data / "mitdb/207")
    assert_allclose(
        read_recording(name).channels["ecg"].samples, wfdb.rdrecord(name).p_signal[:, 0], atol=1e-6
    )
    marks = wfdb.rdann(name, "atr", sampto=100_000)
    beats_s = marks.sample[np.isin(marks.symbol, list("NLRVAE"))] / 360
    assert_array_equal(read_recording(name, kind="beats").beat_times_s[: len(beats_s)], beats_s)


def test_apnea_ecg_beats_leave_out_artefacts(real_data):
    name = str(real_data / "apnea-ecg/a02")
    marks = wfdb.rdann(name, "qrs")
    assert "|" in marks.symbol
    recording = read_wfdb(name, wanted=())
    assert_array_equal(recording.beat_times_s, marks.sample[np.array(marks.symbol) == "N"] / 100)
    assert recording.duration_s == 31_820


def test_no_real_ecg_in_converter_counts_passes_for_intervals(real_data, read_lines, refusal):
    """Counts around 1000 lie in the range of intervals in milliseconds."""
    for header in sorted((real_data / "mitdb").glob("*.hea")):
        counts = np.round(read_recording(header).channels["ecg"].samples[:3000] * 200 + 1024)
        assert "--fs" in refusal(counts.astype(int)), header.name
    for excerpt in sorted((real_data / "apnea-ecg-excerpts").glob("*.txt")):
        counts = np.round(np.loadtxt(excerpt)[:3000] * 200 + 1024)
        assert "--fs" in refusal(counts.astype(int)), excerpt.name


def test_real_intervals_never_pass_for_an_ecg(real_data, read_lines):
    for header in sorted((real_data / "apnea-ecg").glob("[abc]?[159].hea")):
        intervals_ms = np.round(np.diff(read_wfdb(header, ()).beat_times_s)[:3000] * 1000)
        recording = read_lines(intervals_ms.astype(int))
        assert_allclose(np.diff(recording.beat_times_s), intervals_ms / 1000)


@pytest.mark.parametrize("night", ["01", "09", "15"])
def test_a_strap_s_gappy_night_keeps_its_intervals_and_their_places(real_data, night):
    path = real_data / f"mmash/night_{night}.csv"
    table = pd.read_csv(path)
    stamps_s = np.unwrap(pd.to_timedelta(table.time).dt.total_seconds(), period=86_400)
    beats_s = read_recording(path).beat_times_s
    steps_ms = np.round(1000 * np.diff(beats_s)).astype(int)
    listed_ms = np.round(1000 * table.ibi_s).astype(int)
    assert not Counter(steps_ms[steps_ms < 2500]) - Counter(listed_ms)
    assert np.sum(steps_ms < 2500) == np.sum(listed_ms < 2500)
    ends_s, stamps_s = beats_s[1:][steps_ms < 2500], stamps_s[listed_ms < 2500]
    assert np.ptp(ends_s - stamps_s) < 3.5


@pytest.mark.parametrize(
    ("name", "count", "duration_s"),
    [
        ("ble_rr1_rr2_rr3_healthy.csv", 9080, 7199.1),
        ("ble_rr1_rr2_rr3_refused.csv", 8314, 7199.4),
        ("empatica_IBI_sparse.csv", 692 + 142, 3588.1),  # Each run opens with a beat.
        ("vns_two_sections.txt", 1266, 1199.2),
        ("time_rr_ms.csv", 3246, 3198.9),
        ("time_rr_seconds.txt", 3246, 3198.9),
        ("suunto_firstbeat.sdf", 1266, 1199.2),
        ("garmin_hrv.fit", 1266, 1199.2),
        ("strap_rr.jsonl", 1266, 1199.2),
        ("one_rr_file.zip", 1266, 1199.2),
        ("psl_ecg_total_row.txt", 2600, 20),
        ("arduino_python_bytes.csv.gz", 72_000, 720),
        ("ecg_matlab_v4.mat", 78_000, 780),
        ("spo2_labelled_SO2.edf", 780, 780),
        ("ring_oximeter.csv", 6800, 6800),
    ],
)
def test_real_signals_in_the_layouts_of_devices(real_data, name, count, duration_s):
    fs = 100 if name.endswith((".gz", ".mat")) else None
    recording = read_recording(real_data / "failing" / name, fs=fs)
    channel = recording.channels.get("spo2") or recording.channels.get("ecg")
    assert len(channel.samples if channel else recording.beat_times_s) == count
    assert recording.duration_s == pytest.approx(duration_s, abs=0.05)
