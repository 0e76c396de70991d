"""Python values as C source text."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np


def literal(value: object) -> str:
    """A number, or an initializer for a sequence or for the fields of a mapping. Text stays."""
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return literal([f".{name}={literal(field)}" for name, field in value.items()])
    if isinstance(value, Iterable):
        return "{" + ", ".join(map(literal, value)) + "}"
    if isinstance(value, float | np.floating):
        return f"{np.float32(value)!s}f"
    assert isinstance(value, int | np.integer)
    return str(int(value))


def header(guard: str, constants: Mapping[str, object]) -> str:
    """A header that defines each constant, with APNEA_ before its name."""
    lines = []
    for name, value in constants.items():
        text = literal(value)
        lines.append(f"#define APNEA_{name} {f'({text})' if text[0] == '-' else text}\n")
    return f"#ifndef {guard}\n#define {guard}\n\n{''.join(lines)}\n#endif\n"


def array(declaration: str, values: Iterable[object]) -> str:
    """The definition of an array, wrapped at 100 columns."""
    indent = " " * 4
    lines = textwrap.fill(
        ", ".join(map(literal, values)),
        width=100,
        initial_indent=indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return f"{declaration}[] = {{\n{lines}\n}};\n"
