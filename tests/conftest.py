import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def _private_cache_and_no_network(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Bound but not listening: a download is refused at once.
        patch.setenv("APNEA_TF_BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/")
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
