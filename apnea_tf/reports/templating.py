"""Fills in the HTML pages. They share `templates/`: a base page, its styles and chart macros."""

import marshal
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import BytecodeCache, ChoiceLoader, Environment, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from apnea_tf.atomic import atomic_file
from apnea_tf.reports.units import duration, percent
from apnea_tf.version import __version__


def render_page(package: str, template: str, /, **values: Any) -> str:
    """Fill in a template from the `templates` folder of `package`. Every value is escaped."""
    page = _environment(package).get_template(template)
    context = page.new_context(values)
    html = "".join(page.root_render_func(context))
    # Macros tie the context into a cycle, which would keep a night's signals until it is collected.
    context.parent.clear()
    return html


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("apnea_tf.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        bytecode_cache=_CompiledTemplates(),
    )
    environment.filters |= {"duration": duration, "percent": percent}
    environment.globals["version"] = __version__
    return environment


class _CompiledTemplates(BytecodeCache):
    """Keeps each compiled template in `__pycache__`, as compiling takes longer than filling in.

    That folder is trusted like the package itself, which a shared cache folder could not be.
    """

    def get_cache_key(self, name: str, filename: str | None = None) -> str:
        source = Path(filename or name)
        return str(source.parent / "__pycache__" / f"{source.name}.{sys.implementation.cache_tag}")

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError, ValueError, TypeError):  # absent or damaged
            stamp, code = marshal.loads(Path(bucket.key).read_bytes())
            if stamp == self._stamp(bucket):
                bucket.code = code

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError), atomic_file(Path(bucket.key)) as scratch:  # may be read-only
            scratch.write_bytes(marshal.dumps((self._stamp(bucket), bucket.code)))

    @staticmethod
    def _stamp(bucket: Bucket) -> tuple[str, int, int]:
        """Changes with the template, with the settings above, and with Jinja's compiler."""
        settings, compiler = (Path(m).stat().st_mtime_ns for m in (__file__, jinja2.__file__))
        return bucket.checksum, settings, compiler
