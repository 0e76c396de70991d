"""Scoring as the signal arrives.

Text goes `sources` -> `lines` (with `numbering`), and a strap `bluetooth` -> `strap`. Both go on to
`minutes` -> `log` (with `clock`), and `options` and `session` join them into the command.
A report reads `log` -> `timeline` -> `nights`.
"""
