"""Least squares for the parameters of A(theta) = A0 + sum theta_i A_i."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError

from .. import arrays
from ..arrays import Matrix
from ..network import Model, Uncertainty
from ..network.series import Series
from .recursive import Belief, RecursiveEstimator
from .regression import Regression
from .samples import Sample, Samples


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


class Family:
    """A(theta) = base + sum theta_i terms[i], with the prior mean of theta."""

    def __init__(self, terms: Sequence[Any], base: Any, prior: Any) -> None:
        self.terms = [Series(f"terms[{k}]", term, arrays.square) for k, term in enumerate(terms)]
        if not self.terms:
            raise InputError("terms is empty. Give a matrix for each unknown parameter.")
        self.base = Series("base", sp.csr_array(self.terms[0].shape) if base is None else base, arrays.square)
        self.prior = (
            np.zeros(len(self.terms)) if prior is None else arrays.vector("prior", prior, len(self.terms))
        )

    def check(self, n: int) -> None:
        for series in (self.base, *self.terms):
            arrays.matrix(series.name, series.at(0), n, n)

    def regressors(self, tick: int, x: np.ndarray) -> np.ndarray:
        """The derivative of A(theta) x in theta."""
        return np.column_stack([term.at_or_last(tick) @ x for term in self.terms])

    def spread(self, tick: int, variances: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Each state's variance from errors in theta times an error in x with the covariance root root'."""
        return variances @ np.array(
            [((term.at_or_last(tick) @ root) ** 2).sum(axis=1) for term in self.terms]
        )

    def model(self, tick: int, theta: np.ndarray, root: np.ndarray, B: Matrix) -> Model:
        terms = tuple(term.at_or_last(tick) for term in self.terms)
        A = self.base.at_or_last(tick) + combine(terms, theta)
        return Model(A, B, ParameterUncertainty(theta, root, terms))


class Affine(RecursiveEstimator):
    """Estimates theta in A = base + sum theta_i terms[i]; it is at `model.uncertainty.theta`.

    The base and each term is a matrix, dense or sparse, or a function of the tick, such as a
    time-varying graph's `adjacency`. `prior` is the mean of theta, 0 by default, and `prior_deviation`
    is 1. The other options are those of `RecursiveEstimator`.
    """

    def __init__(self, terms: Sequence[Any], base: Any = None, prior: Any = None, **options: Any) -> None:
        super().__init__(**options)
        self._family = Family(terms, base, prior)

    def check(self, n: int) -> None:
        self._family.check(n)

    def _prior(self, samples: Samples, deviations: np.ndarray) -> tuple[tuple[Regression, ...], Any]:
        spread = np.array([self.deviation(len(deviations))])
        return (Regression.without_data(self._family.prior[None, :, None], spread),), None

    def _rows(self, belief: Belief, sample: Sample) -> list[np.ndarray]:
        unexplained = sample.target - self._family.base.at(sample.tick) @ sample.x
        rows = np.column_stack([self._family.regressors(sample.tick, sample.x), unexplained])
        return [(rows / belief.deviations[:, None])[None]]

    def _model(self, belief: Belief, samples: Samples, tick: int) -> Model:
        (regression,) = belief.regressions
        return self._family.model(tick, regression.mean[0, :, 0], regression.root[0], samples.B)
