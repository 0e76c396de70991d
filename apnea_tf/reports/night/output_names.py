"""Names for the outputs of many inputs, such that none replaces another output or a user's file."""

import os
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple, Self

from apnea_tf.outputs import Output, free_path
from apnea_tf.reports.night.files import DEFAULT_FORMATS, FORMATS
from apnea_tf.scoring.night import Night


class Name(NamedTuple):
    """What a recording is called inside its outputs, and the stem of their file names."""

    shown: str
    stem: str


def distinct_names(inputs: Iterable[Path]) -> dict[Path, Name]:
    """Each input's file name, with as many of its folders as it takes to tell the inputs apart.

    `ann/night.csv` and `bob/night.csv` give the stems `ann-night` and `bob-night`. A name depends
    neither on the order of the inputs nor on which of them can be scored.
    """
    # Not `resolve`, as a link is known by its own name.
    places = {path: Path(os.path.normpath(path.absolute())) for path in inputs}
    # Letter case is ignored, as it is by the usual file systems of macOS and Windows.
    namesakes = defaultdict(set)
    for place in places.values():
        namesakes[_stem(place).casefold()].add(place)
    names = {}
    for group in namesakes.values():
        in_folder = Counter(place.parent for place in group)
        depth = next(
            depth
            for depth in count()
            if len({_last(folder, depth) for folder in in_folder}) == len(in_folder)
        )
        for place in group:
            folders = _last(place.parent, depth)
            own = _stem(place) if in_folder[place.parent] == 1 else place.name.replace(".", "-")
            # A file name in another encoding reaches Python with surrogates, which UTF-8 lacks.
            shown = "/".join([*folders, place.name]).encode(errors="replace").decode()
            names[place] = Name(shown, "-".join([*folders, own]))
    uses = Counter(name.stem.casefold() for name in names.values())
    for place, name in names.items():
        if uses[name.stem.casefold()] > 1:  # such as `a/night.csv` beside `a-night.csv`
            checksum = zlib.crc32(os.fsencode(place))
            names[place] = name._replace(stem=f"{name.stem}-{checksum:08x}")
    return {path: names[place] for path, place in places.items()}


@dataclass(frozen=True)
class NightWriter:
    """Writes the nights of one run to `folder`, or nowhere if that is None.

    Attributes:
        stems: Those of all the run's nights, in lower case.
    """

    folder: Path | None
    formats: Sequence[str] = DEFAULT_FORMATS
    stems: Collection[str] = ()

    @classmethod
    def among(cls, names: Iterable[Name], folder: Path | None, formats: Sequence[str]) -> Self:
        """A writer for the nights with these names."""
        return cls(folder, formats, {name.stem.casefold() for name in names})

    def write(self, night: Night, stem: str) -> dict[str, Path]:
        """Write the night in each format that suits it, and return where each went."""
        written = {}
        for name, path in self.paths(stem).items():
            if FORMATS[name].suits(night):
                FORMATS[name].write(night, path)
                written[name] = path
            elif path.is_file():  # An earlier run's, which would contradict the other files.
                path.unlink()
        return written

    def paths(self, stem: str) -> dict[str, Path]:
        """Where each format goes. The stem becomes `<stem>-scored` if a user's file is there."""
        folder = self.folder
        return {name: self._path(folder, stem, name) for name in self.formats} if folder else {}

    def _path(self, folder: Path, stem: str, name: str) -> Path:
        suffix = FORMATS[name].suffix

        def is_reserved(path: Path) -> bool:
            chosen = path.name.removesuffix(suffix)
            return (chosen != stem and chosen.casefold() in self.stems) or _labels(path)

        return free_path(folder, stem, suffix, Output[f"NIGHT_{name.upper()}"], is_reserved)


def plan_outputs(
    inputs: Sequence[Path], folder: Path, formats: Sequence[str]
) -> dict[Path, dict[str, Path]]:
    """Where the outputs of each input go."""
    names = distinct_names(inputs)
    writer = NightWriter.among(names.values(), folder, formats)
    return {path: writer.paths(name.stem) for path, name in names.items()}


def _stem(path: Path) -> str:
    # A bare WFDB record name is no file, and what follows a dot in it is no suffix.
    return path.name if os.access(f"{path}.hea", os.F_OK) else path.stem


def _last(folder: Path, depth: int) -> tuple[str, ...]:
    names = [name.strip("/\\:") for name in folder.parts]  # The first is a root or a drive.
    return tuple(filter(None, names[-depth:])) if depth else ()


def _labels(target: Path) -> bool:
    """Whether the file would be taken for the true labels of a WFDB record beside it."""
    return target.suffix == ".apn" and any(target.with_suffix(s).exists() for s in (".hea", ".qrs"))
