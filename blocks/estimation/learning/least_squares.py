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
    r"""Estimates all n^2 entries of A, as in line 1 of Algorithm 1, with a Gaussian prior.

    Its input `samples` comes from a `SampleBuffer`. It puts out the `model`, and `reopened`, which is True when a
    change was detected. The name "least-squares" stands for `LeastSquares()`. It is limited to 1,000 states.

    Parameters
    ----------
    prior : array_like, optional
        The prior mean of A, an n x n matrix. It is 0 by default.
    **options
        The keywords below.

    Other Parameters
    ----------------
    prior_deviation : float, optional
        The prior standard deviation of each unknown of A; here 1 / sqrt(n) by default. The default for an entry goes
        with the ratio of its two states' sizes, so that their units do not matter.
    forgetting : float, default 1
        Each sample's weight falls by this factor on every later tick. It is above 0 and at most 1.
    window : int, optional
        Only so many of the latest samples count. By default all do. The work on a tick grows with it.
    detect_changes : bool, default True
        Whether a run of large prediction errors drops the data behind the estimate, and a lone outlier is left out.
    noise : float, optional
        The variance of w, in place of the problem's W.
    constant : bool, default False
        Whether to learn a constant term too, in place of being told the problem's load. It is `model.load`.
    learn_actuators : bool, default False
        Whether to learn B too, so that an actuator that loses its effect is noticed. The estimator is then told only
        the B of tick 0, as the prior, with a deviation of half its size.

    Notes
    -----
    Let :math:`y_t = x_{t+1} - B u_t - c`, for the known load c. For states of one size with the noise variance
    :math:`s^2`, the estimate on tick T minimises

    .. math:: \sum_{t < T} \lambda^{T-1-t} \frac{\| y_t - A x_t \|^2}{s^2} + \frac{\| A - A_0 \|_F^2}{p^2}

    where :math:`\lambda` is `forgetting`, :math:`A_0` the `prior` and p the `prior_deviation`. After a detected change
    the sum starts afresh, and the estimate so far becomes the prior. All rows share one factorisation, so a noisier
    state's row has a wider prior in proportion. See docs/method/estimation.md.

    Examples
    --------
    >>> from netloop import LeastSquares, Problem, regulator
    >>> problem = Problem([[0.9, 0.3], [-0.3, 0.9]], x0=[5, 1], W=1e-8)
    >>> result = regulator(problem, actuators=1, estimator=LeastSquares(), steps=10).run(11)
    >>> result["estimator.model"][-1].A.round(2).tolist()
    [[0.9, 0.3], [-0.3, 0.9]]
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
