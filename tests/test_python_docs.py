"""The examples of docs/python.md run, and give what the page says."""

import re
from pathlib import Path

import numpy as np

from apnea_tf.datasets.example import write_example
from apnea_tf.signals.event_rules import marked_minutes

PAGE = Path(__file__).parents[1] / "docs" / "python.md"


def test_the_examples_run_in_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_example(Path("night.edf"))
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S):
        exec(example, names)
    printed = capsys.readouterr().out
    for words in ("AHI ", "absent.edf: no such file", "('beats', 'spo2')"):
        assert words in printed
    assert "ODI3" in Path("night.html").read_text()
    live = np.array([minute.probability for minute in names["live"][:20]], float)
    marked = marked_minutes(names["events"], 20)
    assert marked.any()
    np.testing.assert_allclose(live[~marked], names["from_oxygen_alone"][:20][~marked], atol=1e-4)
