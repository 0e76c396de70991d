from datetime import datetime

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from apnea_tf import InputError, read_recording
from apnea_tf.errors import MissingInputError
from apnea_tf.readers import wfdb as reader

COUNTS = (100 * np.sin(np.arange(1001) / 7)).astype("<i2")


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(reader, "_BLOCK_SAMPLES", 100)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def record(tmp_path):
    """As Apnea-ECG's combined records are: two signal files, the second a little shorter."""
    COUNTS.tofile("heart.dat")
    np.column_stack([COUNTS, np.full(1001, 97, "<i2")])[:990].tofile("night.dat")
    (tmp_path / "night.hea").write_text(
        "night 3 100 1001 23:10:00 09/03/2024\n"
        "heart.dat 16 -200(10)/mV 12 0 0 0 0 ECG\n"
        "night.dat 16 20000 16 0 0 0 0 Resp C\n"
        "night.dat 16 1/% 16 0 0 0 0 SpO2\n"
        "# Ada Byron\n"
    )
    wfdb.wrann("night", "qrs", np.array([30, 120, 150, 210, 990]), list("NV|NN"))
    wfdb.wrann("night", "apn", np.array([0, 6000]), list("NA"))
    return tmp_path


@pytest.mark.parametrize(
    "name", ["night", "night.hea", "night.dat", "heart.dat", "night.qrs", "night.apn"]
)
def test_a_record_is_named_by_any_of_its_files(record, name):
    recording = read_recording(record / name)
    assert_allclose(recording.channels["ecg"].samples, (COUNTS - 10) / -200, atol=1e-6)
    assert_array_equal(recording.channels["spo2"].samples, [97] * 990 + [np.nan] * 11)
    assert_allclose(recording.channels["resp_c"].samples[:990], COUNTS[:990] / 20_000, rtol=1e-6)
    assert (recording.name, recording.duration_s) == ("night", 10.01)
    assert recording.start == datetime(2024, 3, 9, 23, 10)
    assert recording.beat_times_s is None
    assert "Byron" not in repr(recording)


@pytest.mark.parametrize("fmt", ["16", "24", "32", "80", "212", "516"])
def test_sample_formats_and_invalid_samples_match_the_wfdb_package(fmt):
    signals = np.column_stack([COUNTS / 50, COUNTS[::-1] / 100, COUNTS / 200])
    signals[500:503, 1] = np.nan
    wfdb.wrsamp(
        "r",
        250,
        ["uV"] * 3,
        ["ABP", "MLII", "V5"],
        signals,
        fmt=[fmt] * 3,
        adc_gain=[50] * 3,
        baseline=[3] * 3,
    )
    ecg = read_recording("r").channels["ecg"]
    assert np.isnan(ecg.samples).sum() == 3
    assert_allclose(ecg.samples, wfdb.rdrecord("r").p_signal[:, 1] / 1000, rtol=1e-5)


@pytest.mark.parametrize(
    ("fmt", "stored"),
    [("61", COUNTS.astype(">i2")), ("160", (COUNTS.astype(int) + 32768).astype("<u2"))],
)
def test_formats_that_the_package_cannot_write(tmp_path, fmt, stored):
    stored.tofile("r.dat")
    (tmp_path / "r.hea").write_text(f"r 1 100\nr.dat {fmt} 100 16 0 0 0 0 ECG\n")
    assert_allclose(read_recording("r").channels["ecg"].samples, COUNTS / 100, rtol=1e-6)


def test_several_samples_a_frame_with_a_byte_offset_and_skew(tmp_path):
    frames = np.column_stack([COUNTS[:1000].reshape(-1, 4), np.arange(250, dtype="<i2")])
    (tmp_path / "r.dat").write_bytes(b"prefix" + frames.tobytes())
    (tmp_path / "r.hea").write_text(
        "r 2 50 250\nr.dat 16x4+6 100 16 0 0 0 0 II\nr.dat 16:30+6 1 16 0 0 0 0 Chest\n"
    )
    channels = read_recording("r").channels
    assert (channels["ecg"].fs, channels["resp_c"].fs) == (200, 50)
    assert_allclose(channels["ecg"].samples, COUNTS[:1000] / 100, rtol=1e-6)
    assert_array_equal(channels["resp_c"].samples, [*range(30, 250), *[np.nan] * 30])


def test_segments_are_joined_round_their_gaps(tmp_path):
    for name, gain in (("one", 100), ("two", 50)):
        COUNTS.tofile(f"{name}.dat")
        (tmp_path / f"{name}.hea").write_text(
            f"{name} 1 100 1001\n{name}.dat 16 {gain} 16 0 0 0 0 II\n"
        )
    (tmp_path / "plan.hea").write_text("plan 1 100 0\n~ 0 100 16 0 0 0 0 II\n")
    (tmp_path / "r.hea").write_text("r/4 1 100 2502\nplan 0\none 1001\n~ 500\ntwo 1001\n")
    expected = np.concatenate([COUNTS / 100, np.full(500, np.nan), COUNTS / 50])
    assert_allclose(read_recording("r").channels["ecg"].samples, expected, rtol=1e-6)


