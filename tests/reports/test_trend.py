"""The trend's figures, table and page, from nights whose figures the tests choose."""

import csv
from dataclasses import replace
from datetime import date, timedelta

import pytest
from scipy import stats

from apnea_tf.reports.trend import words
from apnea_tf.reports.trend.chart import chart
from apnea_tf.reports.trend.figures import Trend, mean_difference
from apnea_tf.reports.trend.files import write_page, write_table
from apnea_tf.reports.trend.rows import Row
from apnea_tf.scoring.summary import EstimatedAhi, Summary, severity
from apnea_tf.signals.oximetry import Oximetry

FIRST = date(2031, 3, 1)
MARKUP = '=<img src=x onerror="alert(1)">&#?' + "w" * 80


def on(day):
    return FIRST + timedelta(days=day)


def row(day, ahi, sensors="SpO2", minutes=450, **more):
    """A night without a reading if `ahi` is None. Its oximeter then shows a perfect night."""
    oxygen = Oximetry(0.9 * (ahi or 0), 0.6 * (ahi or 0), (ahi or 0) / 5, 88)
    oxygen = oxygen if "SpO2" in sensors else None
    summary = Summary(480, 90, 0, 0.0, None, None, None, oxygen)
    because = "most of the recording is unusable"
    if ahi is not None:
        estimate = EstimatedAhi(ahi, 0.6 * ahi, 1.4 * ahi + 1, 0.9, severity(ahi))
        summary, because = Summary(480, minutes, 80, 11.0, None, "some", estimate, oxygen), None
    return Row(on(day), f"ring-{day}.csv", summary, because, None, sensors, oximetry=oxygen, **more)


def fortnight():
    before = [row(day, ahi) for day, ahi in enumerate([31, 24, 38, None, 27, 35, 22])]
    before[1] = row(1, 24, "SpO2 + heartbeats")
    after = [row(8 + day, ahi) for day, ahi in enumerate([9, 6, 12, 4, 7])]
    after += [row(13, 3, "heartbeats", 150), row(14, 2, "machine's airflow + SpO2", therapy=True)]
    return Trend([*before, *after], on(7))


def year():
    rows = [row(day, None if day % 29 == 3 else 10 + day * 7 % 23) for day in range(365)]
    return Trend([row(-9000, 12), *rows], on(200))


def test_a_night_without_a_reading_counts_in_no_figure():
    trend = Trend([row(0, 20), row(1, None), row(2, 40), row(3, None), row(4, 30)])
    (group,) = trend.groups
    typical = group.typical("ahi")
    assert (typical.low, typical.median, typical.high) == (25, 30, 35)
    assert (group.typical("odi3").low, group.typical("hours").low) == (22.5, 7.5)
    assert "1 moderate, 2 severe, 2 without a reading" in words.tally(trend)


def test_the_interval_is_welchs():
    before, after = [31, 24, 38, 27, 35], [9, 6, 12]
    interval = mean_difference(before, after)
    expected = stats.ttest_ind(after, before, equal_var=False).confidence_interval()
    assert (interval.low, interval.high) == pytest.approx(tuple(expected))
    assert mean_difference(before, after[:2]) is None
    assert mean_difference([1, 1, 1], [1, 1, 1]).high == 0


def test_an_ahi_is_compared_only_with_those_of_the_same_sensors():
    ahi = fortnight().changes[0]
    assert (ahi.sensors, ahi.means, words.verdict(ahi)) == ("SpO2", (30.6, 7.6), "lower")
    rows = [row(day, 30 + day) for day in range(3)]
    rows += [row(day, day, "SpO2 + heartbeats") for day in range(3, 6)]
    ahi, odi3, _, hours = map(words.verdict, Trend(rows, on(3)).changes)
    assert ahi.startswith("not compared, as the sensors changed")
    assert (odi3, hours) == ("lower", "no clear change")
    assert "6 before and 0 after" in words.verdict(Trend(rows, on(6)).changes[0])


