"""Bayesian linear regressions of one size, side by side, in square-root information form.

The data are kept as the triangular factor of [regressors | targets], scaled to unit noise. The prior is
joined only when solving. Forgetting therefore fades the data but never the prior, and the covariance
cannot exceed the prior's however long the data fail to excite.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...engine import Immutable

_VARIANCE_INFLATION = 9.0  # a prior that is three times too narrow must not pass for a change


@dataclass(frozen=True, eq=False)
class Regression(Immutable):
    """`factor` is groups x d x (d + targets), and `prior` groups x d x targets.

    `spread` has the prior's deviations: one for each group, or groups x d.
    """

    factor: np.ndarray
    prior: np.ndarray
    spread: np.ndarray

    @classmethod
    def without_data(cls, prior: np.ndarray, spread: np.ndarray) -> Regression:
        groups, size, targets = prior.shape
        return cls(np.zeros((groups, size, size + targets)), prior, spread)

    @property
    def size(self) -> int:
        return self.prior.shape[1]

    @property
    def spreads(self) -> np.ndarray:
        """Groups x d."""
        return np.broadcast_to(self.spread.reshape(len(self.prior), -1), self.prior.shape[:2])

    def absorb(self, rows: np.ndarray, forgetting: float = 1.0) -> Regression:
        """With more rows [regressors | targets], groups x count x (d + targets), after fading the old."""
        return replace(self, factor=self._triangular(np.sqrt(forgetting) * self.factor, rows))

    def reopened(self, groups: np.ndarray, rows: np.ndarray) -> Regression:
        """With the data of some groups dropped. Their estimate becomes the prior, widened for `rows`."""
        regressors = rows[..., : self.size]
        errors = rows[..., self.size :] - regressors @ self.mean
        explained = ((regressors * self.spreads[:, None]) ** 2).sum(axis=(1, 2))
        widening = np.sqrt((errors**2).mean(axis=2).sum(axis=1) / np.maximum(explained, 1.0))
        which = groups[:, None, None]
        spread = self.spreads * np.where(groups, np.clip(widening, 1, 3), 1.0)[:, None]
        return Regression(np.where(which, 0.0, self.factor), np.where(which, self.mean, self.prior), spread)

    def without(self, unknowns: np.ndarray) -> Regression:
        """Forget the data on some unknowns, groups x d.

        They are fixed at their present estimate in the old equations, so that the others keep their values.
        """
        regressors, targets = self.factor[..., : self.size], self.factor[..., self.size :]
        dropped = regressors * unknowns[:, None]
        return replace(
            self, factor=np.concatenate([regressors - dropped, targets - dropped @ self.mean], axis=2)
        )

    def errors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each target's prediction error, and its predicted variance: groups x count x targets."""
        regressors, targets = rows[..., : self.size], rows[..., self.size :]
        variance = 1 + _VARIANCE_INFLATION * ((regressors @ self.root) ** 2).sum(axis=2, keepdims=True)
        rounding = 1e-20 * (regressors**2 @ (self.mean**2 + self.spreads[..., None] ** 2) + targets**2)
        return targets - regressors @ self.mean, variance + rounding

    @property
    def mean(self) -> np.ndarray:
        return self._solved[0]

    @property
    def root(self) -> np.ndarray:
        """F, where FF' is the covariance of each column of `mean`."""
        return self._solved[1]

    @cached_property
    def _solved(self) -> tuple[np.ndarray, np.ndarray]:
        identity = np.broadcast_to(np.eye(self.size), (len(self.prior), self.size, self.size))
        prior_rows = np.concatenate([identity, self.prior], axis=2) / self.spreads[..., None]
        joined = self._triangular(self.factor, prior_rows)
        joined *= np.sign(np.einsum("gii->gi", joined[..., : self.size]))[
            ..., None
        ]  # rounding must not flip a draw
        solved = np.linalg.solve(
            joined[..., : self.size], np.concatenate([joined[..., self.size :], identity], axis=2)
        )
        return solved[..., : -self.size].copy(), solved[..., -self.size :].copy()

    def _triangular(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        factor = np.asarray(np.linalg.qr(np.concatenate([upper, lower], axis=1), mode="r"))
        return factor[:, : self.size].copy()
