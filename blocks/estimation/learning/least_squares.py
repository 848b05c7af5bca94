"""Least squares for every entry of A."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphs.errors import TooLargeError

from ... import arrays
from ...models import Model, Uncertainty
from .recursive import EFFECT_DEVIATION, Belief, RecursiveEstimator
from .regression import Regression
from .samples import Sample, Samples

_MOST_STATES = 1000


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


class LeastSquares(RecursiveEstimator):
    """Estimates all n^2 entries of A, as in line 1 of Algorithm 1, with a Gaussian prior.

    For equal noise variances s^2, and p = prior_deviation, the estimate minimises

        sum forgetting^age |x(t+1) - B u(t) - A x(t)|^2 / s^2 + |A - prior|^2 / p^2.

    `prior` is 0 and p is 1 / sqrt(n) by default, for states of one size.
    The other options are those of `RecursiveEstimator`.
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

    def _prior(self, samples: Samples, deviations: np.ndarray) -> tuple[tuple[Regression, ...], Any]:
        # All rows share one factor, so the prior of a noisier row is wider in proportion.
        n = len(deviations)
        units = self.entry_units(samples.sizes, n)
        scales = np.maximum(deviations / np.sqrt(np.mean((deviations / units) ** 2)), 0.1 * units)
        prior = np.zeros((n, n)) if self.prior is None else self.prior / scales[:, None]
        spread = self._spread(samples, units, scales)
        prior = np.pad(prior, ((0, 0), (0, spread.size - n)))
        return (Regression.without_data(prior.T[None], spread),), scales

    def _spreads(self, layout: Any, samples: Samples, sizes: Any) -> list[np.ndarray]:
        units = self.entry_units(sizes, len(layout))
        return [self._spread(samples, units, layout, (units / layout).max())]

    def _spread(
        self, samples: Samples, units: np.ndarray, scales: np.ndarray, widening: float = 1.0
    ) -> np.ndarray:
        load = np.sqrt(np.mean((samples.load_sizes / scales) ** 2)) / samples.load_scale
        deviation, effects = self.deviation(len(units)), np.zeros(0)
        if self.learn_actuators:
            effects = EFFECT_DEVIATION * np.abs(arrays.dense(samples.B) / scales[:, None]).max(axis=0)
        extras = [np.maximum(effects, 1e-100), [deviation * load] * self.constant]
        return np.concatenate([deviation * (widening / units), *extras])[None]

    def _rows(self, belief: Belief, sample: Sample) -> list[np.ndarray]:
        noise = (belief.deviations / belief.layout).max()  # the same for all rows, once they are scaled
        row = np.concatenate([sample.x, sample.target / belief.layout]) / noise
        return [row[None, None]]

    def _model(self, belief: Belief, samples: Samples, tick: int) -> Model:
        (regression,), scales = belief.regressions, belief.layout
        learnt = np.ascontiguousarray(scales[:, None] * regression.mean[0].T)
        return self._with_extras(learnt, samples, DenseUncertainty(regression.root[0][: len(scales)], scales))
