"""Puts the file's name in front of whatever stops a reader, so the readers only give the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from apnea_tf.errors import InputError, MissingInputError


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise error from None
    except MemoryError:
        raise InputError(f"{path}: is too large for this computer's memory") from None
    except FileNotFoundError:
        raise MissingInputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None


def quoted(text: str) -> str:
    """Text from a file, made short and safe for a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(labels: Iterable[str], most: int = 100) -> str:
    """Labels from a file, for a one-line message."""
    names = [quoted(label) for label in labels]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest or "none"
