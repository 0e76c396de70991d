"""A bundle as one folder that is a CMake, an Arduino and a PlatformIO library."""

import re
from collections.abc import Collection
from pathlib import Path
from tempfile import TemporaryDirectory

from apnea_tf import atomic
from apnea_tf.edge.cortex_m import write_sources
from apnea_tf.edge.cortex_m.plan import plan_build
from apnea_tf.locations import EXPORT
from apnea_tf.outputs import Output, check_own_folder
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.version import __version__

TEMPLATE = EXPORT / "device"
_MARK = "library.properties"


def write_library(bundle: Bundle, folder: Path, inputs: Collection[str] | None = None) -> None:
    """Write the library, or renew one that is there. Files that the user added to it stay.

    `inputs` are those of `write_sources`: what is left out costs no flash or RAM.
    """
    check_own_folder(folder / _MARK, Output.C_LIBRARY, "this library")
    name = re.sub(r"[^\w.-]", "_", bundle.name, flags=re.ASCII)
    built = ", ".join(plan_build(bundle, inputs).inputs)
    texts = {
        path: text.replace("@VERSION@", __version__)
        .replace("@MODEL@", name)
        .replace("@INPUTS@", built)
        for path, text in _texts(TEMPLATE).items()
    }
    with TemporaryDirectory() as scratch:
        write_sources(bundle, Path(scratch, "src"), inputs)
        texts |= _texts(Path(scratch))
    # The mark goes first, so that a run that was stopped can be repeated.
    for path in sorted(texts, key=lambda path: path.name != _MARK):
        atomic.write_text(folder / path, texts[path])
    for path in folder.glob("src/apnea*.[ch]"):  # Another model's would be compiled too.
        if path.relative_to(folder) not in texts and Output.C_SOURCE.describes(path):
            path.unlink()


def _texts(folder: Path) -> dict[Path, str]:
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder): path.read_text(encoding="utf-8") for path in files}
