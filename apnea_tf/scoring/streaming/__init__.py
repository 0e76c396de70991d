"""Scoring as the signal arrives: `sources` -> `lines` -> `minutes` -> `log`."""
