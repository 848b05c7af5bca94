"""Which numbers of a model are unknown.

A kind of parameter has a Gaussian prior for its part of theta, the regressors of a step, and a way to enter the model.
Kinds are `Joined`. The regression and the joint filter know no more of them than that.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ..arrays import Matrix, dense
from ..numerics.linalg.units import scaled
from ..problems.outbreak import sis, sis_derivative
from ..problems.series import Series
from .model import Model, Uncertainty
from .uncertainty import EntryUncertainty, ParameterUncertainty, combine

Table = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from rows and columns to a value for each pair

EFFECT_DEVIATION = 0.5  # of an actuator's nominal effect, so that losing all of it is within two deviations
_EFFECT_DRIFT = 2e-3  # the variance on each tick of an effect that is lost once in 500 ticks


class Parameters(ABC):
    """Unknowns with the independent priors `prior` +- `deviations`. A filter adds the variance `drift` on each tick."""

    prior: Any
    deviations: Any
    drift: Any = 0.0

    @abstractmethod
    def regressors(self, tick: int, x: np.ndarray, u: Any = None) -> np.ndarray:
        """The derivative of the next state in theta."""

    @abstractmethod
    def added_to(self, model: Model, tick: int, theta: np.ndarray, root: np.ndarray) -> Model:
        """The model with these values of the unknowns, whose covariance is root root'."""

    def spread(self, tick: int, variances: np.ndarray, root: np.ndarray) -> Any:
        """Each state's variance from errors in theta times an error in x with the covariance root root'."""
        return 0.0


class Terms(Parameters):
    """The weights in sum theta_i terms[i], which is added to A."""

    def __init__(self, terms: Sequence[Series], prior: np.ndarray, deviation: float) -> None:
        self.terms, self.prior, self.deviations = terms, prior, np.full(len(terms), deviation)

    def regressors(self, tick: int, x: np.ndarray, u: Any = None) -> np.ndarray:
        return np.column_stack([term.at_or_last(tick) @ x for term in self.terms])

    def added_to(self, model: Model, tick: int, theta: np.ndarray, root: np.ndarray) -> Model:
        terms = tuple(term.at_or_last(tick) for term in self.terms)
        return replace(
            model, A=model.A + combine(terms, theta), uncertainty=ParameterUncertainty(theta, root, terms)
        )

    def spread(self, tick: int, variances: np.ndarray, root: np.ndarray) -> np.ndarray:
        return variances @ np.array(
            [((term.at_or_last(tick) @ root) ** 2).sum(axis=1) for term in self.terms]
        )


