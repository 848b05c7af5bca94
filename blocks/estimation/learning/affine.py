"""Least squares for the parameters of A(theta) = A0 + sum theta_i A_i."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphs.errors import InputError, TooLargeError

from ... import arrays
from ...arrays import Matrix
from ...models import Model, Uncertainty
from ...numerics.linalg.units import scaled
from ...problems.series import Series
from .recursive import EFFECT_DEVIATION, Belief, RecursiveEstimator
from .regression import Regression
from .samples import Sample, Samples

_MOST_LOADS = 1000


def combine(terms: Sequence[Matrix], weights: np.ndarray) -> Matrix:
    return sum(
        (weight * term for weight, term in zip(weights[1:], terms[1:], strict=True)), weights[0] * terms[0]
    )


def with_effects(B: Matrix, changes: np.ndarray) -> Matrix:
    """B with each column's effect changed by its share, if any are learnt."""
    return scaled(B, 1.0, 1 + changes) if len(changes) else B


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
    """A(theta) = base + sum theta_i terms[i], with the prior mean of theta.

    With a `unit`, theta has n more entries: the load, in that unit.
    """

    def __init__(self, terms: list[Series], base: Series, prior: np.ndarray, unit: float | None) -> None:
        self.terms, self.base, self._unit = terms, base, unit
        self.prior = prior if unit is None else np.pad(prior, (0, base.shape[0]))

    def regressors(self, tick: int, x: np.ndarray) -> np.ndarray:
        """The derivative of the next state in theta."""
        loads = [] if self._unit is None else [self._unit * np.eye(len(x))]
        return np.column_stack([*(term.at_or_last(tick) @ x for term in self.terms), *loads])

    def spread(self, tick: int, variances: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Each state's variance from errors in theta times an error in x with the covariance root root'."""
        squares = [((term.at_or_last(tick) @ root) ** 2).sum(axis=1) for term in self.terms]
        return variances[: len(squares)] @ np.array(squares)

    def model(self, tick: int, theta: np.ndarray, root: np.ndarray, B: Matrix) -> Model:
        terms = tuple(term.at_or_last(tick) for term in self.terms)
        weights, load = theta[: len(terms)], None if self._unit is None else self._unit * theta[len(terms) :]
        A = self.base.at_or_last(tick) + combine(terms, weights)
        return Model(A, B, ParameterUncertainty(weights, root[: len(terms)], terms), load)


class Affine(RecursiveEstimator):
    """Estimates theta in A = base + sum theta_i terms[i]; it is at `model.uncertainty.theta`.

    The base and each term is a matrix, dense or sparse, or a function of the tick, such as a
    time-varying graph's `adjacency`. `prior` is the mean of theta, 0 by default, and `prior_deviation`
    is 1. The other options are those of `RecursiveEstimator`.
    """

    def __init__(self, terms: Sequence[Any], base: Any = None, prior: Any = None, **options: Any) -> None:
        super().__init__(**options)
        self._terms = [Series(f"terms[{k}]", term, arrays.square) for k, term in enumerate(terms)]
        if not self._terms:
            raise InputError("terms is empty. Give a matrix for each unknown parameter.")
        base = sp.csr_array(self._terms[0].shape) if base is None else base
        self._base = base if isinstance(base, Series) else Series("base", base, arrays.square)
        count = len(self._terms)
        self._prior_mean = np.zeros(count) if prior is None else arrays.vector("prior", prior, count)

    def check(self, n: int) -> None:
        for series in (self._base, *self._terms):
            arrays.matrix(series.name, series.at(0), n, n)
        if (self.constant or self.learn_actuators) and n > _MOST_LOADS:
            raise TooLargeError(
                "Affine learns a constant term, or the actuators' effects, with dense matrices, for up to "
                f"{_MOST_LOADS:,} states; this network has {n:,}. Use Structured, with the same options."
            )

    def family(self, unit: float) -> Family:
        """The models that it chooses among, with a learnt load in this unit."""
        return Family(self._terms, self._base, self._prior_mean, unit if self.constant else None)

    def prior_deviations(self, loads: Any, n: int) -> np.ndarray:
        """One for each entry of theta, where a load may be as large as `loads` times its unit."""
        return self.deviation(n) * np.append(
            np.ones(len(self._terms)), np.broadcast_to(loads, n)[: n * self.constant]
        )

    def _prior(self, samples: Samples, deviations: np.ndarray) -> tuple[tuple[Regression, ...], Any]:
        spread = self.prior_deviations(samples.load_sizes / samples.load_scale, len(deviations))
        changes = np.zeros(samples.B.shape[1] * self.learn_actuators)  # in the effect of each column of B
        prior = np.append(self.family(self._unit(samples)).prior, changes)
        spread = np.append(spread, changes + EFFECT_DEVIATION)
        return (
            Regression.without_data(prior[None, :, None], spread[None]),
        ), samples.B if self.learn_actuators else None

    def _rows(self, belief: Belief, sample: Sample) -> list[np.ndarray]:
        x, unit = sample.x[: len(sample.target)], sample.x[-1]  # a constant regressor comes last
        unexplained = sample.target - self._base.at(sample.tick) @ x
        pushes = [] if (B := belief.layout) is None else [arrays.dense(B) * sample.x[len(x) :][: B.shape[1]]]
        rows = np.column_stack([self.family(unit).regressors(sample.tick, x), *pushes, unexplained])
        return [(rows / belief.deviations[:, None])[None]]

    def _model(self, belief: Belief, samples: Samples, tick: int) -> Model:
        (regression,) = belief.regressions
        family = self.family(self._unit(samples))
        theta, changes = np.split(regression.mean[0, :, 0], [len(family.prior)])
        return family.model(tick, theta, regression.root[0], with_effects(samples.B, changes))
