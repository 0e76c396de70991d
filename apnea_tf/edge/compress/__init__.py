"""Pruning, weight sharing and quantization."""

from apnea_tf.moved import released_names

__getattr__ = released_names(__name__)
