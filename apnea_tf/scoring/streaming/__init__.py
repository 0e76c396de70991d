"""Scoring as the signal arrives.

Text goes `sources` -> `lines` (with `numbering`), and a strap `bluetooth` -> `strap`. Both go on to
`minutes` -> `log` -> `nights`. `options` and `session` join them into the command.
"""
