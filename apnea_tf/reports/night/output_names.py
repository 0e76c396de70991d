"""Names for the outputs of many inputs, such that none replaces another output or a recording."""

from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from apnea_tf.reports.night.files import CSV_HEADER, FORMATS


def plan_outputs(
    inputs: Sequence[Path], folder: Path, formats: Sequence[str]
) -> dict[Path, dict[str, Path]]:
    """For each input, its output of each format: `folder/<stem><suffix>` wherever that is safe.

    A repeated stem becomes `<stem>-2`. A name that belongs to a recording becomes `<stem>-scored`.
    """
    # Letter case is ignored, as it is by the usual file systems of macOS and Windows.
    reserved = {_stem(path).casefold() for path in inputs}
    input_files = {_identity(path) for path in inputs if path.exists()}
    used: set[str] = set()
    plan: dict[Path, dict[str, Path]] = {}
    for path in inputs:
        stem = _stem(path)
        if stem.casefold() in used:
            stem = next(s for s in _numbered(stem) if s.casefold() not in reserved)
        used.add(stem.casefold())
        reserved.add(stem.casefold())
        plan[path] = {}
        for name in formats:
            suffix = FORMATS[name].suffix
            target = folder / f"{stem}{suffix}"
            others = (s for s in _numbered(f"{stem}-scored") if s.casefold() not in reserved)
            while _belongs_to_a_recording(target, input_files):
                target = folder / f"{next(others)}{suffix}"
            plan[path][name] = target
    return plan


def _stem(path: Path) -> str:
    # A bare WFDB record name is no file, and what follows a dot in it is no suffix.
    return path.stem if path.is_file() else path.name


def _numbered(stem: str) -> Iterator[str]:
    yield stem
    yield from (f"{stem}-{number}" for number in count(2))


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _belongs_to_a_recording(target: Path, input_files: set[tuple[int, int]]) -> bool:
    if target.suffix == ".apn" and any(target.with_suffix(s).exists() for s in (".hea", ".qrs")):
        # It holds that record's true labels or, if it is not there yet, would be taken for them.
        return True
    if not target.is_file():
        return False
    if _identity(target) in input_files:
        return True
    if target.suffix != ".csv":
        return False
    with target.open("rb") as file:
        return file.read(len(CSV_HEADER)) != CSV_HEADER.encode()
