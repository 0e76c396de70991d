"""The library builds with CMake and Arduino's builder, and its examples score simulated boards.

`arduino/` holds a small core and a stand-in for ArduinoBLE, for both the builder and the host.
"""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from bumble.profiles.heart_rate_service import HeartRateService

from apnea_tf import Channel, InputError, Recording, score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.device_library import write_library
from apnea_tf.scoring.bundle import load_bundle
from apnea_tf.signals.beats import beat_times

ARDUINO = Path(__file__).parent / "arduino"
CORE = ARDUINO / "hardware" / "test" / "m4" / "cores" / "simulated"
DEBIAN = Path("/usr/share/arduino/hardware")
MINUTES = 70


def needs(*tools):
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def check(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def library(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("libraries") / "device"
    done = cli("device-library", "--out", folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def night():
    return simulate_night(1, MINUTES)


@pytest.fixture(scope="module")
def play(library, tmp_path_factory):
    """Run a sketch on the host, linked with the library as a CMake project would."""
    project = tmp_path_factory.mktemp("project")
    lines = [
        "cmake_minimum_required(VERSION 3.16)",
        "project(sketches C CXX)",
        "add_compile_options(-O1 -Wall -Wextra -Werror -fsanitize=undefined -fno-sanitize-recover)",
        "add_link_options(-fsanitize=undefined)",
        f'add_subdirectory("{library}" apnea)',
        f'include_directories("{CORE}" "{ARDUINO}/libraries/ArduinoBLE")',
    ]
    sketches = {path.stem: path.read_text() for path in library.glob("examples/*/*.ino")}
    sketches["Belts"] = sketches["EcgBoard"].replace("BELTS = false", "BELTS = true")
    for name, text in sketches.items():
        (project / f"{name}.cpp").write_text(f"#include <Arduino.h>\n{text}")
        lines.append(f'add_executable({name} {name}.cpp "{CORE}/main.cpp")')
        lines.append(f"target_link_libraries({name} apnea::apnea)")
    (project / "CMakeLists.txt").write_text("\n".join(lines))
    check("cmake", "-S", project, "-B", project / "build")
    check("cmake", "--build", project / "build")
    options = {"capture_output": True, "text": True, "check": True}
    return lambda name, lines: subprocess.run(
        project / "build" / name, input="\n".join(lines), **options
    )


def pins(night, lead_off=range(0)):
    """The night as a 10-bit converter sees it, a line each 10 ms."""
    times_s = np.arange(6000 * MINUTES) / 100
    channels = [night.channels[name] for name in ("ecg", "resp_a", "resp_c")]
    columns = [np.interp(times_s, np.arange(len(c.samples)) / c.fs, c.samples) for c in channels]
    counts = [np.rint(512 + 400 * column / np.abs(column).max()).astype(int) for column in columns]
    rows = enumerate(zip(*counts, strict=True))
    return counts, [f"{10 * i} {a} {b} {c} {int(i // 6000 in lead_off)}" for i, (a, b, c) in rows]


@pytest.fixture
def reported(cli, tmp_path):
    """The JSON that `report` makes of what a sketch printed. It must write a page too."""

    def report(run):
        (tmp_path / "board.txt").write_text(f"Connected to /dev/ttyACM0\r\n{run.stdout}")
        done = cli("report", tmp_path / "board.txt", "--out", tmp_path)
        assert done.returncode == 0, done.stderr
        assert "Night report" in (tmp_path / "board-night.html").read_text()
        return json.loads((tmp_path / "board-night.json").read_text())

    return report


def assert_like(night, expected, unusable, first=0):
    minutes = night["minutes"]
    assert len(minutes) >= MINUTES - 1 and night["model"]["name"] == "any_sensor"
    assert [i for i, minute in enumerate(minutes) if minute["label"] == "?"] == unusable
    ours = np.array([minute["probability"] for minute in minutes[first:]], float)
    theirs = expected.probabilities[first : len(minutes)]
    assert np.ptp(theirs) > 0.5 and np.abs(ours - theirs).mean() < 0.04
    ahi = night["summary"]["estimated_ahi"]["value"]
    assert ahi == pytest.approx(expected.summary.estimated_ahi.value, rel=0.15)


@needs("cmake", "c++")
def test_the_ecg_example_scores_as_the_desktop_does_and_minds_the_lead_off_pins(
    play, reported, night
):
    (ecg, *_), lines = pins(night, lead_off=range(2, 4))
    ecg = np.where(np.isin(np.arange(len(ecg)) // 6000, [2, 3]), np.nan, ecg).astype(np.float32)
    expected = score(Recording("night", night.duration_s, {"ecg": Channel(ecg, 100)}))
    assert_like(reported(play("EcgBoard", lines)), expected, unusable=[2, 3], first=4)


@needs("cmake", "c++")
def test_the_ecg_example_scores_from_its_belts_while_a_lead_is_off(play, reported, night):
    (_, *belts), lines = pins(night, lead_off=range(MINUTES))
    channels = {
        n: Channel(b.astype(np.float32), 100)
        for n, b in zip(("resp_a", "resp_c"), belts, strict=True)
    }
    assert_like(
        reported(play("Belts", lines)), score(Recording("night", night.duration_s, channels)), []
    )


@needs("cmake", "c++")
def test_the_strap_example_keeps_its_minutes_in_place_through_dropouts(play, reported, night):
    def packet(intervals_s, contact=True):
        return bytes(HeartRateService.HeartRateMeasurement(60, contact, 7, list(intervals_s))).hex()

    beats_s = np.round(1024 * beat_times(night)) / 1024
    intervals_s, second = np.diff(beats_s, prepend=0), np.ceil(beats_s)
    script = [packet(intervals_s[second == s]) for s in range(60 * MINUTES)]
    script[60:120], script[180:300] = [packet([1.0], contact=False)] * 60, ["gone"] * 120
    script[330], script[400] = "103c00", packet([60.0])
    printed = play("HeartRateStrap", [f"{1000 * s} {item}" for s, item in enumerate(script)])
    expected = score(Recording("night", night.duration_s, beat_times_s=beats_s))
    assert_like(reported(printed), expected, unusable=[1, 3, 4], first=15)


@needs("cmake", "c++")
def test_the_oximeter_example_counts_events_and_blinks_its_result(play, reported):
    night = simulate_night(3, MINUTES, wanted={"spo2"})
    percent = night.channels["spo2"].samples[: 60 * MINUTES] + np.arange(60 * MINUTES) % 3 / 10
    percent[1800:1920] = percent[-20:] = np.nan
    tenths = [0x07FF if np.isnan(value) else 0xF000 | round(10 * value) for value in percent]
    script = [struct.pack("<BHH", 0, value, 60).hex() for value in tenths]
    script[1800:1920] = ["gone"] * 120
    run = play("Oximeter", [f"{1000 * s} {item}" for s, item in enumerate(script)])
    ours, expected = (
        reported(run),
        score(Recording("", len(percent), {"spo2": Channel(percent, 1)})),
    )
    assert_like(ours, expected, unusable=[30, 31], first=32)
    assert len(ours["events"]) == pytest.approx(len(expected.events), abs=1)
    assert ours["summary"]["oximetry"]["lowest_percent"] == expected.summary.oximetry.lowest_percent

    lit_s = np.array(run.stderr.split(), float) / 1000
    assert not np.any((lit_s > 1930) & (lit_s < len(percent) - 20))  # It is dark while one sleeps.
    blinks = np.sum((lit_s >= len(percent) - 10) & (lit_s < len(percent) - 10 + 4.096))
    assert blinks == 1 + np.digitize(ours["summary"]["estimated_ahi"]["value"], [5, 15, 30]) > 1


@needs("cmake", "c++")
@pytest.mark.parametrize(("worn", "kept"), [(270, 390), (200, 560)])
def test_a_board_left_on_by_day_keeps_its_result_after_a_whole_night(play, reported, worn, kept):
    """After a shorter time the sensor may have slipped, so there is no result."""
    percent = simulate_night(3, worn, wanted={"spo2"}).channels["spo2"].samples[: 60 * worn]
    script = [struct.pack("<BHH", 0, round(value), 60).hex() for value in percent]
    script += ["gone"] * 60 * (560 - worn)
    run = play("Oximeter", [f"{1000 * s} {item}" for s, item in enumerate(script)])
    night, lit_s = reported(run), np.array(run.stderr.split(), float) / 1000
    assert len(night["minutes"]) == pytest.approx(kept, abs=1)
    flickers = np.sum(lit_s > len(script) - 8) > 10
    assert flickers == (night["summary"]["reading"] is None) == (worn < 240)


@needs("c++")
@pytest.mark.parametrize("sketch", ["EcgBoard", "SerialSource"])
@pytest.mark.parametrize(
    ("board", "taken"),
    [
        (["CONFIG_IDF_TARGET_ESP32"], [1, 3]),  # its serial port
        (["ARDUINO_NRF52_ADAFRUIT"], [3, 6, 8]),  # the nRF52832's A1 and serial port
        (["ARDUINO_NRF52_ADAFRUIT", "USE_TINYUSB"], [3, 4]),  # the nRF52840's LEDs
    ],
)
def test_the_ecg_examples_compile_and_keep_off_pins_that_are_taken(library, sketch, board, taken):
    text = (library / "examples" / sketch / f"{sketch}.ino").read_text()
    for pin in taken:
        text += f'static_assert(LEAD_OFF_PLUS_PIN != {pin} && LEAD_OFF_MINUS_PIN != {pin}, "");'
    folders = library / "src", CORE, ARDUINO / "libraries/Adafruit_TinyUSB"
    command = ["c++", "-fsyntax-only", *(f"-D{name}" for name in board)]
    command += [f"-I{folder}" for folder in folders]
    check(*command, "-include", "Arduino.h", "-x", "c++", "-", input=text)


@needs("cmake", "c++")
def test_the_serial_example_feeds_stream_by_the_command_that_it_gives(play, night, library, cli):
    sketch = (library / "examples" / "SerialSource" / "SerialSource.ino").read_text()
    options = sketch[sketch.index("--fs") : sketch.index("--log")].split()
    sent = play("SerialSource", pins(night, lead_off=[1])[1][:33_000]).stdout.splitlines()
    del sent[18_000:24_000]
    done = cli("stream", *options, input="\n".join(sent))
    labels = [json.loads(line)["label"] for line in done.stdout.splitlines()]
    assert [label == "?" for label in labels] == [False, True, False, True, False]
    assert "6000 of " in done.stderr


@needs("c++")
@pytest.mark.parametrize(
    ("model", "inputs", "sketch"),
    [
        ("any_sensor", ["beats"], "EcgBoard"),
        ("any_sensor", ["spo2"], "HeartRateStrap"),
        ("any_sensor", ["ecg"], "Oximeter"),
        ("beat_tcn_resp", None, "EcgBoard"),
        ("beat_tcn_spo2", None, "HeartRateStrap"),
    ],
)
def test_an_example_that_could_score_nothing_does_not_compile(model, inputs, sketch, tmp_path):
    write_library(load_bundle(model), tmp_path, inputs)
    folders = [f"-I{path}" for path in (tmp_path / "src", CORE, ARDUINO / "libraries/ArduinoBLE")]
    command = ["c++", "-fsyntax-only", *folders, "-include", "Arduino.h", "-x", "c++"]
    with pytest.raises(AssertionError, match="--model or --inputs cannot score"):
        check(*command, tmp_path / "examples" / sketch / f"{sketch}.ino")


@needs("c++")
def test_the_oximeter_example_compiles_in_a_library_for_spo2_alone(tmp_path):
    write_library(load_bundle("any_sensor"), tmp_path, ["spo2"])
    folders = [f"-I{path}" for path in (tmp_path / "src", CORE, ARDUINO / "libraries/ArduinoBLE")]
    check(
        "c++", "-fsyntax-only", *folders, "-x", "c++", tmp_path / "examples/Oximeter/Oximeter.ino"
    )


def arduino_builder(library, sketch, board, folder):
    places = ["-hardware", ARDUINO / "hardware", "-hardware", DEBIAN, "-tools", folder]
    places += ["-hardware", "/usr/share/arduino-builder", "-build-path", folder]
    places += ["-libraries", library.parent, "-libraries", ARDUINO / "libraries"]
    return (
        "arduino-builder",
        *places,
        "-fqbn",
        board,
        library / "examples" / sketch / f"{sketch}.ino",
    )


@needs("arduino-builder", "arm-none-eabi-g++")
@pytest.mark.parametrize("sketch", ["EcgBoard", "HeartRateStrap", "Oximeter"])
def test_arduinos_builder_links_the_examples_for_a_cortex_m4(library, sketch, tmp_path):
    check(*arduino_builder(library, sketch, "test:m4:m4", tmp_path))
    assert " T apnea_init" in check("arm-none-eabi-nm", tmp_path / "sketch.elf")


@needs("arduino-builder", "avr-g++")
def test_an_uno_is_told_why_it_cannot_score_but_can_send_samples(library, tmp_path):
    command = arduino_builder(library, "EcgBoard", "arduino:avr:uno", tmp_path)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    errors = [line for line in done.stderr.splitlines() if "error" in line]
    assert done.returncode and "needs a 32-bit processor" in errors[0]
    builder, *options = arduino_builder(library, "SerialSource", "arduino:avr:uno", tmp_path)
    # Debian 12's core uses a macro that its own compiler's float.h leaves out.
    check(builder, "-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__", *options)


@needs("cmake", "arm-none-eabi-gcc")
def test_cmake_builds_the_library_alone_for_a_cortex_m0(library, tmp_path):
    settings = "SYSTEM_NAME=Generic", "C_COMPILER=arm-none-eabi-gcc"
    settings += (
        "TRY_COMPILE_TARGET_TYPE=STATIC_LIBRARY",
        "C_FLAGS=-mcpu=cortex-m0plus -Wall -Werror",
    )
    check("cmake", "-S", library, "-B", tmp_path, *(f"-DCMAKE_{text}" for text in settings))
    check("cmake", "--build", tmp_path)
    assert " T apnea_strap_packet" in check("arm-none-eabi-nm", tmp_path / "libapnea.a")


def test_platformios_manifest_names_headers_that_are_there(library):
    manifest = json.loads((library / "library.json").read_text())
    assert all((library / "src" / name).is_file() for name in manifest["headers"])
    assert f"version={manifest['version']}\n" in (library / "library.properties").read_text()
    assert manifest["version"][0].isdigit()


def test_writing_again_renews_the_library_and_keeps_the_users_files(library, tmp_path):
    folder = shutil.copytree(library, tmp_path / "device")
    shutil.copy(folder / "src/apnea_model.c", folder / "src/apnea_stale.c")
    (folder / "src/apnea_glue.c").write_text("/* mine */")
    write_library(load_bundle("beat_tcn"), folder)
    assert (folder / "src/apnea_glue.c").exists() and not (folder / "src/apnea_stale.c").exists()
    assert "`beat_tcn`" in (folder / "README.md").read_text()


def test_another_projects_folder_is_left_alone(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(InputError, match="something other than this library"):
        write_library(load_bundle("beat_tcn"), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
