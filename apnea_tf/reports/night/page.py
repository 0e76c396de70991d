"""The night report: one HTML page with no script and nothing to fetch."""

from collections import Counter

from apnea_tf.reports.night import charts as night_charts
from apnea_tf.reports.night import sensor_words
from apnea_tf.reports.night import words as night_words
from apnea_tf.reports.templating import render_page
from apnea_tf.scoring.bundle import Figures
from apnea_tf.scoring.night import MANY_ABOVE, SEVERITY_BOUNDS, SOME_ABOVE, Night


def render(night: Night) -> str:
    """The page's HTML."""
    ahi = night.summary.estimated_ahi
    return render_page(
        "apnea_tf.reports.night",
        "night.html",
        night=night,
        summary=night.summary,
        reading=night_words.reading(night),
        rate_marks=(0, SOME_ABOVE, MANY_ABOVE, 30, 45, 60),
        ahi_marks=(0, *SEVERITY_BOUNDS, 60, 90),
        ahi_class=night_words.ahi_class(ahi) if ahi else "",
        low_oxygen=night_words.low_oxygen(night),
        signal_rows=sensor_words.signal_rows(night),
        sources=sensor_words.main_sources(night),
        sources_in_words=sensor_words.sources_in_words(night),
        blind_spots=sensor_words.blind_spots(night),
        longest_run=max((run.minutes for run in night.runs() if run.label == "A"), default=0),
        faults=Counter(minute.reason for minute in night.minutes if minute.reason).most_common(),
        timeline=night_charts.timeline(night),
        days=night_charts.days(night),
        day_ticks=night_charts.day_ticks(night),
        close_ups=night_charts.close_ups(night),
        model=night.bundle.manifest if night.bundle else None,
        limits=sensor_words.limits(night),
        figures=_unseen_figures(night),
        box=f"0 0 {night_charts.WIDTH} {night_charts.HEIGHT}",
        not_a_diagnosis=night_words.NOT_A_DIAGNOSIS,
    )


def _unseen_figures(night: Night) -> list[Figures]:
    """What was measured on real signal from people outside the training data."""
    if night.bundle is None or night.bundle.manifest.origin != "real":
        return []
    unseen = [
        figures
        for figures in night.figures
        if figures.unseen_subjects and not figures.input.startswith(("rendered", "simulated"))
    ]
    # A new clinic is what a user's night is, so where that was measured it stands alone.
    return [figures for figures in unseen if figures.protocol == "cross_dataset"] or unseen
