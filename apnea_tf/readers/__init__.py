"""A file, as a device wrote it, to a `Recording`."""

from apnea_tf.readers.cutting import between
from apnea_tf.readers.edf import read_edf_annotations
from apnea_tf.readers.joining import join_recordings
from apnea_tf.readers.reading import read_part, read_recording

__all__ = ["between", "join_recordings", "read_edf_annotations", "read_part", "read_recording"]
