"""Finished runs side by side, as Markdown, CSV and one HTML page. None of it needs TensorFlow."""
