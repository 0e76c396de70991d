import os
import socket
import subprocess
import sys
import tempfile
from importlib.util import find_spec

import numpy as np
import pytest

from apnea_tf.errors import InputError
from apnea_tf.training.runs.execute import Options, train
from apnea_tf.training.runs.finished import find_run

pytestmark = pytest.mark.skipif(not find_spec("ray"), reason='needs the "ray" extra')

# With the dashboard and usage reporting both off, Ray still starts an API server, which asks cloud
# metadata addresses where it runs. Tasks do not need that server, so it is left out.
HEAD = """
import sys, ray
from ray._private.node import Node

assert callable(Node.start_api_server)
Node.start_api_server = lambda *arguments, **options: None
context = ray.init(
    "local", num_cpus=2, num_gpus=0, resources={"TPU": 0}, object_store_memory=80 * 2**20,
    include_dashboard=False, log_to_driver=False, _node_ip_address="127.0.0.1",
    _temp_dir=sys.argv[1], _system_config={"enable_worker_prestart": False},
)
print(context.address_info["gcs_address"], flush=True)
sys.stdin.read()
ray.shutdown()
"""
ON_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}


@pytest.fixture
def cluster():
    """The address of a real one-node cluster that talks to 127.0.0.1 alone."""
    # Not tmp_path, which is too long for the names of Ray's Unix sockets.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        subprocess.Popen(
            [sys.executable, "-c", HEAD, folder],
            # At Ray's usual low priority, its workers starve beside other tests.
            env=os.environ | ON_LOOPBACK | {"RAY_worker_niceness": "0"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as head,
    ):
        address = head.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")
        yield address


def test_ray_gives_the_local_result(cluster, cli, write_experiment, data_root, tmp_path):
    experiment = write_experiment("tiny", more="[recipe]\nepochs = 2\n[split]\nfolds = 2")
    options = ["--data", data_root, "--out", tmp_path / "ray", "--protocol", "subject_cv"]
    done = cli("train", tmp_path / "tiny.toml", *options, "--ray", cluster, timeout=600)
    assert done.returncode == 0, done.stderr

    remote = find_run(tmp_path / "ray", "tiny")
    (local,) = train([experiment], Options(data_root, tmp_path, protocols=["subject_cv"])).runs
    np.testing.assert_array_equal(
        remote.predictions().probabilities, local.predictions().probabilities
    )
    assert remote.metrics["minute"] == local.metrics["minute"]


def test_an_address_without_a_cluster_is_refused_at_once(rule, data_root, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address, cause in (
            (f"127.0.0.1:{deaf.getsockname()[1]}", "no cluster answers"),
            ("127.0.0.1", "expected HOST:PORT"),
        ):
            with pytest.raises(InputError, match=cause):
                train([rule], Options(data_root, tmp_path, ray=address))
