"""Fills in the HTML pages. They share `templates/`: a base page, its styles and chart macros."""

from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from apnea_tf.reports.units import duration, percent
from apnea_tf.version import __version__


def render_page(package: str, template: str, /, **values: Any) -> str:
    """Fill in a template from the `templates` folder of `package`. Every value is escaped."""
    return _environment(package).get_template(template).render(values)


@cache  # Compiling a template takes longer than filling it in.
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("apnea_tf.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {"duration": duration, "percent": percent}
    environment.globals["version"] = __version__
    return environment
