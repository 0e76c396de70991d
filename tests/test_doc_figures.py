"""Holds the docs' figures to the result files that they come from.

A figure is followed at once by a hidden marker: `39.2<!--FILE KEY.KEY /1024--> KB`.

- FILE is a JSON file, from the repository's root.
- The keys lead to a number. One that holds a dot or a space is written as it is; a list takes an
  index.
- `*100` or `/1024` may scale it. A `%` before the marker scales by 100 by itself.

The figure must be that number, rounded to as many decimals as it shows.
"""

import json
import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MARKER = re.compile(r"<!--(\S+\.json) (.+?)(?: ([*/][\d.e]+))?-->")
FIGURE = re.compile(r"(-?\d[\d,]*(?:\.(\d+))?)(%?)\**$")


@cache
def stored(file):
    return json.loads((ROOT / file).read_bytes())


def follow(value, keys):
    while keys:
        names = [str(i) for i in range(len(value))] if isinstance(value, list) else value
        key = max((name for name in names if f"{keys}.".startswith(f"{name}.")), key=len)
        value, keys = value[int(key) if isinstance(value, list) else key], keys[len(key) + 1 :]
    return value


def wrong_figures(text):
    for marker in MARKER.finditer(text):
        file, keys, scale = marker.groups()
        shown = FIGURE.search(text[max(0, marker.start() - 30) : marker.start()])
        try:
            value = follow(stored(file), keys)
        except (OSError, ValueError, TypeError):
            yield f"{marker[0]}: no such figure"
            continue
        if not shown:
            yield f"{marker[0]}: no figure stands before it"
            continue
        if scale:
            value = value * float(scale[1:]) if scale[0] == "*" else value / float(scale[1:])
        elif shown[3]:
            value *= 100
        number = float(shown[1].replace(",", ""))
        if abs(number - value) > 0.5001 * 10 ** -len(shown[2] or ""):
            yield f"{shown[0]}{marker[0]}: the file has {value:.6g}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_marked_figures_are_those_of_their_files(page):
    assert list(wrong_figures(page.read_text(encoding="utf-8"))) == []


def test_a_stale_figure_is_caught():
    marker = "<!--apnea_tf/pretrained/beat_tcn/manifest.json figures.0.accuracy-->"
    assert not list(wrong_figures(f"91.0%{marker} and 0.9097{marker}"))
    assert (
        len(list(wrong_figures(f"90.9%{marker} and 91.0%{marker.replace('0.acc', '9.acc')}"))) == 2
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.+)", file.read_text("utf-8"), re.M)
            assert heading in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
