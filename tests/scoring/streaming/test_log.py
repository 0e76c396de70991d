import json
import os
from datetime import UTC, datetime

import pytest

from apnea_tf import InputError
from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.streaming import log


@pytest.mark.parametrize("torn", [b"", b'{"start_s": 120, "pro', b"\0" * 90])
def test_a_restart_keeps_the_logged_minutes_and_drops_a_torn_line(tmp_path, torn, monkeypatch):
    path, started, synced = tmp_path / "logs" / "log.jsonl", datetime(2026, 1, 1, tzinfo=UTC), []
    with log.open_log(path) as file:
        monkeypatch.setattr(os, "fsync", lambda _: synced.append(path.read_bytes().count(b"\n")))
        for start_s in (0, 60):
            log.append(file, Minute(start_s, 0.9, "A"), started)
    assert synced == [1, 2]
    path.write_bytes(path.read_bytes() + torn)
    with log.open_log(path) as file:
        log.append(file, Minute(0, 0.1, "N"), started)
    assert [json.loads(line)["label"] for line in path.read_text().splitlines()] == list("AAN")


def test_another_file_is_not_taken_for_a_log(tmp_path):
    (path := tmp_path / "night.txt").write_text("0.1\n0.2")
    with pytest.raises(InputError, match="other than a log"), log.open_log(path):
        pass
    assert path.read_text() == "0.1\n0.2"