@dataclass(frozen=True, eq=False)
class OutbreakModel(Model):
    """The SIS model with estimated rates. A is its derivative at x = 0."""

    contacts: Matrix = None
    rates: tuple[float, float] = (0.0, 0.0)  # of infection and of recovery
    state_limits = (0, 1)

    def predict(self, tick: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return sis(np.clip(x, *self.state_limits), self.contacts, *self.rates) + self.B @ u

    def derivatives(self, tick: int, x: np.ndarray, u: np.ndarray | None = None) -> tuple[Matrix, Matrix]:
        return sis_derivative(x, self.contacts, *self.rates), self.B


class Rates(Terms):
    """An outbreak's rates of infection and recovery. The terms are the contacts and minus the identity."""

    def regressors(self, tick: int, x: np.ndarray, u: Any = None) -> np.ndarray:
        regressors = super().regressors(tick, x)
        regressors[:, 0] *= 1 - x
        return regressors

    def added_to(self, model: Model, tick: int, theta: np.ndarray, root: np.ndarray) -> Model:
        linear, rates = super().added_to(model, tick, theta, root), (float(theta[0]), float(theta[1]))
        return OutbreakModel(linear.A, linear.B, linear.uncertainty, None, self.terms[0].at(tick), rates)


class Effects(Parameters):
    """The share by which the effect of each column of a nominal B has changed."""

    drift = _EFFECT_DRIFT

    def __init__(self, nominal: Matrix) -> None:
        self._nominal, self.prior = nominal, np.zeros(nominal.shape[1])
        self.deviations = self.prior + EFFECT_DEVIATION

    def regressors(self, tick: int, x: np.ndarray, u: Any = None) -> np.ndarray:
        return dense(self._nominal) * u

    def added_to(self, model: Model, tick: int, theta: np.ndarray, root: np.ndarray) -> Model:
        return replace(model, B=scaled(self._nominal, 1.0, 1 + theta))


def entries_of(matrix: Matrix) -> Table:
    """Those of a dense or sparse matrix. One number stands for all."""

    def table(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if not np.ndim(matrix) or not rows.size:
            return np.full(rows.shape, matrix if rows.size else 0.0, dtype=float)
        return np.ravel(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)

    return table


@dataclass(frozen=True, eq=False)
class Entries(Parameters):
    """Entries of A, of the change in B, or of the load in multiples of a `unit`.

    Each acts on one state alone, so they can be learnt row by row. `pattern` says which are unknown, and None is all.
    `present` has the pattern of each tick, where only some of those act at a time.
    """

    of: Literal["A", "B", "load"]
    shape: tuple[int, int]
    pattern: Matrix
    prior_at: Table
    deviation_at: Table
    unit: float = 1.0
    present: Series | None = None

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each parameter."""
        rows, columns = np.nonzero(np.ones(self.shape) if self.pattern is None else dense(self.pattern))
        return rows, columns

    @cached_property
    def prior(self) -> np.ndarray:
        return self.prior_at(*self.places)

    @cached_property
    def deviations(self) -> np.ndarray:
        return self.deviation_at(*self.places)

    def signal(self, x: np.ndarray, u: Any) -> np.ndarray:
        """What the matrix multiplies."""
        return x if self.of == "A" else u if self.of == "B" else np.array([self.unit])

    def regressors(self, tick: int, x: np.ndarray, u: Any = None) -> np.ndarray:
        rows, columns = self.places
        regressors = np.zeros((len(x), len(rows)))
        regressors[rows, np.arange(len(rows))] = self.signal(x, u)[columns] * self._present(tick)
        return regressors

    def added_to(self, model: Model, tick: int, theta: np.ndarray, root: np.ndarray) -> Model:
        present = self._present(tick)
        uncertainty = EntryUncertainty(*self.places, root * present[:, None], self.shape[0])
        return self.with_matrix(model, sp.csr_array((theta * present, self.places), self.shape), uncertainty)

    def with_matrix(self, model: Model, matrix: Matrix, uncertainty: Uncertainty) -> Model:
        """The same as `added_to`, from the whole matrix."""
        if self.of == "A":
            return replace(model, A=matrix, uncertainty=uncertainty)
        if self.of == "B":
            return replace(model, B=model.B + (matrix if sp.issparse(model.B) else dense(matrix)))
        return replace(model, load=self.unit * dense(matrix)[:, 0])

    def spread(self, tick: int, variances: np.ndarray, root: np.ndarray) -> Any:
        if self.of != "A":
            return 0.0
        rows, columns = self.places
        return np.bincount(rows, variances * (root**2).sum(axis=1)[columns] * self._present(tick), len(root))

    def _present(self, tick: int) -> np.ndarray:
        return (
            np.ones(len(self.places[0]))
            if self.present is None
            else dense(self.present.at(tick))[self.places]
        )


def load_entries(n: int, deviations: Any, unit: float) -> Entries:
    """A constant term for each state, in multiples of `unit`."""
    spread = entries_of(np.broadcast_to(deviations, n)[:, None])
    return Entries("load", (n, 1), sp.csr_array(np.ones((n, 1))), entries_of(0.0), spread, unit)


class Joined(Parameters):
    """Several kinds, whose values follow one another in theta. `base` is the known part of A."""

    def __init__(self, parts: Sequence[Parameters], base: Series) -> None:
        self.parts, self.base = parts, base

    @cached_property
    def prior(self) -> np.ndarray:
        return np.concatenate([part.prior for part in self.parts])

    @cached_property
    def deviations(self) -> np.ndarray:
        return np.concatenate([part.deviations for part in self.parts])

    @cached_property
    def drift(self) -> np.ndarray:
        return np.concatenate([np.full(len(part.prior), part.drift) for part in self.parts])

    def regressors(self, tick: int, x: np.ndarray, u: Any = None) -> np.ndarray:
        return np.hstack([part.regressors(tick, x, u) for part in self.parts])

    def model(self, tick: int, theta: np.ndarray, root: np.ndarray, B: Matrix) -> Model:
        """The model for theta, whose covariance is root root'."""
        return self.added_to(Model(self.base.at_or_last(tick), B), tick, theta, root)

    def added_to(self, model: Model, tick: int, theta: np.ndarray, root: np.ndarray) -> Model:
        for part, own in self._slices():
            model = part.added_to(model, tick, theta[own], root[own])
        return model

    def spread(self, tick: int, variances: np.ndarray, root: np.ndarray) -> np.ndarray:
        return sum(
            (part.spread(tick, variances[own], root) for part, own in self._slices()), np.zeros(len(root))
        )

    def _slices(self) -> Iterator[tuple[Parameters, slice]]:
        first = 0
        for part in self.parts:
            yield part, slice(first, first := first + len(part.prior))
