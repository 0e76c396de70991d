"""Text files of ECG samples, RR intervals or beat times.

`decoding` turns bytes into lines. From the first of them, `layout` finds the table (with `cells`,
`stamps`, `headings` and `preamble`) and `roles` decides what its columns mean. `table` then parses
the chosen columns of the whole file, `clock` turns a time column into seconds, and `grid` or
`intervals` puts the rows at their times.
"""

from apnea_tf.readers.text.reader import read_text

__all__ = ["read_text"]
