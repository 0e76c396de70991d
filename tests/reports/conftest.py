"""A real browser for the pages: Chromium, driven by Playwright, on local files only."""

import os
import re
import shutil

import pytest

DESKTOP = {"viewport": {"width": 1200, "height": 900}}
PHONE = {"viewport": {"width": 340, "height": 720}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")  # Playwright holds the thread's event loop, which others need.
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if path is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def open_page(browser, tmp_path):
    """Opens a file or some HTML. The test fails on a console error, a dialog or a request."""
    contexts, opened, problems = [], set(), []

    def open_(source, phone=False, script=True, **options):
        if not isinstance(source, os.PathLike):
            html, source = source, tmp_path / f"page-{len(contexts)}.html"
            source.write_text(html, encoding="utf-8")
        device = PHONE if phone else DESKTOP
        contexts.append(
            browser.new_context(**device, java_script_enabled=script, offline=True, **options)
        )
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("console", lambda m: problems.append(m.text) if m.type == "error" else None)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: None if is_a_page(request) else opened.add(request.url))
        page.goto(source.resolve().as_uri())
        return page

    def is_a_page(request):
        return request.is_navigation_request() and request.url.startswith("file://")

    yield open_
    for context in contexts:
        context.close()
    assert (problems, opened) == ([], set())


@pytest.fixture
def printed_pages():
    """How many sheets a page prints on. Letter is the shorter paper, and A4 the narrower."""

    def count(page):
        prints = (page.pdf(format=paper) for paper in ("A4", "Letter"))
        return max(len(re.findall(rb"/Type\s*/Page\b", pdf)) for pdf in prints)

    return count


@pytest.fixture
def overflowing():
    """The text that lies outside the window, and "the page" if it scrolls sideways."""
    script = """width => {
      const outside = [...document.querySelectorAll("text, p, h1, h2, li, th, td, dd, button")]
        .filter(element => {
          const box = element.getBoundingClientRect();
          return box.width && (box.left < 0 || box.right > width);
        }).map(element => element.textContent);
      return document.documentElement.scrollWidth > width ? ["the page", ...outside] : outside;
    }"""
    return lambda page: page.evaluate(script, page.viewport_size["width"])
