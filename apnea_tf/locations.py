"""Where the package's own files and the user's caches are."""

import os
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries experiments/ and export/ inside the package; a checkout has them beside it.
_RESOURCES = _PACKAGE / "resources" if (_PACKAGE / "resources").is_dir() else _PACKAGE.parent

EXPERIMENTS = _RESOURCES / "experiments"
EXPORT = _RESOURCES / "export"
PRETRAINED = _PACKAGE / "pretrained"


def cache_root() -> Path:
    """The folder for downloads and computed features. `APNEA_TF_CACHE` overrides it."""
    return Path(os.environ.get("APNEA_TF_CACHE") or user_cache_path("apnea-tf"))
