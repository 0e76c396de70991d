"""FIT, JSON, MATLAB, workbooks and archives; the formats that are refused; and damage to any."""

import gzip
import json
import struct
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import edfio
import numpy as np
import openpyxl
import pytest
from fitdecode.utils import compute_crc
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from apnea_tf import InputError, read_recording
from apnea_tf.readers import limits, source

NIGHT = datetime(2024, 11, 5, 22, 41, 7, tzinfo=UTC)
UNIX = NIGHT.timestamp()
MS = (900 + 70 * np.sin(np.arange(120) / 5) + 11 * (np.arange(120) % 3)).astype(int).tolist()
ENDS_S = (np.cumsum(MS) / 1000).tolist()
WAVE = (100 * np.sin(np.arange(600) / 7)).astype("<i2")


def assert_intervals(path, **options):
    recording = read_recording(path, **options)
    assert_allclose(recording.beat_times_s, [0, *ENDS_S], atol=1e-6)
    return recording


def fit_bytes(ends_s=ENDS_S, with_hrv=True):
    """A record (20) and an hrv message (78) for each beat, and an activity (34) at UTC+1."""

    def define(local, number, *fields):
        return struct.pack("<BBBHB", 0x40 | local, 0, 0, number, len(fields)) + b"".join(fields)

    start = int(UNIX) - 631_065_600
    body = define(0, 20, b"\xfd\x04\x86") + define(1, 78, b"\x00\x04\x84")
    for end_s, ms in zip(ends_s, MS, strict=True):
        body += struct.pack("<BI", 0, start + int(np.ceil(end_s)))
        body += struct.pack("<BHH", 1, ms, 0xFFFF) * with_hrv
    body += define(2, 34, b"\xfd\x04\x86", b"\x05\x04\x86")
    body += struct.pack("<BII", 2, start, start + 3600)
    content = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return content + struct.pack("<H", compute_crc(content))


def test_fit(tmp_path):
    (path := tmp_path / "night.fit").write_bytes(fit_bytes())
    start = assert_intervals(path).start
    assert (abs(start - NIGHT).total_seconds() < 1, start.hour) == (True, 23)
    path.write_bytes(fit_bytes([t + 300 * (t > 50) for t in ENDS_S]))
    assert read_recording(path).duration_s == pytest.approx(ENDS_S[-1] + 300, abs=1)
    path.write_bytes(fit_bytes()[:-400])
    assert "cut short" in read_recording(path).warnings[0]
    path.write_bytes(fit_bytes(with_hrv=False))
    with pytest.raises(InputError, match="without RR intervals"):
        read_recording(path)


def packets(key):
    seconds = np.ceil(ENDS_S)
    return [
        {"t": UNIX + second, "hr": 66, key: np.array(MS)[seconds == second].tolist()}
        for second in np.arange(1, seconds[-1] + 1)
    ]


def iso(seconds):
    return (NIGHT + timedelta(seconds=seconds)).isoformat()


JSON_LAYOUTS = {
    "a bare list": [MS],
    "seconds under a name": [{"user": "Ada Byron", "ibi": [ms / 1000 for ms in MS]}],
    "beside a shorter list": [{"data": {"heartRate": [66] * 40, "rrIntervals": MS}}],
    "nested": [{"exercises": [{"samples": {"rr": [{"value": ms} for ms in MS]}}]}],
    "durations": [{"rr": [{"duration": f"PT{ms / 1000}S"} for ms in MS]}],
    "columns": [{"timestamp": [*map(iso, ENDS_S)], "rr": MS}],
    "pairs": [[*zip(ENDS_S, MS, strict=True)]],
    "records": [[{"time": iso(t), "RR": ms} for t, ms in zip(ENDS_S, MS, strict=True)]],
    "pandas' columns": [{"time": dict(enumerate(ENDS_S)), "rr": dict(enumerate(MS))}],
    "under keys": [{f"-Nx{i}": {"rr": ms} for i, ms in enumerate(MS)}],
    "under times": [dict(zip(map(iso, ENDS_S), MS, strict=True))],
    "packets": [{"hr": packets("rrsMs")}],
    "lines of packets": [{"device": "H10"}, *packets("rr_intervals")],
}


@pytest.mark.parametrize("name", JSON_LAYOUTS)
def test_json(tmp_path, name):
    documents = JSON_LAYOUTS[name]
    indent = 1 if len(documents) == 1 else None
    (tmp_path / "night.json").write_text("\n".join(json.dumps(d, indent=indent) for d in documents))
    assert "Byron" not in repr(assert_intervals(tmp_path / "night.json"))


