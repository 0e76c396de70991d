"""Outputs that appear whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def _hidden_sibling(path: Path) -> Path:
    # The suffix is kept because Keras, NumPy and Matplotlib choose the format by it.
    return path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds."""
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
    scratch, previous = _hidden_sibling(path), _hidden_sibling(path)
    scratch.mkdir(parents=True)
    try:
        yield scratch
        if path.exists():
            for old in path.iterdir():
                if keep and keep(old.name) and not (scratch / old.name).exists():
                    _copy(old, scratch / old.name)
            path.rename(previous)
        scratch.rename(path)
    finally:
        if previous.exists() and not path.exists():
            previous.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)
        shutil.rmtree(previous, ignore_errors=True)


def _copy(source: Path, target: Path) -> None:
    if source.is_dir() and not source.is_symlink():
        shutil.copytree(source, target, symlinks=True)
    else:
        shutil.copy2(source, target, follow_symlinks=False)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, value: Any, *, indent: int | None = 1) -> None:
    """Write strict JSON: a NaN is an error, so use None for a figure that is undefined."""
    write_text(path, json.dumps(value, indent=indent, allow_nan=False) + "\n")
