import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("APNEA_TF_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The root of the real datasets."""
    if not os.environ.get("APNEA_TF_DATA"):
        pytest.skip("APNEA_TF_DATA does not name a folder of real data")
    return Path(os.environ["APNEA_TF_DATA"]).resolve()


@pytest.fixture(scope="session")
def cli():
    """Run `apnea-tf` as a process."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "apnea_tf", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run
