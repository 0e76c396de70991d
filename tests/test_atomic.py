import subprocess
import sys

import pytest

from apnea_tf.atomic import atomic_file, atomic_folder, write_text


def test_an_interrupted_file_leaves_the_old_one(tmp_path):
    write_text(tmp_path / "a.txt", "old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "a.txt") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.txt": "old"}


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path):
    write_text(tmp_path / "out/old", "")
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / "out") as scratch:
        (scratch / "half").touch()
        raise KeyboardInterrupt
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["old", "out"]
    with atomic_folder(tmp_path / "out") as scratch:
        (scratch / "new").touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["new", "out"]


def test_a_killed_writers_folder_is_cleared_and_a_live_ones_is_not(tmp_path):
    script = """
import pathlib, sys
from apnea_tf.atomic import atomic_folder
with atomic_folder(pathlib.Path(sys.argv[1])) as scratch:
    (scratch / "half").touch()
    print(flush=True)
    input()
"""
    command = [sys.executable, "-c", script, tmp_path / "killed"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with atomic_folder(tmp_path / "a"):
            pass
        assert len(list(tmp_path.glob(".*.partial/half"))) == 1
        writer.kill()
        writer.wait()
    with atomic_folder(tmp_path / "b"):
        pass
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
