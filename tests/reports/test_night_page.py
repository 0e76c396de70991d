"""The night's page in a real browser."""

from dataclasses import replace
from datetime import datetime

import pytest

from apnea_tf import score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.recording import Annotation
from apnea_tf.reports.night.page import render

MARKUP = '</script><img src=x onerror="alert(1)">&{{7*7}}' + "w" * 60


@pytest.fixture(scope="module")
def night():
    recording = simulate_night(3, 480, wanted={"ecg", "spo2", "resp_a", "resp_c", "resp_n"})
    channels = {name: replace(own, label=MARKUP) for name, own in recording.channels.items()}
    hostile = {"name": MARKUP, "description": MARKUP, "warnings": (MARKUP,)}
    start = datetime(2031, 3, 14, 23)
    return score(replace(recording, channels=channels, beat_times_s=None, start=start, **hostile))


@pytest.fixture(scope="module")
def html(night):
    return render(night)


def shown(page):
    return page.inner_text("#shown")


def test_eight_hours_of_five_signals_are_under_3_mb(html):
    assert len(html.encode()) < 3_000_000


@pytest.mark.parametrize("phone", [False, True])
def test_buttons_zoom_and_step_through_the_events(open_page, overflowing, html, night, phone):
    page = open_page(html, phone)
    press = page.tap if phone else page.click
    assert shown(page) == "23:00 to 07:00 (8 h 0 min)"
    assert (overflowing(page), page.locator("img").count()) == ([], 0)
    assert MARKUP in page.inner_text("body")

    for button, number in (("next", 1), ("next", 2), ("previous", 1), ("previous", 0)):
        press(f"#viewer button[value={button}]")
        event, count = night.events[number - 1], len(night.events)
        when = f"{night.clock(event.start_s):%H:%M:%S}"
        assert f" {number or count} of {count}, at {when}" in page.inner_text("#chosen")
    for _ in range(6):
        press("#viewer button[value=in]")
    assert shown(page).endswith("(30 s)")
    press("#viewer button[value=all]")
    assert shown(page).endswith("(8 h 0 min)")


def test_keys_and_the_mouse_zoom_and_pan(open_page, html):
    page = open_page(html)
    page.keyboard.press("+")
    assert shown(page) == "01:00 to 05:00 (4 h 0 min)"
    page.keyboard.press("ArrowRight")
    assert shown(page) == "02:00 to 06:00 (4 h 0 min)"
    page.hover("#signals")
    page.mouse.down()
    page.mouse.move(1199, page.locator("#signals").bounding_box()["y"] + 50, steps=4)
    page.mouse.up()
    assert shown(page).startswith("23:")
    page.dblclick("#signals")
    assert shown(page).endswith("(1 h 0 min)")
    page.keyboard.press("n")
    assert " of " in page.inner_text("#chosen")


def test_two_fingers_zoom(open_page, html):
    page = open_page(html, phone=True)
    page.locator("#signals").scroll_into_view_if_needed()
    y = page.locator("#signals").bounding_box()["y"] + 200
    touch = page.context.new_cdp_session(page)
    for kind, apart in (("touchStart", 20), ("touchMove", 40), ("touchMove", 80)):
        points = [{"x": 180 + side * apart, "y": y, "id": side + 1} for side in (-1, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert shown(page).endswith("(2 h 0 min)")


def test_without_script_the_still_charts_remain(open_page, html):
    page = open_page(html, script=False)
    assert page.is_visible("#timeline svg >> nth=0") and not page.is_visible("#viewer")


@pytest.mark.parametrize("phone", [False, True])
def test_it_prints_on_one_sheet_for_a_doctor(open_page, printed_pages, html, phone):
    page = open_page(html, phone)
    page.emulate_media(media="print")
    assert printed_pages(page) == 1
    assert not page.is_visible("#viewer")
    for part in ("#answer", "#timeline svg >> nth=0", "#events", "#oximetry", "#limits", "#notes"):
        assert page.is_visible(part), part


def test_a_crowded_page_prints_on_one_sheet_with_its_tables_apart(open_page, printed_pages, night):
    marks = (Annotation(60, 15, "Obstructive Apnea"), Annotation(600, 15, "Hypopnea"))
    recording = replace(night.recording, annotations=marks, therapy=True)
    page = open_page(render(replace(night, recording=recording, warnings=("word " * 40,) * 9)))
    assert page.inner_text("h1") == "Night report: 14 March 2031, 23:00 to 07:00"
    assert "A sleep study on therapy would probably find" in page.inner_text("#answer")
    assert printed_pages(page) == 1
    page.set_viewport_size({"width": 700, "height": 960})
    page.emulate_media(media="print")
    events, oxygen = (page.locator(part).bounding_box() for part in ("#events table", "#oximetry"))
    assert events["y"] > oxygen["y"] and events["x"] + events["width"] + 10 < oxygen["x"]
