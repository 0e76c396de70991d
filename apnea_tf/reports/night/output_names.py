"""Names for the outputs of many inputs, such that none replaces another output or a recording."""

from collections.abc import Iterator, Sequence
from itertools import chain, count
from pathlib import Path

from apnea_tf.reports.night.files import CSV_HEADER, FORMATS


class OutputNames:
    """Gives an input its output of each format: `folder/<stem><suffix>` wherever that is safe.

    A repeated stem becomes `<stem>-2`. A name that belongs to a recording becomes `<stem>-scored`.
    """

    def __init__(self, inputs: Sequence[Path], folder: Path, formats: Sequence[str]) -> None:
        self._folder, self._formats = folder, formats
        # Letter case is ignored, as it is by the usual file systems of macOS and Windows.
        self._reserved = {_stem(path).casefold() for path in inputs}
        self._input_files = {_identity(path) for path in inputs if path.exists()}
        self._used: set[str] = set()

    def claim(self, path: Path) -> dict[str, Path]:
        """The outputs of one input. Ask once it is scored, so that a failure uses up no name."""
        stem = _stem(path)
        if stem.casefold() in self._used:
            stem = next(self._free(stem))
        self._used.add(stem.casefold())
        self._reserved.add(stem.casefold())
        outputs = {}
        for name in self._formats:
            stems = chain([stem], self._free(f"{stem}-scored"))
            targets = (self._folder / f"{each}{FORMATS[name].suffix}" for each in stems)
            outputs[name] = next(
                each for each in targets if not _belongs_to_a_recording(each, self._input_files)
            )
        return outputs

    def _free(self, stem: str) -> Iterator[str]:
        return (each for each in _numbered(stem) if each.casefold() not in self._reserved)


def plan_outputs(
    inputs: Sequence[Path], folder: Path, formats: Sequence[str]
) -> dict[Path, dict[str, Path]]:
    """The outputs of each input, if all of them succeed."""
    names = OutputNames(inputs, folder, formats)
    return {path: names.claim(path) for path in inputs}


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