def test_json_with_a_comma_after_the_last_value(tmp_path):
    (tmp_path / "a.json").write_text('{"rr": [' + "".join(f"{ms},\n" for ms in MS) + "],}")
    assert not assert_intervals(tmp_path / "a.json").warnings


def test_json_lines_that_stop_mid_line(tmp_path):
    (tmp_path / "a.jsonl").write_text("".join(f'{{"rr": {ms}}}\n' for ms in MS) + '{"rr": 8')
    assert "Line 121 is cut off" in assert_intervals(tmp_path / "a.jsonl").warnings[0]


def test_json_packets_of_ecg(tmp_path):
    data = [
        {"ecg": {"Timestamp": 7000 + 8 * at, "Samples": WAVE[at : at + 20].tolist()}}
        for at in range(0, 600, 20)
    ]
    (tmp_path / "night.json").write_text(json.dumps({"data": data}))
    ecg = read_recording(tmp_path / "night.json").channels["ecg"]
    assert ecg.fs == 125
    assert_array_equal(ecg.samples, WAVE)


@pytest.mark.parametrize(
    ("variables", "version", "options"),
    [
        ({"val": WAVE[None]}, "4", {"fs": 125}),
        ({"x": WAVE[:, None], "Fs": 125}, "5", {}),
        ({"data": {"ecg": WAVE, "sampleRate": 125, "resp": -WAVE}}, "5", {}),
        ({"m": np.c_[np.arange(600) / 125, WAVE]}, "5", {}),
        ({"val": np.array([-WAVE, WAVE])}, "4", {"fs": 125, "channel": "2"}),
    ],
)
def test_matlab(tmp_path, variables, version, options):
    savemat(tmp_path / "night.mat", variables, format=version)
    ecg = read_recording(tmp_path / "night.mat", **options).channels["ecg"]
    assert ecg.fs == 125
    assert_array_equal(ecg.samples, WAVE)


def test_matlab_with_two_signals_or_no_rate_names_the_flag(tmp_path):
    for variables, flag in [({"a": WAVE, "b": -WAVE}, "--channel"), ({"a": WAVE}, "--fs")]:
        savemat(tmp_path / "night.mat", variables)
        with pytest.raises(InputError, match=flag):
            read_recording(tmp_path / "night.mat")


def write_workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Subject", "Ada Byron"])
    sheet = book.create_sheet("Ada Byron")
    rows = [
        [NIGHT.replace(tzinfo=None) + timedelta(seconds=t), ms]
        for t, ms in zip(ENDS_S, MS, strict=True)
    ]
    for row in [["Night of 5 November"], [], ["Time", "RR (ms)"], *rows, ["Total", sum(MS)]]:
        sheet.append(row)
    book.save(path)


def test_a_workbook(tmp_path):
    write_workbook(tmp_path / "night.xlsx")
    recording = assert_intervals(tmp_path / "night.xlsx")
    assert recording.start == NIGHT.replace(tzinfo=None)
    assert "Byron" not in repr(recording)


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


LIST = "\n".join(map(str, MS)).encode()
HEADER = b"r 1 125 600\nr.dat 16 1 16 0 0 0 0 ECG\n"


def edf_bytes():
    signal = edfio.EdfSignal.from_digital(WAVE, 100, label="ECG")
    return edfio.Edf([signal], annotations=[]).to_bytes()


def test_archives_of_one_recording(tmp_path):
    path = tmp_path / "night.zip"
    clutter = {"README.txt": b"hello", "__MACOSX/._a.txt": b"\0\5"}
    start = assert_intervals(zipped(path, **{"a/2024-11-05 22-41-07.txt": LIST}, **clutter)).start
    assert start == NIGHT.replace(tzinfo=None)
    assert_intervals(zipped(path, **{"a.fit.gz": gzip.compress(fit_bytes())}))
    for members in ({"../a.edf": edf_bytes()}, {"x/r.dat": WAVE.tobytes(), "x/r.hea": HEADER}):
        assert_array_equal(read_recording(zipped(path, **members)).channels["ecg"].samples, WAVE)
    with pytest.raises(InputError, match=r"of 2 files.*'a.txt', 'b.txt'"):
        read_recording(zipped(path, **{"a.txt": LIST, "b.txt": LIST}))
    with pytest.raises(InputError, match=r"^\S*night\.zip: is cut off inside its header"):
        read_recording(zipped(path, **{"a.edf": edf_bytes()[:300]}))


