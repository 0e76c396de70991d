"""Bytes to blocks of whole lines, whatever the encoding and the line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from apnea_tf.errors import InputError
from apnea_tf.readers.limits import MAX_TEXT_BYTES

_BLOCK_CHARACTERS = 1 << 19
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    rb"PK\x03\x04": "a ZIP archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"%PDF": "a PDF; export the signal itself as CSV or EDF",
    rb"MATLAB \d|\x89HDF|\x93NUMPY": "a MATLAB, HDF5 or NumPy file; save the signal as CSV or EDF",
    rb"(?s).{8}\.FIT": "a FIT file; export its RR intervals as text",
}
_MICROVOLTS = {"cp850": b"\xe6V", "cp932": b"\x83\xcaV", "gb18030": b"\xa6\xccV"}
# Padding left by a logger that lost power, DOS's end mark, and the marks of files that were joined.
_INVISIBLE = "\0\x1a\ufeff\u200b"


def text_blocks(path: Path, also_ends_line: str = "") -> Iterator[str]:
    """The file's text. Each block but the last ends with a line feed."""
    too_large = InputError(f"is over the limit of {MAX_TEXT_BYTES / 1e9:g} GB for a text file")
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise too_large
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if packed else path.open("rb") as raw:
            encoding = _encoding(raw.read(1 << 16))
            raw.seek(0)
            text, rest = io.TextIOWrapper(raw, encoding, errors="replace"), ""
            while block := text.read(_BLOCK_CHARACTERS):
                if raw.tell() > MAX_TEXT_BYTES:
                    raise too_large
                for character in _INVISIBLE:
                    block = block.replace(character, "")
                if also_ends_line:
                    block = block.replace(also_ends_line, "\n")
                lines, end, rest = (rest + block).rpartition("\n")
                if end:
                    yield lines + end
                elif len(rest) >= _BLOCK_CHARACTERS:
                    yield rest  # No line is this long; what it is cut into will not parse.
                    rest = ""
            if rest:
                yield rest
    except (EOFError, zlib.error):
        raise InputError("is a damaged or cut-off gzip file") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for signature, advice in _OTHER_FORMATS.items():
        if re.match(signature, head):
            raise InputError(f"is {advice}")
    head = head.rstrip(b"\0")
    even, odd = head[::2], head[1::2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.6 * len(high) and not _is_binary(low.replace(b"\0", b"\1")):
            return encoding
    if _is_binary(head):
        raise InputError(
            "is binary, but neither EDF nor BDF, and has no WFDB header (.hea) beside it"
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page(head)
    return "utf-8"


def _is_binary(head: bytes) -> bool:
    return len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", head)) > 0.02 * len(head)


def _code_page(head: bytes) -> str:
    """A wrong guess can garble a label but never a number: all of these extend ASCII."""
    # Western text has a lone accent or µ here and there; other scripts have whole words.
    foreign = [line for line in head.splitlines() if re.search(rb"[\x80-\xff]{3}", line)]
    if foreign:
        from charset_normalizer import from_bytes

        pages = ["cp1251", "cp932", "gb18030", "cp949", "cp1253"]
        if best := from_bytes(b"\n".join(foreign[:50]), cp_isolation=pages).best():
            return best.encoding
    return next((page for page, unit in _MICROVOLTS.items() if unit in head), "cp1252")