@pytest.mark.parametrize(
    ("rows", "advice"),
    [
        ([*(row(day, 1, "heartbeats") for day in range(9)), row(-1, 25)], "above the normal range"),
        ([row(0, 1), row(1, 2), row(2, 40)], "some are far above it"),
        ([row(0, 1, "heartbeats")], "heartbeats alone miss much"),
        ([row(0, 1)], "does not rule sleep apnea out"),
        ([row(0, 40), row(1, 1, therapy=True)], "off therapy is above the normal range"),
        ([row(1, 1, therapy=True)], "does not show that you could do without"),
        ([row(0, None)], "nothing can be said"),
    ],
)
def test_good_nights_do_not_hide_bad_ones(rows, advice, tmp_path):
    assert advice in words.advice(Trend(rows))[0]
    assert advice in write_page(Trend(rows), tmp_path).read_text(encoding="utf-8")


def test_bad_oxygen_is_told_even_without_a_reading():
    night = row(0, None)
    assert "ODI3" not in words.no_reading(night)
    summary = replace(night.summary, oximetry=Oximetry(48, 40, 3, 80))
    assert "ODI3 48" in words.no_reading(replace(night, summary=summary))


def test_one_wrong_date_does_not_squash_the_chart():
    drawn = chart(Trend([row(-9000, 5), row(0, 5), row(1, 5)]))
    assert ([column.x for column in drawn.columns], drawn.breaks) == ([10, 70, 90], [40])


def test_the_table_is_in_order_and_leaves_unread_figures_empty(tmp_path):
    rows = [replace(row(0, 7), date=None, name=MARKUP), row(2, 20), row(1, None)]
    (tmp_path / "nights.csv").write_text("date,my notes\n")
    write_table(Trend(rows), tmp_path)
    path = write_table(Trend(rows), tmp_path)
    assert (path.name, len(list(tmp_path.iterdir()))) == ("nights-scored.csv", 2)
    table = list(csv.DictReader(path.read_text().splitlines()))
    assert [(r["date"], r["ahi"], r["apnea_minutes_per_hour"]) for r in table] == [
        ("2031-03-02", "", ""),
        ("2031-03-03", "20", "11.0"),
        ("", "7", "11.0"),
    ]
    assert table[2]["recording"] == f"'{MARKUP}"


@pytest.mark.parametrize("phone", [False, True])
def test_the_page_fits_and_names_stay_text(open_page, overflowing, tmp_path, phone):
    (own := tmp_path / f"{MARKUP}.html").write_text("<title>Its own page</title>")
    odd = {"name": MARKUP, "warnings": (MARKUP,), "page": own}
    rows = [*fortnight().rows, replace(row(15, None), **odd, no_reading_because=MARKUP)]
    rows.append(replace(row(0, 5), date=None, **odd))
    page = open_page(write_page(Trend(rows, on(7), [(MARKUP, MARKUP)]), tmp_path), phone)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert (overflowing(page), page.locator("img").count()) == ([], 0)
    assert page.inner_text("#skipped li") == f"{MARKUP}: {MARKUP}"
    shapes = page.eval_on_selector_all(".ahi .mark", "all => all.map(m => m.getAttribute('d'))")
    assert (len(shapes), len(set(shapes))) == (13, 4)
    assert page.locator(".odi3 .unread").count() == 2
    page.click("#nights tr.unread a")
    assert page.title() == "Its own page"


def every_sensor():
    kinds = ["SpO2", "heartbeats", "SpO2 + heartbeats", "airflow + belts + SpO2 + heartbeats"]
    return Trend([row(day, 9, kinds[day % 4], has_low_oxygen=True) for day in range(24)], on(12))


@pytest.mark.parametrize(
    ("trend", "lists_nights"),
    [
        (Trend([row(day, 40 - day, has_low_oxygen=True) for day in range(14)], on(7)), True),
        (every_sensor(), False),
        (year(), False),
    ],
)
def test_the_page_prints_on_one_sheet(open_page, printed_pages, tmp_path, trend, lists_nights):
    page = open_page(write_page(trend, tmp_path))
    page.emulate_media(media="print")
    assert (printed_pages(page), page.is_visible("#nights")) == (1, lists_nights)


@pytest.mark.parametrize(("low_days", "told"), [((0, 1), "none of them"), ((0, 5), "1 of them")])
def test_low_oxygen_is_told_for_each_side_of_a_comparison(low_days, told):
    rows = [row(day, 9, has_low_oxygen=day in low_days) for day in range(6)]
    assert f"on 2 nights, {told} from 4 March 2031 on." in words.advice(Trend(rows, on(3)))[-1]
