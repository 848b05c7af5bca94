"""Least squares for every entry of A."""

from __future__ import annotations

from typing import Any

from graphs.errors import TooLargeError

from ... import arrays
from ...models.parameters import Parameters
from ...problems.series import Series
from .recursive import RecursiveEstimator
from .samples import Samples

_MOST_STATES = 1000


class LeastSquares(RecursiveEstimator):
    """Estimates all n^2 entries of A, as in line 1 of Algorithm 1, with a Gaussian prior.

    For equal noise variances s^2, and p = prior_deviation, the estimate minimises

        sum forgetting^age |x(t+1) - B u(t) - A x(t)|^2 / s^2 + |A - prior|^2 / p^2.

    `prior` is 0 and p is 1 / sqrt(n) by default, for states of one size.
    The other options are those of `RecursiveEstimator`.
    """

    def __init__(self, prior: Any = None, **options: Any) -> None:
        super().__init__(**options)
        self.prior = None if prior is None else arrays.dense(arrays.square("prior", prior))

    def check(self, n: int) -> None:
        if n > _MOST_STATES:
            raise TooLargeError(
                f"Estimator 'least-squares' is dense, and limited to {_MOST_STATES:,} states; "
                f"this network has {n:,}. Use the estimator 'structured'."
            )
        if self.prior is not None:
            arrays.matrix("prior", self.prior, n, n)

    def deviation(self, n: int) -> float:
        return self.prior_deviation or n**-0.5

    def _of_A(self, known: Samples, topology: Series | None) -> Parameters:
        return self._entries_of_A(known, 0.0 if self.prior is None else self.prior, None, None)
