"""Least squares for the weights of a known topology."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import arrays
from ...arrays import Matrix
from ...engine import Immutable
from ...models import Model, Uncertainty
from .recursive import EFFECT_DEVIATION, Belief, RecursiveEstimator
from .regression import Regression
from .samples import Sample, Samples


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


def _assemble(buckets: tuple[Bucket, ...], values: list[np.ndarray], topology: Matrix) -> Matrix:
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
        return _assemble(self.buckets, values, self.topology)[:, : self.topology.shape[0]]


class Structured(RecursiveEstimator):
    """Estimates the weights of A where its topology is known. Each row is a small regression of its own.

    An edge that appears gets the prior; one that goes keeps its estimate for when it returns. A detected
    change reopens only the rows that show it. `prior` is a matrix or one number for all weights, 0 by
    default, and `prior_deviation` 0.5 between states of one size. The other options are those of `RecursiveEstimator`.
    """

    def __init__(self, prior: Any = 0.0, **options: Any) -> None:
        super().__init__(**options)
        self.prior = arrays.real_array("prior", prior)

    def check(self, n: int) -> None:
        if self.prior.ndim:
            arrays.matrix("prior", self.prior, n, n)

    def deviation(self, n: int) -> float:
        return self.prior_deviation or 0.5

    def _prior(self, samples: Samples, deviations: np.ndarray) -> tuple[tuple[Regression, ...], Any]:
        return self._arranged(samples, samples.topology, [])

    def _admit(self, belief: Belief, samples: Samples, topology: Matrix) -> Belief:
        known, buckets = belief.layout
        joined = known.maximum(topology)
        if joined.nnz == known.nnz:
            return belief
        regressions, layout = self._arranged(
            samples if belief.sizes is None else replace(samples, sizes=belief.sizes),
            joined,
            list(zip(buckets, belief.regressions, strict=True)),
        )
        return replace(belief, regressions=regressions, layout=layout)

    def _arranged(
        self, samples: Samples, known: Matrix, old: list[tuple[Bucket, Regression]]
    ) -> tuple[tuple[Regression, ...], Any]:
        """Regressions for every edge of `known`, which take over what the `old` ones have learnt."""
        degrees = np.diff(known.indptr)
        sizes = 2 ** np.ceil(np.log2(np.maximum(degrees, 2))).astype(int)
        buckets, regressions = [], []
        for size in np.unique(sizes):
            states = np.flatnonzero(sizes == size)
            sources = np.full((len(states), size), -1)
            sources[np.arange(size) < degrees[states, None]] = known[states].indices
            bucket = Bucket(states, sources)
            weights = Bucket(states, np.where(sources < len(degrees), sources, -1))  # those of A
            prior = (
                weights.lookup(self.prior)
                if self.prior.ndim
                else np.where(sources < len(degrees), self.prior, 0.0)
            )
            fresh = Regression.without_data(prior[..., None], self._spread(bucket, samples, samples.sizes))
            for earlier in old:
                _carry_over(*earlier, bucket, fresh)
            buckets.append(bucket)
            regressions.append(fresh)
        return tuple(regressions), (known, tuple(buckets))

    def _spreads(self, layout: Any, samples: Samples, sizes: Any) -> list[np.ndarray]:
        return [self._spread(bucket, samples, sizes) for bucket in layout[1]]

    def _spread(self, bucket: Bucket, samples: Samples, sizes: Any) -> np.ndarray:
        n = len(samples.variances)
        units, is_weight = self.entry_units(sizes, n), bucket.sources < n
        loads = np.broadcast_to(samples.load_sizes, n)[bucket.states, None] / samples.load_scale
        ratios = units[bucket.states, None] / units[bucket.sources * is_weight]
        spread = self.deviation(n) * np.where(is_weight, ratios, loads)
        if self.learn_actuators:
            is_input = ~is_weight & (bucket.sources < n + samples.B.shape[1])
            nominal = Bucket(bucket.states, np.where(is_input, bucket.sources - n, -1)).lookup(samples.B)
            spread = np.where(is_input, EFFECT_DEVIATION * np.abs(nominal), spread)
        return spread

    def _states(self, belief: Belief) -> list[np.ndarray]:
        return [bucket.states[:, None] for bucket in belief.layout[1]]

    def _rows(self, belief: Belief, sample: Sample) -> list[np.ndarray]:
        rows = []
        for bucket in belief.layout[1]:
            regressors = sample.x[bucket.sources] * bucket.lookup(sample.topology)
            row = np.column_stack([regressors, sample.target[bucket.states]])
            rows.append((row / belief.deviations[bucket.states, None])[:, None])
        return rows

    def _model(self, belief: Belief, samples: Samples, tick: int) -> Model:
        buckets = belief.layout[1]
        A = _assemble(buckets, [each.mean[..., 0] for each in belief.regressions], samples.topology)
        roots = tuple(each.root for each in belief.regressions)
        uncertainty = SparseUncertainty(buckets, roots, samples.topology)
        return self._with_extras(A, samples, uncertainty)


def _carry_over(old_bucket: Bucket, old: Regression, bucket: Bucket, fresh: Regression) -> None:
    """Copy the shared states' data into a regression that is still being built, column by column."""
    _, before, after = np.intersect1d(old_bucket.states, bucket.states, return_indices=True)
    if not len(before):
        return
    sources = old_bucket.sources[before, :, None]
    group, old_slot, slot = np.nonzero((sources == bucket.sources[after, None, :]) & (sources >= 0))
    fresh.factor[after[group], : old.size, slot] = old.factor[before[group], :, old_slot]
    fresh.factor[after, : old.size, -1] = old.factor[before, :, -1]
    fresh.prior[after[group], slot] = old.prior[before[group], old_slot]
    # A new edge shares in any widening that all the row's old edges have had.
    widening = np.full(len(before), np.inf)
    np.minimum.at(widening, group, old.spreads[before[group], old_slot] / fresh.spread[after[group], slot])
    fresh.spread[after] *= np.where(np.isfinite(widening), widening, 1.0)[:, None]
    fresh.spread[after[group], slot] = old.spreads[before[group], old_slot]
