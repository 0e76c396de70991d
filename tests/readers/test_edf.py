import subprocess
import sys
import tracemalloc
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from apnea_tf import InputError, read_recording
from apnea_tf.readers import edf, read_edf_annotations
from apnea_tf.readers.edf import read_edf
from apnea_tf.recording import Annotation

WAVE = np.sin(np.arange(1000) / 7)


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch):
    monkeypatch.setattr(edf, "_BLOCK_BYTES", 1000)


@pytest.fixture
def path(tmp_path):
    """Ten seconds of EDF+, in records of a second."""
    signals = [
        edfio.EdfSignal(np.arange(10.0), 1, label="ECG Imp", physical_dimension="Ohm"),
        edfio.EdfSignal(WAVE * 1000, 100, label="EKG", physical_dimension="uV"),
        edfio.EdfSignal(np.linspace(0.9, 0.99, 40), 4, label="SaO2"),
    ]
    edfio.Edf(
        signals,
        patient=edfio.Patient(code="MRN4711", name="Ada_Byron"),
        recording=edfio.Recording(startdate=date(2024, 3, 9)),
        starttime=time(23, 15, 2, 500_000),
        annotations=[],
    ).write(tmp_path / "night.edf")
    return tmp_path / "night.edf"


def patch(path, offset, text, width=8):
    raw = bytearray(path.read_bytes())
    raw[offset : offset + width] = text.ljust(width).encode()
    path.write_bytes(raw)


def interrupt(path, onsets, mark="EDF+D"):
    raw = bytearray(path.read_bytes())
    size = (len(raw) - 1280) // 10
    for index, onset in enumerate(onsets):
        first, stop = 1280 + index * size + 210, 1280 + (index + 1) * size
        raw[first:stop] = f"+{onset}\x14\x14".encode().ljust(stop - first, b"\0")
    assert len(raw) == path.stat().st_size
    path.write_bytes(raw)
    patch(path, 192, mark)


def test_values_units_rates_and_start(path):
    recording = read_recording(path)
    ecg, spo2 = recording.channels["ecg"], recording.channels["spo2"]
    assert (ecg.fs, ecg.unit, ecg.samples.dtype, spo2.fs) == (100, "mV", np.float32, 4)
    assert_allclose(ecg.samples, WAVE, atol=1e-4)
    assert_allclose(spo2.samples, np.linspace(90, 99, 40), atol=1e-3)
    assert recording.start == datetime(2024, 3, 9, 23, 15, 2, 500_000)
    assert (recording.duration_s, recording.warnings) == (10, ())
    assert "Byron" not in repr(recording)
    assert "4711" not in repr(recording)


def test_only_wanted_channels_are_loaded(path):
    assert set(read_recording(path, wanted=()).channels) == {"ecg"}
    assert set(read_edf(path, {"spo2", "resp_a"}).channels) == {"spo2"}


@pytest.mark.parametrize("name", ["night.bdf", "night.rec", "NIGHT"])
def test_bdf_under_any_name(tmp_path, name):
    signal = edfio.BdfSignal(WAVE / 1000, 100, label="II", physical_dimension="V")
    edfio.Bdf([signal]).write(tmp_path / name)
    recording = read_recording(tmp_path / name)
    assert_allclose(recording.channels["ecg"].samples, WAVE, atol=1e-5)
    assert recording.start is None


@pytest.mark.parametrize("mark", ["EDF+D", "EDF+C"])
def test_gaps_stay_gaps(path, mark):
    interrupt(path, [0, 1, 2, 3, 4, 5, 66.5, 67.5, 90, 91], mark)
    recording = read_recording(path)
    expected = np.full(9200, np.nan)
    expected[:600], expected[6650:6850], expected[9000:] = WAVE[:600], WAVE[600:800], WAVE[800:]
    assert_allclose(recording.channels["ecg"].samples, expected, atol=1e-4)
    assert recording.channels["spo2"].duration_s == recording.duration_s == 92
    assert "2 gap(s), 82.0 s" in recording.warnings[0]


def test_overlapping_records_are_refused(path):
    interrupt(path, [0, 1, 2, 3, 2, 3, 4, 5, 6, 7])
    with pytest.raises(InputError, match="record 5 starts before"):
        read_recording(path)


