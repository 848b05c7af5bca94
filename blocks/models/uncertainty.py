"""The forms in which estimators state the error of their A."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..arrays import Matrix
from ..engine import Immutable
from .model import Uncertainty


def combine(terms: Sequence[Matrix], weights: np.ndarray) -> Matrix:
    return sum(
        (weight * term for weight, term in zip(weights[1:], terms[1:], strict=True)), weights[0] * terms[0]
    )


@dataclass(frozen=True, eq=False)
class ParameterUncertainty(Uncertainty):
    """The estimate `theta`, and its covariance root root'."""

    theta: np.ndarray
    root: np.ndarray
    terms: tuple[Matrix, ...]

    def deviations(self) -> Matrix:
        parts = [combine(self.terms, column) for column in self.root.T]
        return combine([part * part for part in parts], np.ones(len(parts))) ** 0.5

    def draw(self, rng: np.random.Generator) -> Matrix:
        return combine(self.terms, self.root @ rng.standard_normal(self.root.shape[1]))


@dataclass(frozen=True, eq=False)
class EntryUncertainty(Uncertainty):
    """The errors of the entries at (`rows`, `columns`) have the covariance root root'."""

    rows: np.ndarray
    columns: np.ndarray
    root: np.ndarray
    n: int

    def deviations(self) -> Matrix:
        return self.matrix(np.linalg.norm(self.root, axis=1))

    def draw(self, rng: np.random.Generator) -> Matrix:
        return self.matrix(self.root @ rng.standard_normal(self.root.shape[1]))

    def matrix(self, entries: np.ndarray) -> Matrix:
        return sp.csr_array((entries, (self.rows, self.columns)), (self.n, self.n))


@dataclass(frozen=True, eq=False)
class DenseUncertainty(Uncertainty):
    """Row i of A has the covariance row_scales[i]^2 root root', and the rows are independent."""

    root: np.ndarray
    row_scales: np.ndarray

    def deviations(self) -> np.ndarray:
        return np.outer(self.row_scales, np.linalg.norm(self.root, axis=1))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.row_scales[:, None] * (
            rng.standard_normal((len(self.row_scales), self.root.shape[1])) @ self.root.T
        )


@dataclass(frozen=True, eq=False)
class IndependentUncertainty(Uncertainty):
    """Each entry's standard deviation, without their correlations."""

    spread: Matrix
    _within_noise = True

    def deviations(self) -> Matrix:
        return self.spread

    def draw(self, rng: np.random.Generator) -> Matrix:
        error = self.spread.copy()
        values = error.data if sp.issparse(error) else error
        values *= rng.standard_normal(values.shape)
        return error


@dataclass(frozen=True, eq=False)
class Bucket(Immutable):
    """States with a similar number of unknowns. `sources` has a row for each, padded with -1."""

    states: np.ndarray
    sources: np.ndarray

    def lookup(self, matrix: Matrix) -> np.ndarray:
        """The matrix's entry for each unknown, and 0 for the padding."""
        rows = np.repeat(self.states, self.sources.shape[1])
        entries = np.ravel(matrix[rows, np.maximum(self.sources, 0).ravel()])
        return entries.reshape(self.sources.shape) * (self.sources >= 0)


def assemble(buckets: tuple[Bucket, ...], values: list[np.ndarray], topology: Matrix) -> Matrix:
    """The sparse matrix with those values at the topology's edges."""
    rows, columns, entries = [], [], []
    for bucket, table in zip(buckets, values, strict=True):
        present = bucket.lookup(topology) != 0
        rows.append(bucket.states[np.nonzero(present)[0]])
        columns.append(bucket.sources[present])
        entries.append(table[present])
    return sp.csr_array(
        (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), topology.shape
    )


@dataclass(frozen=True, eq=False)
class SparseUncertainty(Uncertainty):
    """The unknowns of each row have the covariance root root', and the rows are independent."""

    buckets: tuple[Bucket, ...]
    roots: tuple[np.ndarray, ...]
    topology: Matrix

    def deviations(self) -> Matrix:
        return self._matrix([np.linalg.norm(root, axis=2) for root in self.roots])

    def draw(self, rng: np.random.Generator) -> Matrix:
        errors = [(root @ rng.standard_normal((*root.shape[:2], 1)))[..., 0] for root in self.roots]
        return self._matrix(errors)

    def _matrix(self, values: list[np.ndarray]) -> Matrix:
        """Without the columns of inputs and of a constant term."""
        return assemble(self.buckets, values, self.topology)[:, : self.topology.shape[0]]


@dataclass(frozen=True, eq=False)
class ModeUncertainty(Uncertainty):
    """The true A is `models[k]` with `probabilities[k]`; the estimate is the likeliest."""

    models: tuple[Matrix, ...]
    probabilities: np.ndarray

    def deviations(self) -> Matrix:
        errors = [each - self.models[self.probabilities.argmax()] for each in self.models]
        return combine([error * error for error in errors], self.probabilities) ** 0.5

    def draw(self, rng: np.random.Generator) -> Matrix:
        return self.draws(rng, 1)[0]

    def draws(self, rng: np.random.Generator, count: int) -> list[Matrix]:
        # Systematic sampling gives each model its share of the draws, as nearly as whole numbers can.
        drawn = np.searchsorted(np.cumsum(self.probabilities)[:-1], (np.arange(count) + rng.random()) / count)
        return [self.models[k] - self.models[self.probabilities.argmax()] for k in drawn]
