"""A batch of Bayesian linear regressions of equal size, in square-root information form.

The data are kept as the triangular factor [R | r] of [regressors | targets], scaled to unit noise. The estimate
minimises

    |R theta - r|^2 + |(theta - prior) / spread|^2.

The prior is added only when solving. Forgetting therefore discounts the data but never the prior, and the covariance
cannot wind up beyond the prior's, however long the excitation is poor.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...engine import Immutable

_VARIANCE_INFLATION = 9.0  # a prior that is three times too narrow must not pass for a change


@dataclass(frozen=True, eq=False)
class Regression(Immutable):
    """One regression with d unknowns for each group.

    `factor` is groups x d x (d + targets), and the `prior` mean is groups x d x targets. `spread` has the prior's
    standard deviations: one for each group, or groups x d.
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
        """The prior's standard deviations, as groups x d."""
        return np.broadcast_to(self.spread.reshape(len(self.prior), -1), self.prior.shape[:2])

    def absorb(self, rows: np.ndarray, forgetting: float = 1.0) -> Regression:
        """Discount old data by `forgetting`, and add rows [regressors | targets]: groups x count x (d + targets)."""
        return replace(self, factor=self._triangular(np.sqrt(forgetting) * self.factor, rows))

    def reopened(self, groups: np.ndarray, rows: np.ndarray) -> Regression:
        """Reset the covariance of some `groups`: drop their data, and make their estimate the new prior mean.

        The prior's deviations grow by a factor of up to 3, as far as is needed to explain the errors in `rows`.
        """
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
        # Fix the signs that QR leaves open, so that rounding cannot flip a random draw made from the root.
        joined *= np.sign(np.einsum("gii->gi", joined[..., : self.size]))[..., None]
        solved = np.linalg.solve(
            joined[..., : self.size], np.concatenate([joined[..., self.size :], identity], axis=2)
        )
        return solved[..., : -self.size].copy(), solved[..., -self.size :].copy()

    def _triangular(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        factor = np.asarray(np.linalg.qr(np.concatenate([upper, lower], axis=1), mode="r"))
        return factor[:, : self.size].copy()