@pytest.mark.parametrize("declared", ["10", "-1", "99999999"])
def test_a_flat_battery_leaves_what_was_written(path, declared):
    patch(path, 236, declared)
    path.write_bytes(path.read_bytes()[:-300])
    recording = read_recording(path)
    assert recording.duration_s == 8
    assert_allclose(recording.channels["ecg"].samples, WAVE[:800], atol=1e-4)
    assert "cut short" in recording.warnings[0]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:100]), "cut off inside its header"),
        (lambda path: path.write_bytes(path.read_bytes()[:700]), "cut off inside its header"),
        (lambda path: path.write_bytes(path.read_bytes()[:1300]), "no whole data record"),
        (lambda path: path.write_text("1\n2\n"), "not an EDF"),
        (lambda path: patch(path, 252, "9999", 4), "declares 9999 signals"),
        (lambda path: patch(path, 244, "0"), "no duration"),
        (lambda path: patch(path, 244, "nan"), "not a number"),
        (lambda path: patch(path, 244, "9999999"), "the limit is 31 days"),
        (lambda path: patch(path, 244, "0.000001"), "the limit is 20,000 Hz"),
        (lambda path: patch(path, 256 + 4 * 216 + 8, "99999999"), "no whole data record"),
        (lambda path: interrupt(path, [*range(9), "99"]) or patch(path, 244, "5"), "starts before"),
    ],
)
def test_damage_is_refused_in_one_line_without_a_large_allocation(path, damage, cause):
    damage(path)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=rf"^\S*night\.edf: .*{cause}.*$"):
            read_recording(path)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_any_damaged_header_byte_gives_a_recording_or_a_refusal(path):
    sound, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for offset in [*range(168, 256), *range(640, 800), *range(1120, 1152)]:
        raw = bytearray(sound)
        raw[offset] = rng.choice(list(b"-09e. x\0\xff"))
        path.write_bytes(raw)
        try:
            assert read_recording(path).channels["ecg"].samples.size
        except InputError:
            refused += 1
    assert 0 < refused < 100


def test_the_header_s_rate_outranks_a_flag(path):
    recording = read_recording(path, fs=250)
    assert recording.channels["ecg"].fs == 100
    assert "250 Hz" in recording.warnings[0]


def test_reading_imports_nothing_heavy(path, tmp_path):
    (tmp_path / "log.csv").write_text("time,ecg\n0,1\n0.01,2\n0.02,1\n")
    script = (
        "import sys, apnea_tf; [apnea_tf.read_recording(path) for path in sys.argv[1:]];"
        "print({'pandas', 'scipy', 'wfdb', 'edfio'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, path, tmp_path / "log.csv"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("offset", "text"),
    [(8, "a\r\nb\n"), (90, "\n"), (0, "0" + 7 * "\0"), (0, "1"), (184, "512"), (184, "")],
)
def test_a_careless_header_is_read_as_the_sound_one(path, offset, text):
    patch(path, offset, text)
    recording = read_recording(path.rename(path.with_suffix(".rec")))
    assert_allclose(recording.channels["ecg"].samples, WAVE, atol=1e-4)
    assert len(recording.warnings) == (offset == 184)


def test_a_padded_header(path):
    patch(path, 184, "1536")
    path.write_bytes(path.read_bytes()[:1280] + bytes(256) + path.read_bytes()[1280:])
    assert_allclose(read_recording(path).channels["ecg"].samples, WAVE, atol=1e-4)


def test_a_simulated_night_says_so(path):
    assert read_recording(path).origin == "real"
    patch(path, 120, edf.SIMULATED_MARK, 30)
    assert read_recording(path).origin == "simulated"


@pytest.mark.parametrize("signals", [[edfio.EdfSignal(WAVE, 10, label="Flow")], []])
def test_annotations_count_from_the_first_sample(tmp_path, signals):
    marks = [(3.25, 12.5, "Hypopnée"), (40, None, "Lights off"), (40, 20, "Obstructive apnea")]
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=date(2024, 3, 9)),
        starttime=time(23, 15, 2, 500_000),
        annotations=[edfio.EdfAnnotation(*mark) for mark in marks],
    ).write(tmp_path / "marked.edf")
    read = read_edf_annotations(str(tmp_path / "marked.edf"))
    assert read.annotations == tuple(Annotation(at, lasts or 0, text) for at, lasts, text in marks)
    assert (read.start, read.therapy) == (datetime(2024, 3, 9, 23, 15, 2, 500_000), False)


def test_a_hidden_date_leaves_the_time_of_day(path):
    patch(path, 168, "01.01.85")
    recording = read_recording(path)
    assert (recording.start, recording.clock) == (None, time(23, 15, 2, 500_000))
