import json
import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from apnea_tf import score
from apnea_tf.cli import app
from apnea_tf.datasets.render import render_ecg
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.cortex_m.build import build_image
from apnea_tf.edge.cortex_m.inputs import read_input
from apnea_tf.errors import InputError
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle

ROOT = Path(__file__).parents[3]
SHIPPED = ROOT / "apnea_tf" / "pretrained"


def figure(name, report):
    return int(re.search(rf"^{name} +([\d,]+)", report, re.MULTILINE)[1].replace(",", ""))


def test_samples_in_minutes_and_costs_out(toolchain, bundle, cli, tmp_path, monkeypatch):
    samples = render_ecg(np.arange(0.5, 200, 0.9), 200)
    samples[6000:12000] = np.nan
    np.savetxt(tmp_path / "my ecg.txt", samples, fmt="%.3f")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = cli("firmware", tmp_path / "my ecg.txt", "--model", bundle.folder)
    assert done.returncode == 0, done.stderr
    first, second, third = map(json.loads, done.stdout.splitlines())
    assert second == {"start_s": 60, "probability": None, "label": "?", "reason": "no signal"}
    assert (first["start_s"], third["start_s"]) == (0, 120)
    assert 0 < third["probability"] < 1
    assert figure("instructions", done.stderr) > 6000 * 20  # the filter alone takes more
    assert 100 < int(re.search(r"(\d+) peak stack", done.stderr)[1]) < 2000
    assert not re.search(r"\| +(tensorflow|keras)$", done.stderr, re.MULTILINE)


def test_the_shipped_model_fits_the_chip_and_agrees_with_score(toolchain, real_data):
    path = real_data / "apnea-ecg-excerpts" / "a01_3600s.edf"
    done = CliRunner().invoke(app, ["firmware", str(path)], catch_exceptions=False)
    labels = [json.loads(line)["label"] for line in done.stdout.splitlines()]
    expected = [minute.label for minute in score(path).minutes]
    assert sum(a != b for a, b in zip(labels, expected, strict=True)) == 0
    assert figure("flash", done.stderr) <= 40_000
    assert figure("RAM", done.stderr) <= 10_000
    assert figure("instructions", done.stderr) <= 1_200_000


def test_the_recorded_footprints_are_of_the_shipped_models():
    results = json.loads((ROOT / "benchmarks" / "results" / "firmware.json").read_bytes())
    measured = {(each["model"], each["sha256"]) for each in results.values() if "model" in each}
    shipped = {(name, digest) for name, digest in measured if (SHIPPED / name).is_dir()}
    assert DEFAULT_BUNDLE in dict(shipped)
    now = {(name, load_bundle(name).manifest.sha256[:16]) for name, _ in shipped}
    assert shipped == now, "run python -m benchmarks.firmware"


def test_missing_tools_are_named(bundle, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    packages = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
    with pytest.raises(InputError, match=f"apt-get install {packages}$"):
        build_image(bundle, tmp_path)


@pytest.mark.parametrize("line", ["0", "0.8", "812", "nan", "-1.5e-3"])
@pytest.mark.parametrize("header", ["", "ecg\n"])
def test_a_list_without_a_rate_is_samples_at_100_hz(header, line, tmp_path):
    (tmp_path / "list.txt").write_text(header + f"{line}\n" * 6000)
    ecg = read_input(tmp_path / "list.txt").channels["ecg"]
    assert ecg.fs == 100
    np.testing.assert_array_equal(ecg.samples, np.full(6000, float(line), np.float32))


def test_intervals_need_their_kind(tmp_path):
    (tmp_path / "rr.txt").write_text("800\n810\n" * 50)
    with pytest.raises(InputError, match=r"rr\.txt: under a minute.*--kind"):
        read_input(tmp_path / "rr.txt")
    assert read_input(tmp_path / "rr.txt", "rr").duration_s == pytest.approx(80.5)


def test_a_sensor_without_a_rate_is_not_taken_for_100_hz(tmp_path):
    (tmp_path / "oximeter.csv").write_text("SpO2\n" + "96\n95\n" * 4000)
    with pytest.raises(InputError, match="--fs"):
        read_input(tmp_path / "oximeter.csv")


def test_named_channels_and_another_devices_file_reach_the_chip(toolchain, tmp_path):
    night = simulate_night(3, 6, wanted={"spo2", "resp_c"})
    clock = np.datetime64("2026-01-05T23:00:00") + np.arange(360)
    for name, heading in (("resp_c", "adc1"), ("spo2", "SpO2")):
        own = night.channels[name]
        rows = map("{},{:.3f}\n".format, clock, own.samples[:: round(own.fs)])
        (tmp_path / f"{name}.csv").write_text(f"time,{heading}\n" + "".join(rows))
    options = ["--channel", "resp_c=adc1", "--with", str(tmp_path / "spo2.csv")]
    done = CliRunner().invoke(app, ["firmware", str(tmp_path / "resp_c.csv"), *options])
    assert json.loads(done.stdout.splitlines()[3])["sources"] == ["spo2", "resp"]


def test_too_low_a_rate_is_refused(tmp_path):
    (tmp_path / "slow.txt").write_text("0.1\n0.2\n" * 2000)
    with pytest.raises(InputError, match=r"slow\.txt: 25 Hz is too low"):
        read_input(tmp_path / "slow.txt", fs=25)
