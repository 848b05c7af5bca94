"""The ties between coefficients in a model whose fit has found a load that drifts.

In such a row, each signal's coefficients have the load's pole as a root, which is how the load cancels. A change in
one coefficient alone would lose that, and could move a zero out of the unit circle. So the signal's last lag changes
with it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import dense
from ...problems import Problem


class Ties(NamedTuple):
    """For each column of [A, B, load]: the state that is its signal's `last` lag, which is so many ticks `older`."""

    poles: np.ndarray
    last: np.ndarray
    older: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> Ties | None:
        """None if no load drifts."""
        if problem._drift_poles is None:
            return None
        shown, matrix = problem.shown, np.hstack([dense(problem.A.at(0)), dense(problem.B.at(0))])
        last, older = np.arange(matrix.shape[1] + 1), np.zeros(matrix.shape[1] + 1, int)
        for state in range(problem.n - 1, shown - 1, -1):  # a lag comes after the one that it copies
            for source in np.flatnonzero(matrix[state]):
                last[source], older[source] = last[state], older[state] + 1
        return cls(np.pad(problem._drift_poles, (0, problem.n - shown)), last, older)

    def follow(self) -> np.ndarray:
        """For each entry of [A, B, load], whether it only follows the others."""
        is_last = np.append(self.older[:-1] == 0, False)
        return np.outer(self.poles > 0, is_last)

    def matrix(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries x states: what a unit change in each of these entries adds to its row of A."""
        added, tied = np.zeros((len(rows), len(self.poles))), np.flatnonzero(self.older[columns])
        added[tied, self.last[columns[tied]]] = -(self.poles[rows[tied]] ** self.older[columns[tied]])
        return added