def test_annotations_stand_in_for_a_missing_waveform(record):
    assert_array_equal(read_recording("night", kind="beats").beat_times_s, [0.3, 1.2, 2.1, 9.9])
    (record / "heart.dat").unlink()
    recording = read_recording("night")
    assert_array_equal(recording.beat_times_s, [0.3, 1.2, 2.1, 9.9])
    assert set(recording.channels) == {"resp_c", "spo2"}
    assert "beat annotations were used" in recording.warnings[-1]

    (record / "night.qrs").unlink()
    assert "'heart.dat' is missing" in read_recording("night.apn").warnings[-1]
    with pytest.raises(MissingInputError, match=r"'heart\.dat' is missing"):
        read_recording("night.apn", wanted=())
    assert set(reader.read_wfdb("night", {"spo2", "ecg"}).channels) == {"spo2"}


def test_a_list_beside_a_record_is_read_for_itself(record):
    (record / "night.rr").write_text("800\n900\n" * 50)
    assert read_recording("night.rr").duration_s == pytest.approx(85)


def test_a_long_list_of_annotations_without_a_header():
    samples = np.arange(1, 5000) * 90
    wfdb.wrann("bare", "qrs", samples, ["N"] * len(samples))
    assert_array_equal(read_recording("bare.qrs", fs=100).beat_times_s, samples / 100)


def test_annotations_without_a_header_need_a_rate():
    samples = np.array([100, 350, 500_000])
    wfdb.wrann("timed", "atr", samples, list("NNN"), aux_note=["", "odd", ""], fs=250)
    assert_array_equal(read_recording("timed.atr").beat_times_s, samples / 250)
    wfdb.wrann("bare", "atr", samples, list("NNN"))
    assert_array_equal(read_recording("bare.atr", fs=500).beat_times_s, samples / 500)
    with pytest.raises(InputError, match="pass --fs"):
        read_recording("bare.atr")


@pytest.mark.parametrize(
    ("file", "keep", "options"),
    [
        ("heart.dat", 1500, {}),
        ("heart.dat", 0, {}),
        ("night.hea", 80, {}),
        ("night.qrs", 7, {"kind": "beats"}),
    ],
)
def test_a_cut_off_record_is_refused(record, file, keep, options):
    (record / file).write_bytes((record / file).read_bytes()[:keep])
    with pytest.raises(InputError, match=r"^night: .*(cut off|damaged).*$"):
        read_recording("night", **options)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("r 1 100 99999999999999\nheart.dat 16 200 12 0 0 0 0 ECG", "holds 1,001 of the 99,999"),
        ("r 1 1e9 1001\nheart.dat 16 200 12 0 0 0 0 ECG", "the limit is 20,000 Hz"),
        ("r 1 0.0001 1001\nheart.dat 16 200 12 0 0 0 0 ECG", "the limit is 31 days"),
        ("r 1 0 1001\nheart.dat 16 200 12 0 0 0 0 ECG", "positive"),
        ("r 1 100 1001\nheart.dat 77 200 12 0 0 0 0 ECG", "unknown sample format 77"),
        ("r 1 100 1001\nheart.dat 16 200 12 0 0 0 0 PLETH", "no ECG channel; found 'PLETH'"),
        ("r 1 100 1001\nheart.dat 16", "no ECG channel; found 'signal 1'"),
        ("Dear reader", "not a WFDB header"),
        ("", "not a WFDB header"),
    ],
)
def test_bad_headers(record, header, cause):
    (record / "r.hea").write_text(header)
    with pytest.raises(InputError, match=cause):
        read_recording("r")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("absent", {}, "no such file"),
        ("night.edf", {}, "no such file"),
        (".", {}, "is a folder"),
        ("night", {"kind": "eeg"}, "--kind must be"),
        ("night", {"fs": float("nan")}, "positive"),
    ],
)
def test_bad_arguments(record, name, options, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(name, **options)


@pytest.mark.parametrize("units", [("mV", "uV"), ("uV", "mV"), ("V", "uV"), ("mV", "mmHg")])
def test_segments_in_different_units_are_converted_or_refused(tmp_path, units):
    for name, unit in zip(("one", "two"), units, strict=True):
        COUNTS.tofile(f"{name}.dat")
        gain = {"V": 100_000, "uV": 0.1}.get(unit, 100)
        (tmp_path / f"{name}.hea").write_text(
            f"{name} 1 100 1001\n{name}.dat 16 {gain}/{unit} 16 0 0 0 0 II\n"
        )
    (tmp_path / "r.hea").write_text("r/2 1 100 2002\none 1001\ntwo 1001\n")
    if "mmHg" in units:
        with pytest.raises(InputError, match="both 'mV' and 'mmHg'"):
            read_recording("r")
    else:
        samples = read_recording("r").channels["ecg"].samples
        assert_allclose(samples, np.tile(COUNTS / 100, 2), rtol=1e-6)
