"""A scored night as words, charts, a page and files."""
