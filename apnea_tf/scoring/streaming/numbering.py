"""Lines that went missing, found from a number that the board puts on each line."""

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError

_LINES_TO_REFUSE = 200


class LineNumbers:
    """Puts a row of NaN in the place of each number that is skipped.

    A number out of turn is believed only if the next one follows it, so a garbled number loses
    just its own line. After a step back, or one of more than `most_lost` lines, the board has
    restarted or its counter has wrapped, and counting starts afresh.
    """

    def __init__(self, source: str, column: int, most_lost: int) -> None:
        self.missing = 0
        self._source, self._column, self._most_lost = source, column, most_lost
        self._misfits: int | None = 0  # None once two numbers have followed each other
        self.restart()

    def restart(self) -> None:
        """Count afresh, after a break that the clock has measured."""
        self._due = np.nan
        self._doubted: NDArray[np.float64] | None = None

    def fill(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """These rows, each in its place."""
        if np.array_equal(rows[:, self._column], self._due + np.arange(len(rows))):
            self._due += len(rows)
            self._doubted = None if len(rows) else self._doubted
            return rows
        placed = [rows[:0]]
        for row in rows:
            number = row[self._column]
            if number != self._due:
                doubted, self._doubted = self._doubted, row
                if doubted is None or number != doubted[self._column] + 1:
                    self._check_that_it_counts()
                    continue
                if 0 < (lost := doubted[self._column] - self._due) <= self._most_lost:
                    placed.append(np.full((int(lost), len(row)), np.nan))
                    self.missing += int(lost)
                placed.append(doubted[None])
            placed.append(row[None])
            self._due, self._doubted, self._misfits = number + 1, None, None
        return np.concatenate(placed)

    def _check_that_it_counts(self) -> None:
        if self._misfits is not None:
            self._misfits += 1
            if self._misfits == _LINES_TO_REFUSE:
                raise InputError(
                    f"{self._source}: column {self._column + 1} does not go up by one a line, "
                    "so it is no count; check --columns and --baud"
                )
