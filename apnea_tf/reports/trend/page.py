"""The trend page: one HTML file with no script and nothing to fetch, which prints on one sheet."""

import os
from collections import Counter
from pathlib import Path
from urllib.parse import quote

from apnea_tf.reports.night.words import NOT_A_DIAGNOSIS, ahi_class
from apnea_tf.reports.templating import render_page
from apnea_tf.reports.trend import words
from apnea_tf.reports.trend.chart import chart
from apnea_tf.reports.trend.figures import Trend, measures_of
from apnea_tf.reports.trend.rows import Row

_PRINTED_LINES = 24
"""The room on the sheet for lines of tables. If the nights do not fit, the chart alone has them."""


def render(trend: Trend, folder: Path) -> str:
    """The HTML of a page that will lie in `folder`."""
    unread = Counter(row.no_reading_because for row in trend.dated if not row.has_reading)
    lines = len(trend.rows) + unread.total() + 2 * len(trend.groups) + len(trend.changes)
    return render_page(
        "apnea_tf.reports.trend",
        "trend.html",
        trend=trend,
        words=words,
        ahi_class=ahi_class,
        chart=chart(trend) if trend.dated else None,
        sensor_sets=list(dict.fromkeys(group.sensors for group in trend.groups)),
        undated_measures=measures_of(trend.undated),
        link=lambda row: quote(os.fsencode(page_of(row, folder))),
        prints_nights=lines <= _PRINTED_LINES,
        unread=unread.most_common(),
        not_a_diagnosis=NOT_A_DIAGNOSIS,
    )


def page_of(row: Row, folder: Path) -> str:
    """The way from the folder to a night's page, or "" if it has none."""
    return row.page.relative_to(folder).as_posix() if row.page else ""
