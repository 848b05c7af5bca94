"""Least squares for the parameters of A(theta) = A0 + sum theta_i A_i."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError, TooLargeError

from ... import arrays
from ...models.parameters import Joined, Parameters, Terms, load_entries
from ...problems.series import Series
from .recursive import RecursiveEstimator
from .samples import Samples

_MOST_LOADS = 1000


class Affine(RecursiveEstimator):
    """Estimates theta in A = base + sum theta_i terms[i]; it is at `model.uncertainty.theta`.

    The base and each term is a matrix, dense or sparse, or a function of the tick, such as a
    time-varying graph's `adjacency`. `prior` is the mean of theta, 0 by default, and `prior_deviation`
    is 1. The other options are those of `RecursiveEstimator`.
    """

    _base: Series
    _kind = Terms

    def __init__(self, terms: Sequence[Any], base: Any = None, prior: Any = None, **options: Any) -> None:
        super().__init__(**options)
        self._terms = [Series(f"terms[{k}]", term, arrays.square) for k, term in enumerate(terms)]
        if not self._terms:
            raise InputError("terms is empty. Give a matrix for each unknown parameter.")
        base = sp.csr_array(self._terms[0].shape) if base is None else base
        self._base = base if isinstance(base, Series) else Series("base", base, arrays.square)
        count = len(self._terms)
        self._prior_mean = np.zeros(count) if prior is None else arrays.vector("prior", prior, count)

    def check(self, n: int) -> None:
        for series in (self._base, *self._terms):
            arrays.matrix(series.name, series.at(0), n, n)
        if (self.constant or self.learn_actuators) and n > _MOST_LOADS:
            raise TooLargeError(
                "Affine learns a constant term, or the actuators' effects, with dense matrices, for up to "
                f"{_MOST_LOADS:,} states; this network has {n:,}. Use Structured, with the same options."
            )

    def family(self, unit: float) -> Joined:
        """The models that it chooses among, with a learnt load in this unit."""
        n = self._base.shape[0]
        terms = self._kind(self._terms, self._prior_mean, self.deviation(n))
        return Joined([terms, *[load_entries(n, self.deviation(n), unit)] * self.constant], self._base)

    def prior_deviations(self, loads: Any, n: int) -> np.ndarray:
        """One for each entry of theta, where a load may be as large as `loads` times its unit."""
        return self.deviation(n) * np.append(
            np.ones(len(self._terms)), np.broadcast_to(loads, n)[: n * self.constant]
        )

    def _of_A(self, known: Samples, topology: Series | None) -> Parameters:
        return self.family(1.0).parts[0]
