import json

from typer.testing import CliRunner

from apnea_tf.cli import app


def test_the_demo_goes_from_simulated_nights_to_a_report(tmp_path):
    done = CliRunner().invoke(app, ["demo", "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    assert "SIMULATED" in done.stdout

    result = json.loads((tmp_path / "bundles/demo/export.json").read_text())
    original, pruned, int8 = result["stages"].values()
    assert result["origin"] == "simulated"
    assert int8["accuracy"] > 0.9 and int8["sparsity"] > 0.45
    assert int8["bytes"] < 0.5 * pruned["bytes"] < 0.35 * original["bytes"]

    true_rate = float(done.stdout.split("The simulator put in ")[1].split()[0])
    summary = json.loads((tmp_path / "simulated_night.json").read_text())["summary"]
    assert abs(summary["apnea_minutes_per_hour"] - true_rate) < 5
    assert "simulated" in (tmp_path / "simulated_night.html").read_text()
