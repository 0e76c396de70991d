"""Writes docs/api.md from the docstrings. `make docs` runs it."""

import inspect
import re
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_suffix(".md")
HEAD = """# API reference

`make docs` writes this page from the docstrings. These names, and those that the manual's examples
use, are the public API, and later releases keep them working. All else in the package is internal.
[Python](python.md) shows them at work.
"""
# By module, each name, with the methods to show after it.
PUBLIC = {
    "apnea_tf": [
        "score",
        "read_recording",
        "detect_beats",
        "windows",
        "Recording",
        "Channel",
        "InputError",
    ],
    "apnea_tf.scoring.night": [
        "Night minutes_frame events_frame plot clock runs to_dict",
        "Minute",
    ],
    "apnea_tf.scoring.summary": ["Summary"],
    "apnea_tf.signals.events": ["Event"],
    "apnea_tf.scoring.bundle": ["load_bundle"],
    "apnea_tf.scoring.streaming.minutes": [
        "SampleStream push skip finish take_events take_warnings",
        "IntervalStream",
    ],
    "apnea_tf.datasets": ["open_cohort"],
}


def _signature(thing: Any) -> str:
    """Names and defaults. The types are left to the editor."""
    if is_dataclass(thing):
        return f"({', '.join(field.name for field in fields(thing))})"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return ""
    parameters = inspect.signature(thing).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def _markdown(thing: Any) -> str:
    """The docstring, with each section's entries as a list."""
    text = re.sub(r"\n {8,}", " ", inspect.getdoc(thing) or "")
    text = re.sub(
        r"^(Args|Attributes):\n", "", text.replace("Returns:\n   ", "Returns:"), flags=re.M
    ).replace("Raises:\n", "Raises:\n\n")
    return re.sub(r"^    (\w+): ", r"- `\1`: ", text, flags=re.M)


def page() -> str:
    parts = [HEAD]
    for module, entries in PUBLIC.items():
        parts.append(f"## {module}\n")
        for name, *methods in map(str.split, entries):
            thing = getattr(import_module(module), name)
            parts.append(f"### {name}\n\n`{name}{_signature(thing)}`\n\n{_markdown(thing)}\n")
            own = ((each, getattr(thing, each)) for each in methods)
            lines = [f"- `{each}{_signature(method)}`: {_markdown(method)}" for each, method in own]
            parts += ["Methods:\n\n" + "\n".join(lines) + "\n"] if lines else []
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
