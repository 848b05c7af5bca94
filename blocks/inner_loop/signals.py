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
class Pattern(Immutable):
    """The links that a design uses: a sparse `matrix` of bools, of the candidate actuators x the nodes."""

    matrix: Any


@dataclass(frozen=True, eq=False)
class Design(Immutable):
    """An active set and the gain made for it. They travel as one signal, so they cannot get out of step.

    The input is `-gain @ x`, plus the tick's `feedforward` if there is any.

    Parameters
    ----------
    tick : int
        The tick on which the first gain serves.
    actuators : tuple of int
        The positions of the active actuators among the candidates, in rising order.
    gains : tuple of numpy.ndarray
        `gains[k]` serves on tick `tick + k`, and the last one from then on. Each has a row for each column of the
        active actuators. A gain of over two million entries may be a sparse array.
    sensors : tuple of int, optional
        The positions of the sensors to read on the next tick, under output feedback.
    feedforward : tuple of numpy.ndarray, optional
        A vector for each gain, with an entry for each of its rows.
    links : object, optional
        Under `links=`, its `matrix` is a sparse mask of the candidates x the nodes whose states they use.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import Design
    >>> design = Design(0, actuators=(1,), gains=(np.array([[0.5, 1.0]]),))
    >>> design.command(3, np.array([2.0, 1.0])).tolist()
    [-2.0]
    """

    tick: int
    actuators: Set
    gains: tuple[np.ndarray, ...]
    sensors: Set | None = None
    feedforward: tuple[np.ndarray, ...] | None = None
    links: Pattern | None = None

    def gain(self, tick: int) -> np.ndarray:
        """The gain that serves on a tick, from the design's own tick on."""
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
    """The readings of the active sensors, and which rows of C they belong to.

    Parameters
    ----------
    rows : numpy.ndarray
        The indices of the rows of C that were read.
    values : numpy.ndarray
        The reading of each of those rows.
    variances : numpy.ndarray, optional
        For each of them, noise beyond the problem's V, such as that of rounding.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import Measurement
    >>> read, predicted = Measurement(np.array([0, 2]), np.array([1.5, 3.0])), np.array([1.0, 2.0, 3.0])
    >>> (read.values - predicted[read.rows]).tolist()
    [0.5, 0.0]
    """

    rows: np.ndarray
    values: np.ndarray
    variances: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Estimate(Immutable):
    """A Gaussian belief about the state, with the covariance root root'.

    Parameters
    ----------
    mean : array_like
        The expected state, with n entries.
    root : array_like
        A factor of the covariance, with n rows.
    screening : numpy.ndarray, optional
        In a filter's own state, how plausible each sensor has lately been.

    Examples
    --------
    >>> from netloop import Estimate
    >>> belief = Estimate([0.0, 1.0], [[2.0, 0.0], [1.0, 1.0]])
    >>> belief.covariance.tolist()
    [[4.0, 2.0], [2.0, 2.0]]
    """

    mean: np.ndarray
    root: np.ndarray
    screening: np.ndarray | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        arrays.coerce_field(self, "mean", arrays.vector, ndim=1)
        arrays.coerce_field(self, "root", arrays.matrix, len(self.mean))

    @cached_property
    def covariance(self) -> np.ndarray:
        """The n by n matrix root root'."""
        return self.root @ self.root.T

    @property
    def variances(self) -> np.ndarray:
        """The diagonal of the covariance."""
        return self.covariance.diagonal()


@dataclass(frozen=True, eq=False)
class LowRankEstimate(Estimate):
    """The belief of a large network's filter, with the covariance diag(independent) + root root'.

    Parameters
    ----------
    mean, root, screening
        As for `Estimate`. `root` has few columns.
    independent : numpy.ndarray
        For each state, the variance that it shares with no other.

    Examples
    --------
    >>> import numpy as np
    >>> from netloop import LowRankEstimate
    >>> belief = LowRankEstimate(np.zeros(3), np.ones((3, 1)), np.array([1.0, 2.0, 3.0]))
    >>> belief.variances.tolist()
    [2.0, 3.0, 4.0]
    """

    independent: np.ndarray

    @cached_property
    def covariance(self) -> Any:
        """The covariance as an operator, with `diagonal()` and `@`."""
        return LowRank(self.independent, self.root)
