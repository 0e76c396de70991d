"""Made-up signals in the layouts that devices and programs write."""

import gzip
import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose

from apnea_tf import InputError, read_recording
from apnea_tf.readers import limits
from apnea_tf.readers.text import devices

NIGHT = datetime(2024, 3, 19, 23, 59, 55)
UNIX = NIGHT.replace(tzinfo=UTC).timestamp()


def at(seconds, layout="%Y-%m-%dT%H:%M:%S.%f"):
    return (NIGHT + timedelta(seconds=round(seconds, 3))).strftime(layout).removesuffix("000")


def comma(text):
    return text.replace(".", ",")


# A layout is its lines above the table, and a row from (number, seconds, millivolts), at 250 Hz.
ECG_LAYOUTS = {
    "Polar Sensor Logger": (
        "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]",
        lambda i, t, v: (
            f"{at(i // 73 * 0.292)};{599616000 * 10**9 + i * 4000000};{i * 4.0};{v * 1000:.0f}"
        ),
    ),
    "Apple Watch": (
        'Name,Ada Byron\nDate of Birth,"Dec 10, 1985"\nRecorded Date,2024-03-19 23:59:55 +0100\n'
        'Symptoms,\nSoftware Version,1.90\nDevice,"Watch6,2"\nSample Rate,250 hertz\n\n\n'
        "Lead,Lead I\nUnit,µV\n",
        lambda i, t, v: f"{v * 1000:.3f}",
    ),
    "Apple Watch in German": (
        'Name,Ada Byron\nGeburtstag,"10.12.1985"\nSoftwareversion,1.90\nMessrate,"250,0 Hertz"\n\n'
        "Ableitung,Ableitung I\nEinheit,µV\n",
        lambda i, t, v: comma(f"{v * 1000:.3f}"),
    ),
    "Shimmer": (
        '"sep=\t"\nS_Timestamp_Unix_CAL\tS_ECG_EMG_Status1_CAL\tS_ECG_LA-RA_24BIT_CAL\t'
        "S_ECG_LL-RA_24BIT_CAL\t\nms\tno_units\tmV\tmV\t",
        lambda i, t, v: f"{(UNIX + t) * 1000:.14E}\t128.0\t{-v:.3f}\t{v:.3f}\t",
    ),
    "Shimmer, four rows of headings": (
        "Shimmer,Shimmer\nTimestamp,ECG LL-RA\nCAL,CAL\nmSecs,mVolts",
        lambda i, t, v: f"{5012.5 + t * 1000},{v:.3f}",
    ),
    "OpenSignals": (
        "# OpenSignals Text File Format\n# "
        + json.dumps(
            {
                "00:07": {
                    "sensor": ["EDA", "ECG"],
                    "label": ["A1", "A2"],
                    "sampling rate": 250,
                    "column": ["nSeq", "I1", "A1", "A2"],
                }
            }
        )
        + "\n# EndOfHeader",
        lambda i, t, v: f"{i % 16}\t0\t{i % 7}\t{v:.3f}\t",
    ),
    "AcqKnowledge": (
        "Ada Byron.acq\n4 msec/sample\n2 channels\nEDA100C\nmicrosiemens\nECG (.5 - 35 Hz)\nVolts\n"
        "min\tCH1\tCH2\t\n\t3000\t3000\t",
        lambda i, t, v: f"{t / 60:.6g}\t{i % 7}\t{v / 1000:.6f}\t",
    ),
    "AcqKnowledge without time": (
        "a.acq\n4 msec/sample\n2 channels\nRSP100C\nVolts\nECG100C\nmV\nCH1,CH2,\n3000,3000,",
        lambda i, t, v: f"{i % 7},{v:.3f},",
    ),
    "LabChart": (
        "Interval=\t0.004 s\nExcelDateTime=\t4.5370e+04\t19/03/2024 23:59:55\n"
        "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tPulse\tECG\n"
        "Range=\t2.000 V\t2.000 V",
        lambda i, t, v: f"{t:.3f}\t{i % 7}\t{v / 1000:.6f}" + "\t#* lights off" * (i == 40),
    ),
    "rdsamp -c -v -p": (
        "'Elapsed time','MLII','V5'\n'hh:mm:ss.mmm','mV','mV'",
        lambda i, t, v: f"'0:{t:06.3f}',{v:.3f},0.1",
    ),
    "rdsamp -v -p": (
        "   Elapsed time\t   MLII\t     V5\n      (seconds)\t   (mV)\t   (mV)",
        lambda i, t, v: f"{t:15.3f}\t{v:7.3f}\t{0.1:7.3f}",
    ),
    "rdsamp with dates": (
        "'Time and date','II'\n'hh:mm:ss.mmm dd/mm/yyyy','mV'",
        lambda i, t, v: f"'[{at(t, '%H:%M:%S.%f')} {at(t, '%d/%m/%Y')}]',{v:.3f}",
    ),
    "rdsamp with sample numbers": (
        "'sample interval','ECG'\n'0.004 sec','mV'",
        lambda i, t, v: f"{i},{v:.3f}",
    ),
    "pandas with an index": (",time,ECG", lambda i, t, v: f"{i},{t},{v:.3f}"),
    "pandas with a timedelta": (",ECG", lambda i, t, v: f"0 days 00:00:{t:09.6f},{v:.3f}"),
    "pandas series": ("# fs=250\n,0", lambda i, t, v: f"{i},{v:.3f}"),
    "R with row names": ('"t" "ekg"', lambda i, t, v: f'"{i + 1}" {t} {v:.3f}'),
    "numpy.savetxt": ("# time ecg", lambda i, t, v: f"{t:.18e} {v:.18e}"),
    "MATLAB timetable": ("Time,Var1", lambda i, t, v: f"{at(t, '%d-%b-%Y %H:%M:%S.%f')},{v:.3f}"),
    "Movesense": ("timestamp,sample", lambda i, t, v: f"{81234 + i // 16 * 64},{v:.3f}"),
    "Zephyr": ("Time,EcgWaveform", lambda i, t, v: f"{at(t, '%d/%m/%Y %H:%M:%S.%f')},{v:.3f}"),
    "Arduino millis": ("Starting...\nAD8232 ready", lambda i, t, v: f"{1200 + 4 * i},{v:.3f},0,0"),
    "Arduino micros overflowing": (
        "micros,value",
        lambda i, t, v: f"{(2**32 - 5_000_000 + 4000 * i) % 2**32},{v:.3f}",
    ),
    "Arduino serial monitor": (
        "",
        lambda i, t, v: f"{at(i // 8 * 0.032, '%H:%M:%S.%f')} -> {v:.3f}",
    ),
    "Arduino plotter": ("Sampling at 250 Hz", lambda i, t, v: f"Raw:{i % 7},ECG:{v:.3f}"),
    "date and time apart": (
        "Datum;Uhrzeit;EKG (mV)",
        lambda i, t, v: f"{at(t, '%d.%m.%Y')};" + comma(f"{at(t, '%H:%M:%S.%f')};{v:.3f}"),
    ),
    "twelve-hour clock": (
        "time\tecg",
        lambda i, t, v: f"{at(t, '%m/%d/%Y %I:%M:%S.%f')} {at(t, '%p')}\t{v:.3f}",
    ),
    "a spreadsheet's mm:ss.f": ("time,ecg", lambda i, t, v: f"{at(t, '%M:%S.%f')[:7]},{v:.3f}"),
    "whole seconds": ("unix,ecg", lambda i, t, v: f"{int(UNIX + t + 0.3)},{v:.3f}"),
    "a stamp on each packet's first row": (
        "time [s],ecg",
        lambda i, t, v: f"{t if i % 25 == 0 else ''},{v:.3f}",
    ),
    "settings with several rates": (
        "Notch frequency: 50 Hz\nLow pass: 40 Hz\nACC sample rate: 25 Hz\nSampling_Rate_Hz = 250",
        lambda i, t, v: f"{v:.3f}",
    ),
    "a name above two columns": ("Patient,Ada Byron", lambda i, t, v: f"{t},{v:.3f}"),
    "a name in the title": (
        "Sample rate (kHz): 0.25\nECG of Ada Byron",
        lambda i, t, v: f"{v:.3f}",
    ),
    "Hexoskin": ("time [s/250],ECG_I [mV]", lambda i, t, v: f"{int(UNIX) * 250 + i},{v:.3f}"),
    "a spreadsheet's days": ("time,ecg", lambda i, t, v: f"{45370.9 + t / 86400:.11f},{v:.3f}"),
    "logging's comma": ("time,ecg", lambda i, t, v: f"{at(t, '%H:%M:%S,%f')},{v:.3f}"),
    "the rate in a heading": ("ECG (250 Hz)", lambda i, t, v: f"{v:.3f}"),
}


