"""The signals that pass between the regulator's blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Matrix
from ..engine import Immutable
from .devices import Set
from .series import fingerprint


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
    """x(t+1) = A x + B u, as the designer is to believe it. Its arrays must not be changed afterwards."""

    A: Matrix
    B: Matrix
    uncertainty: Uncertainty | None = None

    @cached_property
    def key(self) -> bytes:
        """Equal for models with equal matrices."""
        return fingerprint(self.A, self.B)


@dataclass(frozen=True, eq=False)
class Design(Immutable):
    """An active set and the gain made for it. They travel as one signal, so they cannot get out of step.

    `gains[k]` serves on tick `tick + k`, and the last one from then on. The input is -gain @ x, with a
    row for each column of the active actuators. `sensors` are those to read on the next tick, under
    output feedback.
    """

    tick: int
    actuators: Set
    gains: tuple[np.ndarray, ...]
    sensors: Set | None = None

    def gain(self, tick: int) -> np.ndarray:
        return self.gains[min(tick - self.tick, len(self.gains) - 1)]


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

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T
