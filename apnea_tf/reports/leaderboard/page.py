"""The leaderboard as one HTML page that needs no other file: the tables, then each run's report."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from apnea_tf.reports.leaderboard import plots, tables
from apnea_tf.reports.leaderboard.results import Result
from apnea_tf.version import __version__


def html_document(results: Sequence[Result]) -> str:
    environment = Environment(
        loader=PackageLoader("apnea_tf.reports.leaderboard"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("leaderboard.html").render(
        results=tables.ranked(results),
        tables=tables.make_tables(results),
        text=tables,
        plots=plots,
        version=__version__,
    )
