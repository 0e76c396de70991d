import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_wheel_carries_experiments_recipes_firmware_and_models(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"apnea_tf"}
    assert "apnea_tf/resources/export/cortex_m/src/apnea_series.c" in names

    listing = subprocess.run(
        [sys.executable, "-m", "apnea_tf", "list"],
        cwd=tmp_path / "site",
        capture_output=True,
        text=True,
        check=True,
    )
    for name in ("pham_m11", "sleepnet_wearable_ecg", "beat_tcn"):
        assert name in listing.stdout
    assert "apnea_tf/pretrained/beat_tcn/model.tflite" in names
