"""Text that is safe to print."""

import sys


def printable(line: str) -> str:
    """One line that any terminal can show, whatever a file or a channel is called."""
    line = "".join(character if character.isprintable() else " " for character in line)
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "replace").decode(encoding)