@pytest.fixture
def ecg(make_ecg):
    return np.round(make_ecg(np.arange(3000) / 250), 3)


@pytest.fixture
def ecg_lines(ecg):
    def lines(name):
        above, row = ECG_LAYOUTS[name]
        return [above, *(row(i, i / 250, value) for i, value in enumerate(ecg))]

    return lines


@pytest.mark.parametrize("name", ECG_LAYOUTS)
def test_ecg_layouts(read_lines, ecg_lines, ecg, name):
    recording = read_lines(ecg_lines(name))
    assert recording.channels["ecg"].fs == 250
    assert_allclose(recording.channels["ecg"].samples, ecg, atol=1e-5)
    assert all("has no unit" in warning for warning in recording.warnings)
    assert "Byron" not in repr(recording)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("Polar Sensor Logger", NIGHT),
        ("Apple Watch", NIGHT.replace(tzinfo=timezone(timedelta(hours=1)))),
        ("Apple Watch in German", None),
        ("Shimmer", NIGHT.replace(tzinfo=UTC)),
        ("date and time apart", NIGHT),
        ("twelve-hour clock", NIGHT),
        ("Arduino serial monitor", None),
    ],
)
def test_start_times(read_lines, ecg_lines, name, start):
    assert read_lines(ecg_lines(name)).start == start


