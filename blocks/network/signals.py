"""The signals that pass between the regulator's blocks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .. import arrays
from ..arrays import Matrix
from ..engine import Immutable
from ..numerics.low_rank import LowRank
from .devices import Set
from .series import fingerprint


def _coerce(signal: Any, name: str, check: Callable[..., Matrix], *sizes: int, ndim: int = 2) -> None:
    """Put a field that a user's block filled in another form into that of the library's own."""
    value = getattr(signal, name)
    if value is not None and not (arrays.is_plain(value) and value.ndim == ndim):
        object.__setattr__(signal, name, check(f"The {name} of {type(signal).__name__}", value, *sizes))


class Uncertainty(Immutable):
    """What an estimator knows of the error in its A."""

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

    `load` is a learnt or linearised constant term. Without it, the problem's own applies.
    """

    A: Matrix
    B: Matrix
    uncertainty: Uncertainty | None = None
    load: np.ndarray | None = None

    def __post_init__(self) -> None:
        _coerce(self, "A", arrays.square)
        _coerce(self, "B", arrays.matrix, self.A.shape[0])
        _coerce(self, "load", arrays.vector, ndim=1)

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


@dataclass(frozen=True, eq=False)
class Design(Immutable):
    """An active set and the gain made for it. They travel as one signal, so they cannot get out of step.

    `gains[k]` serves on tick `tick + k`, and the last one from then on. The input is -gain @ x, with a
    row for each column of the active actuators, plus the tick's `feedforward` if there is any.
    A gain of over two million entries may be a sparse array.
    `sensors` are those to read on the next tick, under output feedback.
    """

    tick: int
    actuators: Set
    gains: tuple[np.ndarray, ...]
    sensors: Set | None = None
    feedforward: tuple[np.ndarray, ...] | None = None

    def gain(self, tick: int) -> np.ndarray:
        return self.gains[min(tick - self.tick, len(self.gains) - 1)]

    def command(self, tick: int, x: np.ndarray) -> np.ndarray:
        """The active actuators' inputs on a tick, before any clipping."""
        feedback = -(self.gain(tick) @ x)
        return (
            feedback + self.feedforward[min(tick - self.tick, len(self.gains) - 1)]
            if self.feedforward
            else feedback
        )


@dataclass(frozen=True, eq=False)
class Measurement(Immutable):
    """The readings of the active sensors, and which rows of C they belong to."""

    rows: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate(Immutable):
    """A Gaussian belief about the state, with the covariance root root'."""

    mean: np.ndarray
    root: np.ndarray

    def __post_init__(self) -> None:
        _coerce(self, "mean", arrays.vector, ndim=1)
        _coerce(self, "root", arrays.matrix, len(self.mean))

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    @property
    def variances(self) -> np.ndarray:
        """The diagonal of the covariance."""
        return self.covariance.diagonal()


@dataclass(frozen=True, eq=False)
class LowRankEstimate(Estimate):
    """The belief of a large network's filter, with the covariance diag(independent) + root root'.

    `covariance` is an operator, with `diagonal()` and `@`.
    """

    independent: np.ndarray

    @cached_property
    def covariance(self) -> Any:
        return LowRank(self.independent, self.root)
