"""Follows docs/tutorial.md, and takes its pictures again. It needs Chromium."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
# Each picture's page, the part of it to show, and its greatest height in pixels.
PAGES = {
    "page": ("reports/night.html", "main", 1000),
    "run": ("leaderboard/leaderboard.html", "article[id^=small]", 800),
    "chip": ("reports/chip-night.html", "main", 688),
}


def follow(folder: Path) -> None:
    """Run each block of the tutorial in `folder`, as a reader would."""
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "toml":
            (folder / "small.toml").write_text(block)
            continue
        command = [sys.executable, "-c"] if language == "python" else ["bash", "-ec"]
        subprocess.run(
            [*command, block], cwd=folder, env=os.environ | {"PATH": programs}, check=True
        )


def main() -> None:
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        follow(folder := Path(scratch))
        shutil.copyfile(folder / "events.png", DOCS / "images" / "tutorial-events.png")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(viewport={"width": 900, "height": 900}, offline=True).new_page()
        for name, (file, part, height) in PAGES.items():
            page.goto((folder / file).as_uri())
            box = page.locator(part).last.bounding_box()
            assert box, f"{file} has no {part}"
            box["height"] = min(box["height"], height)
            page.screenshot(path=DOCS / "images" / f"tutorial-{name}.png", clip=box, full_page=True)


if __name__ == "__main__":
    main()
