"""Linear constraints between the coefficients of a fitted model that includes a drifting load.

In such a row, the lag polynomial of every signal has the load's pole as a root. This common factor is what cancels the
load. Changing one coefficient alone would destroy it, and could move a zero out of the unit circle. So a change d in a
coefficient comes with the change -d pole^k in the same signal's last lag, which is k ticks older.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import dense
from ...problems import Problem


class Ties(NamedTuple):
    """For each column of [A, B, load]: the state that holds its signal's `last` lag, so many ticks `older`."""

    poles: np.ndarray
    last: np.ndarray
    older: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> Ties | None:
        """Return the problem's ties, or None if no load drifts."""
        if problem._drift_poles is None:
            return None
        shown, matrix = problem.shown, np.hstack([dense(problem.A.at(0)), dense(problem.B.at(0))])
        last, older = np.arange(matrix.shape[1] + 1), np.zeros(matrix.shape[1] + 1, int)
        for state in range(problem.n - 1, shown - 1, -1):  # a lag comes after the one that it copies
            for source in np.flatnonzero(matrix[state]):
                last[source], older[source] = last[state], older[state] + 1
        return cls(np.pad(problem._drift_poles, (0, problem.n - shown)), last, older)

    def follow(self) -> np.ndarray:
        """Mark the entries of [A, B, load] that the ties determine, and that are therefore not learnt."""
        is_last = np.append(self.older[:-1] == 0, False)
        return np.outer(self.poles > 0, is_last)

    def matrix(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries x states: what a unit change in each of these entries adds to its row of A."""
        added, tied = np.zeros((len(rows), len(self.poles))), np.flatnonzero(self.older[columns])
        added[tied, self.last[columns[tied]]] = -(self.poles[rows[tied]] ** self.older[columns[tied]])
        return added
