"""The linear model that the controller believes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .. import arrays
from ..arrays import Matrix
from ..engine import Immutable
from ..problems.series import fingerprint


class Uncertainty(Immutable):
    """What an estimator knows of the error in its A.

    It is the `uncertainty` of a learnt `Model`. A subclass writes `deviations` and `draw`.

    Examples
    --------
    >>> from netloop import LeastSquares, Problem, regulator
    >>> loop = regulator(Problem(0.9, W=1.0), actuators=1, estimator=LeastSquares())
    >>> models = loop.run(50, log=["estimator.model"])["estimator.model"]
    >>> early, late = (models[tick].uncertainty.deviations()[0, 0] for tick in (5, -1))
    >>> bool(late < early)
    True
    """

    _within_noise = False  # whether the estimator keeps its errors of prediction about as small as the noise

    def deviations(self) -> Matrix:
        """The standard deviation of the error in each entry."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator) -> Matrix:
        """One draw of the error: the estimate plus this is a plausible A."""
        raise NotImplementedError

    def draws(self, rng: np.random.Generator, count: int) -> list[Matrix]:
        """Several draws, in opposite pairs so that their mean is zero. An asymmetric error overrides this."""
        return [sign * error for error in (self.draw(rng) for _ in range(0, count, 2)) for sign in (1, -1)][
            :count
        ]


@dataclass(frozen=True, eq=False)
class Model(Immutable):
    """x(t+1) = A x + B u + load, as the designer is to believe it. Its arrays must not be changed afterwards.

    Parameters
    ----------
    A : array_like
        The n by n state matrix, dense or sparse.
    B : array_like
        The input matrix, with n rows and the columns of all candidate actuators.
    uncertainty : Uncertainty, optional
        What is known of the error in A.
    load : array_like, optional
        A learnt or linearised constant term, with n entries. Without it, the problem's own applies.

    Examples
    --------
    >>> from netloop import Model
    >>> model = Model([[1.0, 0.5], [0.0, 1.0]], [[0.0], [1.0]])
    >>> (model.A @ [1, 2] + model.B @ [-1]).tolist()
    [2.0, 1.0]
    """

    A: Matrix
    B: Matrix
    uncertainty: Uncertainty | None = None
    load: np.ndarray | None = None

    def __post_init__(self) -> None:
        arrays.coerce_field(self, "A", arrays.square)
        arrays.coerce_field(self, "B", arrays.matrix, self.A.shape[0])
        arrays.coerce_field(self, "load", arrays.vector, ndim=1)

    @cached_property
    def key(self) -> bytes:
        """Equal for models with equal A and B."""
        return fingerprint(self.A, self.B)


class Dynamics(Protocol):
    """Nonlinear dynamics that a plan can follow: a `NonlinearProblem`, or a `Model` that has these members."""

    @property
    def state_limits(self) -> tuple[Any, Any] | None:
        """(low, high), to which the plant clips its state."""

    def predict(self, tick: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The next state, without noise."""

    def derivatives(self, tick: int, x: np.ndarray, u: np.ndarray | None = None) -> tuple[Matrix, Matrix]:
        """Its A and B."""
