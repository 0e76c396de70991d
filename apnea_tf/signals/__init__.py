"""From samples to beats, and how far each minute of them can be trusted."""
