"""Writes many nights as the table `nights.csv` and the trend page `index.html`."""

import csv
import io
from pathlib import Path

from apnea_tf import atomic
from apnea_tf.outputs import Output, free_path
from apnea_tf.reports.night.files import spreadsheet_text
from apnea_tf.reports.trend.figures import Trend
from apnea_tf.reports.trend.page import page_of, render
from apnea_tf.reports.trend.rows import Row

FORMAT_VERSION = 1
COLUMNS = (
    *("date", "start", "hours", "recorded_hours", "sensors", "therapy", "reading"),
    *("ahi", "ahi_low", "ahi_high", "severity", "events_per_hour", "apnea_minutes_per_hour"),
    *("machine_events_per_hour", "odi3", "odi4", "t90_percent", "lowest_percent"),
    *("no_reading_because", "warnings", "recording", "page", "format_version"),
)


def write_table(trend: Trend, folder: Path) -> Path:
    """A row a night in order of date, then those without a date."""
    text = io.StringIO()
    table = csv.DictWriter(text, COLUMNS)
    table.writeheader()
    table.writerows(_cells(row, folder) for row in (*trend.dated, *trend.undated))
    path = free_path(folder, "nights", ".csv", Output.TREND_CSV)
    atomic.write_text(path, text.getvalue())
    return path


def write_page(trend: Trend, folder: Path) -> Path:
    path = _page_path(folder)
    atomic.write_text(path, render(trend, folder))
    return path


def remove_page(folder: Path) -> None:
    """Remove an earlier run's trend page, where this run has no trend to put in its place."""
    if (path := _page_path(folder)).is_file():
        path.unlink()


def _page_path(folder: Path) -> Path:
    return free_path(folder, "index", ".html", Output.TREND_HTML)


def _cells(row: Row, folder: Path) -> dict[str, object]:
    summary = row.summary
    cells: dict[str, object] = {
        "date": row.date,
        "start": row.start and row.start.isoformat(timespec="seconds"),
        "hours": round(row.hours, 2),
        "recorded_hours": round(summary.recorded_minutes / 60, 2),
        "sensors": row.sensors,
        "therapy": int(row.therapy),
        "reading": summary.reading,
        "machine_events_per_hour": row.machine_events_per_hour,
        "no_reading_because": spreadsheet_text(row.no_reading_because or ""),
        "warnings": len(row.warnings),
        "recording": spreadsheet_text(row.name),
        "page": spreadsheet_text(page_of(row, folder)),
        "format_version": FORMAT_VERSION,
    }
    if row.has_reading:
        cells["events_per_hour"] = summary.events_per_hour
        cells["apnea_minutes_per_hour"] = summary.apnea_minutes_per_hour
    if ahi := summary.estimated_ahi:
        cells |= {"ahi": ahi.value, "ahi_low": ahi.low, "ahi_high": ahi.high}
        cells["severity"] = ahi.severity
    if oxygen := summary.oximetry:
        cells |= {key: getattr(oxygen, key) for key in COLUMNS if hasattr(oxygen, key)}
    return cells
