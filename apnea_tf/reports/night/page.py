"""The night report: one HTML file that fetches nothing, and prints as one page."""

import base64
import hashlib
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from apnea_tf.reports.night import charts, event_words, heart, sensor_words, words
from apnea_tf.reports.night.model_tests import model_tests
from apnea_tf.reports.night.viewer import viewer_data
from apnea_tf.reports.templating import render_page
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.summary import MANY_ABOVE, SEVERITY_BOUNDS, SOME_ABOVE

_END_OF_GAUGE = 60
_PRINT_PX, _LINES_ON_A_SHEET, _LETTERS_IN_A_LINE = 11, 59, 115  # at that size, on Letter paper


@dataclass(frozen=True)
class Gauge:
    """The answer on a scale whose classes are equally wide. Places are in percent.

    Attributes:
        classes: The lower bound, the name and the colour of each.
    """

    classes: list[tuple[float, str, str]]
    at: float
    range: list[float]


def render(night: Night) -> str:
    """The page's HTML."""
    ahi, in_file = night.summary.estimated_ahi, event_words.events_in_file(night.recording)
    script, digest = _script()
    timeline, counts = charts.timeline(night), event_words.counts(night.events, in_file)
    return render_page(
        "apnea_tf.reports.night",
        "night.html",
        night=night,
        summary=night.summary,
        when=_when(night),
        reading=words.reading(night),
        ahi_text=words.ahi_text(ahi.value) if ahi else "",
        ahi_class=words.ahi_class(ahi) if ahi else "",
        gauge=_gauge(night),
        low_oxygen=words.low_oxygen(night),
        counted=sensor_words.what_is_counted(night),
        shows_events=sensor_words.shows_events(night),
        event_counts=counts,
        key={g: event_words.GROUPS[g] for g in event_words.groups_of([*night.events, *in_file])},
        in_file_per_hour=event_words.in_file_per_hour(night.recording),
        in_file_words=event_words.in_words(in_file),
        print_px=_print_px(night, timeline, len(counts)),
        colours=event_words.COLOURS,
        marked_by=event_words.whose_marks(night.recording) if in_file else "",
        pulse=heart.pulse_figures(night),
        signal_rows=sensor_words.signal_rows(night),
        sources=sensor_words.main_sources(night),
        sources_in_words=sensor_words.sources_in_words(night),
        blind_spots=sensor_words.blind_spots(night),
        longest_run=max((run.minutes for run in night.runs() if run.label == "A"), default=0),
        faults=Counter(minute.reason for minute in night.minutes if minute.reason).most_common(),
        timeline=timeline,
        days=charts.days(night),
        day_ticks=charts.day_ticks(night),
        close_ups=charts.close_ups(night),
        viewer=viewer_data(night),
        script=script,
        script_digest=digest,
        model=night.bundle.manifest if night.bundle else None,
        limits=sensor_words.limits(night),
        tests=model_tests(night),
        box=f"0 0 {charts.WIDTH} {charts.HEIGHT}",
        not_a_diagnosis=words.NOT_A_DIAGNOSIS,
    )


@cache
def _script() -> tuple[str, str]:
    """The viewer, and the digest by which the page's policy lets it, and nothing else, run."""
    script = (Path(__file__).parent / "templates" / "viewer.js").read_text(encoding="utf-8")
    return script, base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _print_px(night: Night, timeline: charts.Chart, event_rows: int) -> float:
    """The size of print at which the page fits one sheet, which CSS cannot work out itself."""
    notes = [*night.warnings, *filter(None, [words.low_oxygen(night), night.name])]
    lines: float = 42 + max(0, event_rows - 3) + (3 if night.summary.reading == "few" else 0)
    lines += sum(1 + len(note) / _LETTERS_IN_A_LINE for note in notes)
    lines += sum(2 if lane.kind == "marks" else 3 for lane in timeline.lanes if lane.printed)
    return round(_PRINT_PX * min(1, _LINES_ON_A_SHEET / lines), 1)


def _when(night: Night) -> str:
    """Such as "1 March 2024, 23:58 to 07:10", or as much of it as the file gives."""
    start, minutes = night.recording.start, len(night.minutes)
    if night.recording.clock is None:
        return ""
    hours = words.moment(night, 0)
    if minutes < charts.DAY_MINUTES:
        hours += f" to {words.moment(night, 60 * minutes)}"
    return f"{start.day} {start:%B %Y}, {hours} {start:%Z}".rstrip() if start else hours


def _gauge(night: Night) -> Gauge | None:
    summary = night.summary
    if ahi := summary.estimated_ahi:
        bounds = [0, *SEVERITY_BOUNDS]
        names = [(name, colour) for colour, name in words.CLASS_NAMES.items()]
        values = [ahi.value, ahi.low, ahi.high]
    elif summary.reading and summary.apnea_minutes_per_hour is not None:
        bounds = [0, SOME_ABOVE, MANY_ABOVE]
        names = [("few", "none"), ("some", "mild"), ("many", "moderate")]
        values = [summary.apnea_minutes_per_hour]
        values += [summary.interval.low, summary.interval.high] if summary.interval else []
    else:
        return None
    places = np.interp(values, [*bounds, _END_OF_GAUGE], np.linspace(0, 100, len(bounds) + 1))
    at, *ends = places.round(1).tolist()
    return Gauge([(bound, *name) for bound, name in zip(bounds, names, strict=True)], at, ends)
