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
    r"""Estimates the weights of A where its topology is known. Each row is a small regression of its own.

    An edge that appears gets the prior; one that goes keeps its estimate for when it returns. A detected change
    reopens only the rows that show it. The ports are those of `LeastSquares`. The name "structured" stands for
    `Structured()`.

    Parameters
    ----------
    prior : float or array_like, default 0
        The prior mean: an n x n matrix, or one number for all weights.
    **options
        As for `LeastSquares`. The default `prior_deviation` is 0.5 between states of one size.

    Notes
    -----
    With :math:`y_t` and :math:`\lambda` as for `LeastSquares`, row i has on tick t the error

    .. math:: e_{it} = y_{it} - \sum_{j \in N_i(t)} A_{ij} x_{jt}

    where :math:`N_i(t)` holds the columns in which that row is nonzero. For the prior means :math:`A^0_{ij}` and
    deviations :math:`p_{ij}`, its estimate on tick T minimises

    .. math:: \sum_{t < T} \lambda^{T-1-t} \frac{e_{it}^2}{W_{ii}} + \sum_j \frac{(A_{ij} - A^0_{ij})^2}{p_{ij}^2}

    Examples
    --------
    >>> from netloop import Problem, Structured, regulator
    >>> problem = Problem([[0.9, 0.3], [0, 0.7]], x0=[5, 4], W=1e-8)
    >>> result = regulator(problem, actuators=1, estimator=Structured(prior=0.5), steps=10).run(11)
    >>> result["estimator.model"][-1].A.toarray().round(2).tolist()
    [[0.9, 0.3], [0.0, 0.7]]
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
