"""The detector as C for a Cortex-M: generate it from a bundle, build it, and run it."""

from apnea_tf.edge.cortex_m.sources import check_streamable, write_sources

__all__ = ["check_streamable", "write_sources"]
