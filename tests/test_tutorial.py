import json

import pytest

from apnea_tf.edge.cortex_m.build import missing_packages
from benchmarks.tutorial import follow


@pytest.mark.skipif(bool(missing_packages()), reason="needs the Arm compiler and QEMU")
def test_the_tutorials_commands_run_and_the_chip_gives_the_desktops_minutes(tmp_path):
    follow(tmp_path)
    assert (tmp_path / "events.png").read_bytes().startswith(b"\x89PNG")
    assert "Confusion matrix" in (tmp_path / "leaderboard/leaderboard.html").read_text()
    assert "Minutes marked as apnea" in (tmp_path / "reports/chip-night.html").read_text()
    default, chip = (
        json.loads((tmp_path / "reports" / name).read_text())
        for name in ("night.json", "chip-night.json")
    )
    assert chip["model"]["name"] == "small"
    pairs = zip(default["minutes"], chip["minutes"], strict=True)
    assert sum(a["label"] == b["label"] for a, b in pairs) > 0.85 * len(chip["minutes"])
