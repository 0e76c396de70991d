"""Outputs that appear whole or not at all."""

import json
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any


def _hidden_sibling(path: Path) -> Path:
    # The suffix is kept because Keras, NumPy and Matplotlib choose the format by it.
    return path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _hidden_sibling(path)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path, keep: Callable[[str], bool] | None = None) -> Iterator[Path]:
    """Yield an empty scratch folder that replaces `path` if the block succeeds.

    `keep` says, by name, which of the old folder's entries stay if the new one lacks them.
    """
    scratch, previous = _hidden_sibling(path), path.with_name(f".{path.name}.previous")
    path.parent.mkdir(parents=True, exist_ok=True)
    clear_abandoned(path.parent)
    _restore_or_remove(previous, path)
    held = ExitStack()
    with _locked(path.parent, wait=True):  # Until it is locked, it would look abandoned.
        scratch.mkdir()
        held.enter_context(_locked(scratch))
    try:
        yield scratch
        if path.exists():
            for old in path.iterdir():
                if keep and keep(old.name) and not (scratch / old.name).exists():
                    _copy(old, scratch / old.name)
            path.rename(previous)
        scratch.rename(path)
    finally:
        held.close()
        _restore_or_remove(previous, path)
        shutil.rmtree(scratch, ignore_errors=True)


def clear_abandoned(parent: Path) -> None:
    """Remove the scratch folders that killed processes left. A live process locks its own."""
    with _locked(parent, wait=True):
        for scratch in filter(Path.is_dir, parent.glob(f".{'[0-9a-f]' * 12}.partial*")):
            with _locked(scratch) as abandoned:
                if abandoned:
                    shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _locked(folder: Path, wait: bool = False) -> Iterator[bool]:
    """Yield whether this got the folder's lock. Windows and some network drives have none."""
    with ExitStack() as stack:
        locked = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                locked = True
        yield locked


def _restore_or_remove(previous: Path, path: Path) -> None:
    if previous.exists() and not path.exists():
        previous.rename(path)
    shutil.rmtree(previous, ignore_errors=True)


def _copy(source: Path, target: Path) -> None:
    if source.is_dir() and not source.is_symlink():
        shutil.copytree(source, target, symlinks=True)
    else:
        shutil.copy2(source, target, follow_symlinks=False)


def write_text(path: str | Path, text: str) -> None:
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: str | Path, value: Any, *, indent: int | None = 1) -> None:
    """Write strict JSON: a NaN is an error, so use None for a figure that is undefined."""
    write_text(path, json.dumps(value, indent=indent, allow_nan=False) + "\n")
