"""Columns with headings, from whichever format, to a `Recording`.

`choice` picks one of a file's tables. `roles` decides what its columns mean, from `headings` and,
as a last resort, from `values`. `reader` then loads those columns, `clock` turns a time column into
seconds, and `grid` or `beat_times` puts the rows at their times.
"""
