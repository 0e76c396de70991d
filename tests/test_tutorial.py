import json

import pytest

from apnea_tf.edge.cortex_m.build import missing_packages
from benchmarks.tutorial import follow


@pytest.mark.skipif(bool(missing_packages()), reason="needs the Arm compiler and QEMU")
def test_the_tutorials_commands_run_and_the_chip_gives_the_desktops_minutes(tmp_path):
    follow(tmp_path)
    for made in ("events.png", "leaderboard/leaderboard.html", "reports/chip-night.html"):
        assert (tmp_path / made).stat().st_size > 10_000
    default, chip = (
        json.loads((tmp_path / "reports" / name).read_text())
        for name in ("night.json", "chip-night.json")
    )
    assert chip["model"]["name"] == "small"
    pairs = zip(default["minutes"], chip["minutes"], strict=True)
    assert sum(a["label"] == b["label"] for a, b in pairs) > 0.85 * len(chip["minutes"])
