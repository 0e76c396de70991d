"""The night report: one HTML page with no script and nothing to fetch."""

from collections import Counter

from jinja2 import Environment, PackageLoader, StrictUndefined

from apnea_tf.reports.night import charts as night_charts
from apnea_tf.reports.night import words as night_words
from apnea_tf.scoring.bundle import Bundle, Figures
from apnea_tf.scoring.night import MANY_ABOVE, SOME_ABOVE, Night
from apnea_tf.version import __version__


def render(night: Night) -> str:
    environment = Environment(
        loader=PackageLoader("apnea_tf.reports.night"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"duration": night_words.duration, "percent": _percent}
    bundles = [bundle for bundle in (night.bundle, night.fallback) if bundle]
    return environment.get_template("night.html").render(
        night=night,
        summary=night.summary,
        reading=night_words.reading(night),
        rate_marks=(0, SOME_ABOVE, MANY_ABOVE, 30, 45, 60),
        longest_run=max((run.minutes for run in night.runs() if run.label == "A"), default=0),
        faults=Counter(minute.reason for minute in night.minutes if minute.reason).most_common(),
        timeline=night_charts.timeline(night),
        days=night_charts.days(night),
        day_ticks=night_charts.day_ticks(night),
        close_ups=night_charts.close_ups(night),
        models=[(bundle.manifest, _unseen_figures(bundle)) for bundle in bundles],
        box=f"0 0 {night_charts.WIDTH} {night_charts.HEIGHT}",
        not_a_diagnosis=night_words.NOT_A_DIAGNOSIS,
        version=__version__,
    )


def _unseen_figures(bundle: Bundle) -> list[Figures]:
    """What was measured on real signal from people outside the training data."""
    if bundle.manifest.origin != "real":
        return []
    unseen = [
        figures
        for figures in bundle.manifest.figures
        if figures.unseen_subjects and not figures.input.startswith(("rendered", "simulated"))
    ]
    # A new clinic is what a user's night is, so where that was measured it stands alone.
    return [figures for figures in unseen if figures.protocol == "cross_dataset"] or unseen


def _percent(fraction: float | None) -> str:
    return "n/a" if fraction is None else f"{fraction:.0%}"