# A row is made from (number, the time at which the interval ends, the interval in ms).
RR_LAYOUTS = {
    "Elite HRV": ("", lambda i, t, ms: ms),
    "seconds": ("", lambda i, t, ms: ms / 1000),
    "under a setting that is mostly figures": ("T0=1735772400", lambda i, t, ms: ms),
    "seconds with commas": ("", lambda i, t, ms: comma(str(ms / 1000))),
    "with a unit in each cell": ("", lambda i, t, ms: f"{ms} ms"),
    "thousands with commas": ("RR", lambda i, t, ms: f'"{ms:,}"'),
    "full-width digits": ("", lambda i, t, ms: "".join(chr(ord(c) + 0xFEE0) for c in str(ms))),
    "thousands with points": ("RR", lambda i, t, ms: f"{ms:,}".replace(",", ".")),
    "Polar Sensor Logger": (
        "Phone timestamp;RR-interval [ms]",
        lambda i, t, ms: f"{at(np.ceil(t))};{ms}",
    ),
    "HRV Logger": (
        "timestamp, rr, since_start",
        lambda i, t, ms: f"{(UNIX + t) * 1000:.0f}, {ms}, {t * 1000:.0f}",
    ),
    "HRV Logger with dates": (
        "date, rr, since start",
        lambda i, t, ms: f"{at(t)[:19]} +0000, {ms}, {t * 1000:.0f}",
    ),
    "Kubios, two columns": ("", lambda i, t, ms: f"{t:.3f}\t{ms / 1000}"),
    "stamps at the start of each interval": ("", lambda i, t, ms: f"{t - ms / 1000:.3f} {ms}"),
    "Empatica": ("1710892795.000000, IBI", lambda i, t, ms: f"{t:.3f},{ms / 1000}"),
    "numbered, with beat types": ("No;RR (ms);Type", lambda i, t, ms: f"{i + 1};{ms};N"),
    "numbered, without headings": ("", lambda i, t, ms: f"{i},{ms}"),
    "beside heart rate": ("time,HR,IBI", lambda i, t, ms: f"{at(t)},{60000 // ms},{ms}"),
    "Hexoskin": ("time [s],RR_interval [s/256](/api/)", lambda i, t, ms: f"{t:.3f},{ms * 0.256}"),
    "Garmin's name": ("unixTimestampInMs,bbi", lambda i, t, ms: f"{(UNIX + t) * 1000:.0f},{ms}"),
    "called HRV": ("time,hr,hrv", lambda i, t, ms: f"{at(t)},{60000 // ms},{ms}"),
    "called a time": ("Date,RR time (ms)", lambda i, t, ms: f"{at(t)},{ms}"),
    "a database's arrays": ("time,rr", lambda i, t, ms: f"{at(t)},{{{ms}}}"),
    "Python's dicts": ("", lambda i, t, ms: {"time": at(t), "worn": True, "rr": [ms]}),
    "under a title": ("Heart rate variability of Ada Byron\n2024\nRR", lambda i, t, ms: ms),
}


@pytest.mark.parametrize("name", RR_LAYOUTS)
def test_interval_layouts(read_lines, make_intervals, name):
    above, row = RR_LAYOUTS[name]
    intervals = make_intervals(400)
    ends_s = np.cumsum(intervals) / 1000
    recording = read_lines(above, map(row, range(400), ends_s, intervals.tolist()))
    assert_allclose(recording.beat_times_s, [0, *ends_s], atol=1e-6)
    assert len(recording.warnings) == (name == "Empatica")  # Its pulse is optical.


@pytest.mark.parametrize(("above", "fs"), [("ACME RING\nfs=0.25", None), ("ACME RING", 0.25)])
def test_a_declared_layout_has_its_file_s_rate_or_its_own(read_lines, monkeypatch, above, fs):
    ring = devices.Device("Acme ring", "^ACME RING", columns=["SpO2", "Pulse"], fs=fs)
    monkeypatch.setattr(devices, "DEVICES", (ring,))
    recording = read_lines(above, (f"{94 + i % 5},{60 + i % 7}" for i in range(300)))
    assert recording.duration_s == 1200


