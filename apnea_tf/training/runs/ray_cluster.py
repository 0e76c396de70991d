"""Folds as tasks on a running Ray cluster whose machines share the data and output folders."""

import functools
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from urllib.parse import urlsplit

from apnea_tf.errors import InputError
from apnea_tf.training.runs.folds import Failure, Job, attempt
from apnea_tf.training.runs.workers import Workers, set_threads, threads_per_fold

_CONNECT_TIMEOUT_S = 10
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
# Every fold is queued, so that an autoscaler sees the demand. Each run holds a lock file open.
_QUEUED = 200


@contextmanager
def ray_workers(address: str) -> Iterator[Workers]:
    """Join the cluster at `address`: HOST:PORT, ray://HOST:PORT or "auto". None is ever started."""
    if find_spec("ray") is None:
        raise InputError('--ray needs Ray: install the "ray" extra of apnea-tf')
    if address != "auto" and _reach(address) in _LOOPBACK:
        # Otherwise Ray trades a loopback address for the one that routes to the internet.
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    import ray

    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError) as error:
        raise InputError(f"--ray {address}: {str(error).splitlines()[0]}") from error
    try:
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        threads = threads_per_fold()
        largest = max(node.get("CPU", 0) for node in nodes)
        task = ray.remote(
            num_cpus=min(threads, largest or threads),
            num_gpus=int(any(node.get("GPU") for node in nodes)),
            max_calls=1,  # A new process for each fold keeps memory from growing.
        )(_attempt_with)
        submit = functools.partial(task.remote, threads)
        yield Workers(_QUEUED, lambda job: submit(job).future())
    finally:
        ray.shutdown()


def _attempt_with(threads: int, job: Job) -> Failure | None:
    set_threads(threads)
    return attempt(job)


def _reach(address: str) -> str:
    """The host, once it has answered. Ray itself would retry a wrong address for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError('expected HOST:PORT or "auto"; for one machine, use --jobs')
        socket.create_connection((parts.hostname, parts.port), _CONNECT_TIMEOUT_S).close()
    except ValueError as error:
        raise InputError(f"--ray {address}: {error}") from None
    except OSError as error:
        raise InputError(f"--ray {address}: no cluster answers there: {error}") from None
    return parts.hostname
