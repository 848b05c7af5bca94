"""The signals that pass between the regulator's blocks."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import arrays
from ..engine import Immutable
from ..numerics.linalg.low_rank import LowRank
from ..problems.devices import Set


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
    """A Gaussian belief about the state, with the covariance root root'.

    In a filter's own state, `screening` says how plausible each sensor has lately been.
    """

    mean: np.ndarray
    root: np.ndarray
    screening: np.ndarray | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        arrays.coerce_field(self, "mean", arrays.vector, ndim=1)
        arrays.coerce_field(self, "root", arrays.matrix, len(self.mean))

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