@pytest.mark.parametrize("joined", [", ".join, " ".join, lambda v: f"[{','.join(v)}]"])
def test_a_list_on_one_line(read_lines, make_intervals, joined):
    intervals = make_intervals(300)
    recording = read_lines(joined(list(map(str, intervals))), end="")
    assert_allclose(np.diff(recording.beat_times_s), intervals / 1000)


@pytest.mark.parametrize("joined", [" ".join, ",".join, lambda v: f'"[{", ".join(v)}]"'])
def test_a_strap_s_packets_of_none_one_or_two_intervals(read_lines, make_intervals, joined):
    intervals = make_intervals(400)
    seconds = np.ceil(np.cumsum(intervals) / 1000)
    rows = (
        f"{at(second)},63,{joined(list(map(str, intervals[seconds == second])))}"
        for second in range(1, int(seconds[-1]) + 1)
    )
    assert_allclose(np.diff(read_lines("time,hr,rr", rows).beat_times_s), intervals / 1000)


@pytest.mark.parametrize(
    ("above", "row", "options"),
    [
        ("", lambda t: f"{t:.3f}", {}),
        ("", lambda t: comma(f"{t:.3f}"), {}),
        ("beat,R peak time (ms),amplitude", lambda t: f"N,{t * 1000:.0f},{t % 1:.2f}", {}),
        ("", lambda t: f"{t * 1000:.0f}", {"kind": "beats", "fs": 1000}),
        ("", lambda t: f"{t // 60:5.0f}:{t % 60:06.3f} {t * 1000:8.0f}     N    0    0    0", {}),
    ],
)
def test_beat_times_keep_their_origin(read_lines, make_intervals, above, row, options):
    beats_s = 20 + np.cumsum(make_intervals(200)) / 1000
    assert_allclose(read_lines(above, map(row, beats_s), **options).beat_times_s, beats_s)


def test_beat_times_as_unix_time_start_at_the_first(read_lines, make_intervals):
    beats_s = np.cumsum([0, *make_intervals(200)]) / 1000
    recording = read_lines(f"{UNIX + t:.3f}" for t in beats_s)
    assert_allclose(recording.beat_times_s, beats_s, atol=1e-5)
    assert recording.start == NIGHT.replace(tzinfo=UTC)


def test_openbci_needs_its_channel_named(read_lines, refusal, ecg):
    lines = [
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz",
        "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp",
        *(f"{i % 256}, {i % 9}.5, {v}, 0.1, {UNIX + i // 120 * 0.48}" for i, v in enumerate(ecg)),
    ]
    assert "--channel" in refusal(lines)
    for channel in ("exg channel 1", "3"):
        assert_allclose(read_lines(lines, channel=channel).channels["ecg"].samples, ecg, atol=1e-6)


def test_spo2_and_breathing_come_along(read_lines, ecg):
    rows = [
        f"{i / 250},{97 - i // 250 if i % 250 == 0 else ''},{i % 9},{v}" for i, v in enumerate(ecg)
    ]
    channels = read_lines("Time,SpO2 (%),Thorax,ECG", rows).channels
    assert_allclose(channels["spo2"].samples, 97 - np.arange(3000) // 250)
    assert_allclose(channels["resp_c"].samples, np.arange(3000) % 9)
    assert set(read_lines("Time,SpO2 (%),Thorax,ECG", rows, wanted=["spo2"]).channels) == {
        "ecg",
        "spo2",
    }


def test_spo2_beside_intervals(read_lines):
    recording = read_lines("RR,SpO2", ["2000,97"] * 5, ["2000,88"] * 5)
    assert_allclose(recording.channels["spo2"].samples[2:], [97] * 10 + [88] * 9)


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("ECG [µV]", "cp1252"), ("ECG [µV]", "cp850"), ("ECG [μV]", "cp932"), ("ЭКГ [uV]", "cp1251")],
)
def test_code_pages(read_lines, heading, encoding):
    title = "Запись электрокардиограммы за ночь" if encoding == "cp1251" else ""
    rows = (f"{i / 100};{i % 3};{i * 7 % 11}00" for i in range(100))
    recording = read_lines(title, f"t;aux;{heading}", rows, encoding=encoding)
    assert_allclose(recording.channels["ecg"].samples[:3], [0, 0.7, 0.3], rtol=1e-6)


def test_gzip(tmp_path, monkeypatch):
    path = tmp_path / "rr.txt.gz"
    path.write_bytes(gzip.compress(b"RR\n" + b"800\n900\n" * 1000))
    assert read_recording(path).duration_s == pytest.approx(1700)
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read_recording(path)
