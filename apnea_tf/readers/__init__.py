"""A file, as a device wrote it, to a `Recording`."""

from apnea_tf.readers.reading import read_recording

__all__ = ["read_recording"]
