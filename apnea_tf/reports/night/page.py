"""The night report: one HTML file that fetches nothing, and prints as one page."""

import base64
import hashlib
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from apnea_tf.reports.night import charts, event_words, heart, sensor_words, words
from apnea_tf.reports.night.viewer import viewer_data
from apnea_tf.reports.templating import render_page
from apnea_tf.scoring.bundle import Figures
from apnea_tf.scoring.night import MANY_ABOVE, SEVERITY_BOUNDS, SOME_ABOVE, Night

_END_OF_GAUGE = 60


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
        event_counts=event_words.counts(night.events, in_file),
        marked_by=event_words.whose_marks(night.recording) if in_file else "",
        pulse=heart.pulse_figures(night),
        signal_rows=sensor_words.signal_rows(night),
        sources=sensor_words.main_sources(night),
        sources_in_words=sensor_words.sources_in_words(night),
        blind_spots=sensor_words.blind_spots(night),
        longest_run=max((run.minutes for run in night.runs() if run.label == "A"), default=0),
        faults=Counter(minute.reason for minute in night.minutes if minute.reason).most_common(),
        timeline=charts.timeline(night),
        days=charts.days(night),
        day_ticks=charts.day_ticks(night),
        close_ups=charts.close_ups(night),
        viewer=viewer_data(night),
        script=script,
        script_digest=digest,
        model=night.bundle.manifest if night.bundle else None,
        limits=sensor_words.limits(night),
        figures=_unseen_figures(night),
        box=f"0 0 {charts.WIDTH} {charts.HEIGHT}",
        not_a_diagnosis=words.NOT_A_DIAGNOSIS,
    )


@cache
def _script() -> tuple[str, str]:
    """The viewer, and the digest by which the page's policy lets it, and nothing else, run."""
    script = (Path(__file__).parent / "templates" / "viewer.js").read_text(encoding="utf-8")
    return script, base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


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


def _unseen_figures(night: Night) -> list[Figures]:
    """Every test on real signal from people outside the training data, the worst first."""
    if night.bundle is None or night.bundle.manifest.origin != "real":
        return []
    unseen = [
        figures
        for figures in night.figures
        if figures.unseen_subjects and not figures.input.startswith(("rendered", "simulated"))
    ]
    return sorted(unseen, key=lambda figures: figures.accuracy)
