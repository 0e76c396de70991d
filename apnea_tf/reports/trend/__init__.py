"""Many nights side by side: `nights.csv`, and the trend page `index.html`. Start at `files.py`."""
