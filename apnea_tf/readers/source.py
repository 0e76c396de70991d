"""Bytes to read: a file, or the one recording inside a gzip or ZIP archive."""

import gzip
import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, cast

import numpy as np

from apnea_tf.errors import InputError
from apnea_tf.readers import limits
from apnea_tf.readers.refusals import listed

_CHUNK_BYTES = 1 << 20
_LARGE_BYTES = 50_000_000
"""Less than this is parsed in a few seconds, so its lines need no counting beforehand."""
_NO_RECORDING = re.compile(
    r"(^|/)(\.[^./]|__MACOSX/|(readme|licen[sc]e|info|thumbs|desktop)(\.\w+)?$)|\.(md|pdf|png|jpe?g|html?)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Source:
    """Something to open and read from its start. `size` is in bytes, unpacked."""

    name: str
    opener: Callable[[], IO[bytes]]
    size: int
    path: Path | None = None

    @property
    def stem(self) -> str:
        """The name without its suffix."""
        return PurePosixPath(self.name).stem

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes. Damage to an archive, which shows only in reading, is refused."""
        with _refusing_damage(), self.opener() as file:
            yield file

    def read(self, count: int = -1) -> bytes:
        """The first bytes, or all."""
        with self.open() as file:
            return file.read(count)

    def chunks(self) -> Iterator[bytes]:
        """All the bytes, a megabyte at a time."""
        with self.open() as file:
            yield from iter(lambda: file.read(_CHUNK_BYTES), b"")

    def count_lines(self, also_ends_line: str = "") -> int:
        """For text so large that limits must be checked before it is parsed; else 0."""
        limits.check_bytes(self.size, limits.MAX_TEXT_BYTES, "a text file")
        count = 0
        for chunk in self.chunks() if self.size > _LARGE_BYTES else ():
            mark = also_ends_line or ("\n" if b"\n" in chunk else "\r")
            count += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(mark)))
            limits.check_rows(count)
        return count


def plain_source(path: Path) -> Source:
    """A file as it lies on disk."""
    return Source(path.name, lambda: path.open("rb"), path.stat().st_size, path)


def gzip_member(packed: Source) -> Source:
    """What a gzip file holds. It does not state its size, so that is counted, up to the limit."""
    assert packed.path is not None
    path, name = packed.path, re.sub(r"(?i)\.gz(ip)?$", "", packed.name)
    member, size = Source(name, cast(Callable[[], IO[bytes]], partial(gzip.open, path)), 0), 0
    for chunk in member.chunks():
        size += len(chunk)
        limits.check_bytes(size, limits.MAX_TEXT_BYTES, "an archive, unpacked")
    return Source(name, member.opener, size)


@contextmanager
def zip_members(packed: Source) -> Iterator[list[Source]]:
    """The files of the one recording in a ZIP archive, the one to open first."""
    with packed.open() as file, zipfile.ZipFile(file) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        entries = [entry for entry in entries if not _NO_RECORDING.search(entry.filename)]
        # No more is ever unpacked than an entry declares.
        size = sum(entry.file_size for entry in entries)
        limits.check_bytes(size, limits.MAX_TEXT_BYTES, "an archive, unpacked")
        members = [_member(archive, entry) for entry in entries]
        headers = [member for member in members if member.name.lower().endswith(".hea")]
        # An Empatica session has a file for each sensor, and only one with beats.
        beats = [member for member in members if member.name == "IBI.csv"]
        if len(headers) == 1:
            yield headers + [member for member in members if member is not headers[0]]
        elif len(chosen := beats or members) == 1:
            yield chosen
        else:
            raise InputError(
                f"is a ZIP archive of {len(members)} files, not of one recording; unpack it. "
                f"Found {listed([member.name for member in members], 8)}"
            )


def _member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Source:
    if entry.flag_bits & 1:
        raise InputError("is a ZIP archive with a password; unpack it first")
    # Only the last part of the name is kept, so that nothing is unpacked outside its folder.
    name = re.split(r"[/\\:]", entry.filename)[-1] or "recording"
    return Source(name, lambda: archive.open(entry), entry.file_size)


@contextmanager
def on_disk(sources: list[Source]) -> Iterator[Path]:
    """A path to the first source, with the rest beside it, for readers that seek."""
    if sources[0].path:
        yield sources[0].path
        return
    with TemporaryDirectory() as folder:
        for source in sources:
            with source.open() as packed, Path(folder, source.name).open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
        yield Path(folder, sources[0].name)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(f"is a damaged or cut-off gzip or ZIP archive ({error})") from None
    except (NotImplementedError, UnicodeDecodeError) as error:
        raise InputError(f"is an archive that cannot be opened ({error}); unpack it") from None
