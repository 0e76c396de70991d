"""Loads TensorFlow without its log noise. Call `load_tensorflow` before importing it or Keras."""

import functools
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from apnea_tf.errors import InputError


@contextmanager
def quiet_stderr() -> Iterator[None]:
    """Hold back what C++ libraries write to file descriptor 2, and show it only after an error."""
    sys.stderr.flush()
    saved = os.dup(2)
    with tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 2)
        try:
            yield
        except Exception:
            held.seek(0)
            os.write(saved, held.read())
            raise
        finally:
            sys.stderr.flush()
            os.dup2(saved, 2)
            os.close(saved)


def require_train_extra() -> None:
    if find_spec("tensorflow") is None:
        raise InputError(
            'this command needs TensorFlow: install the "train" extra of apnea-tf, '
            "as with `pip install '.[train]'` in its folder"
        )


@functools.cache
def load_tensorflow() -> None:
    require_train_extra()
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # Otherwise one process takes all of a GPU's memory, and leaves its workers none.
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    with quiet_stderr():
        import keras  # noqa: F401
        import tensorflow as tf

        tf.config.list_physical_devices()
    for name in ("tensorflow", "absl"):
        logging.getLogger(name).setLevel(logging.ERROR)


def gpu_names() -> tuple[str, ...]:
    """The GPUs that TensorFlow can use."""
    load_tensorflow()
    import tensorflow as tf

    details = tf.config.experimental.get_device_details
    gpus = tf.config.list_physical_devices("GPU")
    return tuple(details(gpu).get("device_name", gpu.name) for gpu in gpus)