def test_limits_are_checked_before_the_rows_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_LARGE_BYTES", 1000)
    monkeypatch.setattr("apnea_tf.readers.text.rows.Rows.load", None)
    monkeypatch.setattr(limits, "MAX_DAYS", 4)
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(b"RR\n" + b"812\n900\n990\n" * 200_000))
    with pytest.raises(InputError, match=r"spans 6\.[23] days"):
        read_recording(path)
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 300)
    with pytest.raises(InputError, match="over the limit"):
        read_recording(zipped(tmp_path / "a.zip", **{"a.txt": LIST}))


def test_the_limits_of_matlab_and_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("apnea_tf.readers.nested._MAX_MATLAB_BYTES", 50_000)
    monkeypatch.setattr("apnea_tf.readers.fit._MAX_MESSAGES", 200)
    savemat(tmp_path / "a.mat", {"fs": 100, "data": {"ecg": np.zeros(9000)}}, do_compression=True)
    (tmp_path / "a.fit").write_bytes(fit_bytes())
    for name in ("a.mat", "a.fit"):
        with pytest.raises(InputError, match="over the limit"):
            read_recording(tmp_path / name)
    savemat(tmp_path / "a.mat", {"fs": 100, "data": {"ecg": WAVE}}, do_compression=True)
    assert read_recording(tmp_path / "a.mat").duration_s == 6


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b"ISHNE1.0", "ISHNE Holter file; convert it"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"MATLAB 7.3 MAT-file", "'-v7'"),
        (b"\xd0\xcf\x11\xe0", r"\.xlsx"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, head, words):
    (tmp_path / "night.ecg").write_bytes(head + WAVE.tobytes())
    with pytest.raises(InputError, match=words):
        read_recording(tmp_path / "night.ecg")


def sound_files(folder):
    write_workbook(folder / "a.xlsx")
    savemat(folder / "a.mat", {"ecg": WAVE, "fs": 100})
    table = "".join(f"{iso(t)};{ms};{ms % 9 + 90}\n" for t, ms in zip(ENDS_S, MS, strict=True))
    return {
        "a.edf": edf_bytes(),
        "r.hea": HEADER,
        "s.hea": b"s/3 1 125 1300\nr 600\n~ 100\nr 600\n",
        "r.qrs": np.array([1024 + 100] * 5 + [0], "<u2").tobytes(),
        "a.csv": f"Start: {iso(0)}\ntime;RR [ms];SpO2\n{table}".encode(),
        "a.txt": (
            "fs=100\n" + "".join(f"{i / 100} {v}\n" for i, v in enumerate(WAVE[:99]))
        ).encode(),
        "a.json": json.dumps(packets("rr")[:40]).encode(),
        "a.fit": fit_bytes(),
        "a.gz": gzip.compress(LIST),
        "a.zip": zipped(folder / "a.zip", **{"a.txt": LIST}).read_bytes(),
        "a.xlsx": (folder / "a.xlsx").read_bytes(),
        "a.mat": (folder / "a.mat").read_bytes(),
    }


def damaged(content, rng):
    content = bytearray(content)
    junk = [
        b"",
        b"0",
        b"-1",
        b"9" * 9,
        b"1e308",
        b"nan",
        b"\n",
        b" ",
        b".",
        b":",
        b"/",
        b"\xff",
        b"\0",
    ]
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(min(len(content), rng.choice([60, 800, 10**6])) + 1)
        new = junk[rng.integers(len(junk))] if rng.random() < 0.8 else rng.bytes(2)
        content[at : at + (len(new) if rng.random() < 0.7 else rng.choice([0, 5, 10**6]))] = new
    return bytes(content)


@pytest.mark.filterwarnings("error")
def test_nothing_but_a_refusal_escapes_from_a_damaged_file(tmp_path):
    files, rng = sound_files(tmp_path), np.random.default_rng(0)
    WAVE.tofile(tmp_path / "r.dat")
    for name, content in files.items():
        for _ in range(150 if name.endswith((".edf", ".hea")) else 25):
            (tmp_path / name).write_bytes(damaged(content, rng))
            with suppress(InputError):
                recording = read_recording(tmp_path / name, "beats" if ".qrs" in name else None)
                assert 0 <= recording.duration_s <= limits.MAX_DAYS * 86_400
        (tmp_path / name).write_bytes(content)
