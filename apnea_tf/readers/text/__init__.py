"""Text files to tables.

`decoding` turns bytes into lines. The first megabyte is cut into `sections`, and in each `layout`
finds the rows and their headings. `preamble` reads the settings above them, and `devices` declares
what a known program's files leave unsaid. `rows` then loads columns, with `cells` for their values
and `plain` as a short cut.
"""

from apnea_tf.readers.text.reader import read_text

__all__ = ["read_text"]
