"""The optimal gains of many sets, each held over the same stages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..mpc.stage import Stage, riccati_recursion

Law = tuple[np.ndarray, np.ndarray]

_MOST_GROWTH = 4.0  # of the cost without control, from half the ticks to all; an undamped plant has 2
_TRIM_EVERY = 8  # ticks
_NEGLIGIBLE = 1e-4  # of the largest direction of what the set saves; a gain's error enters the cost squared


class HeldLaws:
    """Where the plant does not grow, a set's P is that without control less a part YY' of low rank.

    With `low_rank`, one dense recursion then serves all sets, and each takes only products with Y. As Y is
    trimmed to four digits, those are in single precision.
    """

    def __init__(self, stages: Sequence[Stage], low_rank: bool) -> None:
        self._stages, self._free = stages, list[np.ndarray]()
        P, sizes = np.zeros_like(stages[0].Q), []
        for stage in reversed(stages if low_rank else ()):
            sizes.append((P := P + stage.Q).trace())
            if len(sizes) > _TRIM_EVERY and not sizes[-1] <= _MOST_GROWTH * sizes[len(sizes) // 2]:
                self._free = []
                break
            self._free.append(stage.B.T @ P)
            P = stage.A.T @ P @ stage.A
        self._single = {
            stage: (_single(stage.A.T), _single(stage.B.T)) for stage in set(stages) if self._free
        }

    def of(self, columns: np.ndarray, weighted: bool) -> list[Law]:
        """For each tick, the gain and, if `weighted`, B'P for all columns."""
        return (
            self._by_low_rank(columns, weighted) if self._free else self._by_recursion(columns, weighted)
        )[::-1]

    def _by_recursion(self, columns: np.ndarray, weighted: bool) -> list[Law]:
        laws, P = [], np.zeros_like(self._stages[0].Q)
        for stage in reversed(self._stages):
            step = riccati_recursion([Stage(stage.A, stage.B, stage.Q + P, stage.R)], [columns])
            laws.append((step.gains[0], stage.B.T @ step.later if weighted else step.gains[0]))
            P = step.P
        return laws

    def _by_low_rank(self, columns: np.ndarray, weighted: bool) -> list[Law]:
        laws, Y = [], np.zeros((len(self._stages[0].Q), 0), np.float32)
        for number, (stage, free) in enumerate(zip(reversed(self._stages), self._free, strict=True), 1):
            A_t, B_t = self._single[stage]
            own = free[columns] - (B_t[columns] @ Y) @ Y.T
            everyone = free - (B_t @ Y) @ Y.T if weighted else own
            root = np.linalg.inv(np.linalg.cholesky(stage.R[columns][:, columns] + own @ stage.B[:, columns]))
            Y = A_t @ np.hstack([Y, _single(own.T @ root.T)])
            laws.append((root.T @ Y[:, Y.shape[1] - len(columns) :].T, everyone))
            if len(columns) and not number % _TRIM_EVERY:
                values, vectors = np.linalg.eigh(Y.T @ Y)
                Y = Y @ vectors[:, values > _NEGLIGIBLE * values[-1]]
        return laws


def _single(matrix: np.ndarray) -> np.ndarray:
    """Without the entries so small that their products would be subnormal, and slow."""
    return np.ascontiguousarray(
        matrix * (np.abs(matrix) > 1e-12 * np.abs(matrix).max(initial=0.0)), np.float32
    )
