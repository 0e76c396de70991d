"""Bytes to blocks of whole lines, whatever the encoding and the line ends."""

import codecs
import io
import re
from collections.abc import Iterator

from apnea_tf.errors import InputError
from apnea_tf.readers.source import Source

_BLOCK_CHARACTERS = 1 << 19
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_MICROVOLTS = {"cp850": b"\xe6V", "cp932": b"\x83\xcaV", "gb18030": b"\xa6\xccV"}
# Padding left by a logger that lost power, DOS's end mark, and the marks of files that were joined.
_REPLACED = dict.fromkeys("\0\x1a\ufeff\u200b", "")
_REPLACED |= dict.fromkeys("\xa0\u202f", " ") | dict.fromkeys("\u2212\u2013", "-")
_REPLACED |= {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.:-"}  # full-width forms


def text_blocks(source: Source, also_ends_line: str = "") -> Iterator[str]:
    """The text. Each block but the last ends with a line feed."""
    encoding, rest = _encoding(source.read(1 << 16)), ""
    replaced = _REPLACED | ({also_ends_line: "\n"} if also_ends_line else {})
    with source.open() as raw, io.TextIOWrapper(raw, encoding, errors="replace") as text:
        while block := text.read(_BLOCK_CHARACTERS):
            for old, new in replaced.items():
                block = block.replace(old, new) if old in block else block
            if "\x1b" in block:  # A serial terminal's colours.
                block = re.sub(r"\x1b\[[\d;]*m", "", block)
            lines, end, rest = (rest + block).rpartition("\n")
            if end:
                yield lines + end
            elif len(rest) >= _BLOCK_CHARACTERS:
                yield rest  # No row is this long; what it is cut into will not parse as one.
                rest = ""
    if rest:
        yield rest


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    head = head.rstrip(b"\0")
    even, odd = head[::2], head[1::2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.6 * len(high) and not _is_binary(low.replace(b"\0", b"\1")):
            return encoding
    if _is_binary(head):
        raise InputError(
            "is binary, but not EDF, BDF, FIT or MATLAB, and has no WFDB header (.hea) beside it"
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
