"""Least squares for the weights of a known topology."""

from __future__ import annotations

from typing import Any

from graphs.errors import InputError

from ... import arrays
from ...models.parameters import Parameters
from ...problems.series import Series
from .recursive import RecursiveEstimator
from .samples import Samples


class Structured(RecursiveEstimator):
    """Estimates the weights of A where its topology is known. Each row is a small regression of its own.

    An edge that appears gets the prior; one that goes keeps its estimate for when it returns. A detected
    change reopens only the rows that show it. `prior` is a matrix or one number for all weights, 0 by
    default, and `prior_deviation` 0.5 between states of one size. The other options are those of `RecursiveEstimator`.
    """

    def __init__(self, prior: Any = 0.0, **options: Any) -> None:
        super().__init__(**options)
        self.prior = arrays.real_array("prior", prior)

    def check(self, n: int) -> None:
        if self.prior.ndim:
            arrays.matrix("prior", self.prior, n, n)

    def deviation(self, n: int) -> float:
        return self.prior_deviation or 0.5

    def _of_A(self, known: Samples, topology: Series | None) -> Parameters:
        if known.topology is None:
            raise InputError(
                "Learning a changing topology from outputs needs the length of the run. Give steps."
            )
        return self._entries_of_A(known, self.prior, known.topology, topology)
