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
    r"""Estimates theta in A = base + sum theta_i terms[i]; it is at `model.uncertainty.theta`.

    The ports are those of `LeastSquares`.

    Parameters
    ----------
    terms : sequence
        One for each unknown: an n x n matrix, dense or sparse, or a function of the tick, such as a time-varying
        graph's `adjacency`.
    base : array_like or callable, optional
        The known part of A, in the same forms. It is 0 by default.
    prior : array_like, optional
        The prior mean of theta, 0 by default.
    **options
        As for `LeastSquares`. The default `prior_deviation` is 1. `learn_actuators` learns a factor on each column of
        B. With that or `constant`, the limit is 1,000 states.

    Notes
    -----
    With :math:`y_t`, :math:`\lambda` and p as for `LeastSquares`, the base :math:`A_0` and the terms :math:`A_k`, a
    transition has the error

    .. math:: e_t = y_t - \left( A_0(t) + \sum_k \theta_k A_k(t) \right) x_t

    For the prior mean :math:`\theta_0`, the estimate on tick T minimises

    .. math:: \sum_{t < T} \lambda^{T-1-t} \sum_i \frac{e_{it}^2}{W_{ii}} + \frac{\| \theta - \theta_0 \|^2}{p^2}

    Examples
    --------
    >>> from netloop import Affine, Problem, regulator
    >>> problem = Problem([[0.8, 0.3], [0.3, 0.8]], x0=[5, 1], W=1e-8)
    >>> estimator = Affine([[[1, 0], [0, 1]], [[0, 1], [1, 0]]])  # a state's own weight, and the coupling
    >>> result = regulator(problem, actuators=1, estimator=estimator, steps=10).run(11)
    >>> result["estimator.model"][-1].uncertainty.theta.round(2).tolist()
    [0.8, 0.3]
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
