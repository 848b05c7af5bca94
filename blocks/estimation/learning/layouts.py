"""How parameters are arranged into regressions: one for them all, or one for each state where they allow it.

A layout holds no data. What it must remember of its arrangement is its `state`, which the estimator keeps.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays import Matrix
from ...models import Model, Uncertainty
from ...models.parameters import Entries, Joined
from ...models.uncertainty import Bucket, DenseUncertainty, SparseUncertainty, assemble
from .regression import Regression
from .samples import Sample

Regressions = tuple[Regression, ...]


def layout_for(parameters: Joined) -> Layout:
    """Choose the cheapest layout that the parameters allow."""
    if not all(isinstance(part, Entries) for part in parameters.parts):
        return Layout(parameters)
    layout = _RowByRow(parameters)
    return _SharedFactor(parameters) if layout.parts[0].pattern is None else layout


class Layout:
    """One regression, with an equation for each state. `noise` has the deviations of w."""

    def __init__(self, parameters: Joined) -> None:
        self.parameters = parameters

    def without_data(self, noise: np.ndarray) -> tuple[Regressions, Any]:
        """The regressions before any sample, and the layout's state."""
        prior, deviations = self.parameters.prior, self.parameters.deviations
        return (Regression.without_data(prior[None, :, None], deviations[None]),), None

    def admitting(self, regressions: Regressions, state: Any, topology: Matrix) -> tuple[Regressions, Any]:
        """Return the regressions and the state, enlarged for any new edges in `topology`."""
        return regressions, state

    def members(self, state: Any, n: int) -> list[np.ndarray]:
        """For each regression, groups x k: the states whose equations each group holds."""
        return [np.arange(n)[None]]

    def rows(self, state: Any, noise: np.ndarray, sample: Sample) -> list[np.ndarray]:
        """Return the rows [regressors | targets] that a sample adds to each regression, scaled to unit noise."""
        unexplained = sample.target - self.parameters.base.at(sample.tick) @ sample.x
        rows = np.column_stack([self.parameters.regressors(sample.tick, sample.x, sample.u), unexplained])
        return [(rows / noise[:, None])[None]]

    def spreads(self, state: Any) -> list[np.ndarray] | None:
        """Return each regression's prior standard deviations if they depend on the states' sizes, or else None."""
        return None

    def model(self, regressions: Regressions, state: Any, tick: int, B: Matrix, topology: Matrix) -> Model:
        return self.parameters.model(tick, regressions[0].mean[0, :, 0], regressions[0].root[0], B)


class _OfEntries(Layout):
    """The base of layouts whose parameters are all `Entries`. Their matrices stand side by side, with A first."""

    def __init__(self, parameters: Joined) -> None:
        self.parameters, self.parts = (
            parameters,
            [part for part in parameters.parts if isinstance(part, Entries)],
        )
        self._starts = np.cumsum([0, *(part.shape[1] for part in self.parts)])

    def _signal(self, sample: Sample) -> np.ndarray:
        return np.concatenate([part.signal(sample.x, sample.u) for part in self.parts])

    def _model(self, matrix: Matrix, B: Matrix, uncertainty: Uncertainty) -> Model:
        model = Model(self.parameters.base.at(0), B)
        for part, first, end in zip(self.parts, self._starts, self._starts[1:], strict=False):
            model = part.with_matrix(
                model, matrix[:, first:end].copy() if self.parts[1:] else matrix, uncertainty
            )
        return model


class _SharedFactor(_OfEntries):
    """Where all entries are unknown, the rows have the same regressors, and so can share one factor.

    The prior of a noisier row is then wider in proportion. The state is each row's scale.
    """

    def without_data(self, noise: np.ndarray) -> tuple[Regressions, Any]:
        sizes = (own := self._tables("deviation_at")[0])[:, 0]
        scales = np.maximum(noise / np.sqrt(np.mean((noise / sizes) ** 2)), 0.1 * sizes)
        prior, (spread,) = np.hstack(self._tables("prior_at")) / scales[:, None], self.spreads(scales)
        spread[0, : len(own)] = own[0] / sizes[0]
        return (Regression.without_data(prior.T[None], spread),), scales

    def rows(self, state: Any, noise: np.ndarray, sample: Sample) -> list[np.ndarray]:
        row = np.concatenate([self._signal(sample), sample.target / state])
        # The noise is the same in all rows, once they are scaled.
        return [row[None, None] / (noise / state).max()]

    def spreads(self, state: Any) -> list[np.ndarray]:
        tables = [table / state[:, None] for table in self._tables("deviation_at")]
        shared = [
            np.sqrt(np.mean(table**2, axis=0)) if part.of == "load" else table.max(axis=0)
            for part, table in zip(self.parts, tables, strict=True)
        ]
        return [np.maximum(np.concatenate(shared), 1e-100)[None]]

    def model(self, regressions: Regressions, state: Any, tick: int, B: Matrix, topology: Matrix) -> Model:
        learnt = np.ascontiguousarray(state[:, None] * regressions[0].mean[0].T)
        return self._model(learnt, B, DenseUncertainty(regressions[0].root[0][: len(state)], state))

    def _tables(self, name: str) -> list[np.ndarray]:
        return [getattr(part, name)(*np.indices(part.shape)) for part in self.parts]


class _RowByRow(_OfEntries):
    """A small regression for each row, in buckets by their sizes. The state is the pattern so far, and the buckets."""

    def without_data(self, noise: np.ndarray) -> tuple[Regressions, Any]:
        return self._arranged(self._pattern(self.parts[0].pattern), [])

    def admitting(self, regressions: Regressions, state: Any, topology: Matrix) -> tuple[Regressions, Any]:
        known, buckets = state
        joined = known.maximum(self._pattern(topology))
        if joined.nnz == known.nnz:
            return regressions, state
        return self._arranged(joined, list(zip(buckets, regressions, strict=True)))

    def members(self, state: Any, n: int) -> list[np.ndarray]:
        return [bucket.states[:, None] for bucket in state[1]]

    def rows(self, state: Any, noise: np.ndarray, sample: Sample) -> list[np.ndarray]:
        rows, signal = [], self._signal(sample)
        for bucket in state[1]:
            always = bucket.sources >= len(noise)
            present = always + Bucket(bucket.states, np.where(always, -1, bucket.sources)).lookup(
                sample.topology
            )
            row = np.column_stack([signal[bucket.sources] * present, sample.target[bucket.states]])
            rows.append((row / noise[bucket.states, None])[:, None])
        return rows

    def spreads(self, state: Any) -> list[np.ndarray]:
        return [self._table("deviation_at", bucket, 1.0) for bucket in state[1]]

    def model(self, regressions: Regressions, state: Any, tick: int, B: Matrix, topology: Matrix) -> Model:
        pattern, roots = self._pattern(topology), tuple(each.root for each in regressions)
        learnt = assemble(state[1], [each.mean[..., 0] for each in regressions], pattern)
        return self._model(learnt, B, SparseUncertainty(state[1], roots, pattern))

    def _pattern(self, topology: Matrix) -> Matrix:
        others = [part.pattern for part in self.parts[1:]]
        return sp.hstack([topology, *others], format="csr") if others else topology

    def _table(self, name: str, bucket: Bucket, padding: float) -> np.ndarray:
        table = np.full(bucket.sources.shape, padding)
        for part, first, end in zip(self.parts, self._starts, self._starts[1:], strict=False):
            own = (first <= bucket.sources) & (bucket.sources < end)
            table[own] = getattr(part, name)(bucket.states[np.nonzero(own)[0]], bucket.sources[own] - first)
        return table

    def _arranged(self, known: Matrix, old: list[tuple[Bucket, Regression]]) -> tuple[Regressions, Any]:
        """Regressions for every entry of `known`, which take over what the `old` ones have learnt."""
        buckets, regressions = in_buckets(known), []
        for bucket in buckets:
            prior, spread = self._table("prior_at", bucket, 0.0), self._table("deviation_at", bucket, 1.0)
            regressions.append(Regression.without_data(prior[..., None], spread))
            for earlier in old:
                _copy_data(*earlier, bucket, regressions[-1])
        return tuple(regressions), (known, buckets)


def in_buckets(pattern: Matrix) -> tuple[Bucket, ...]:
    """The rows of a sparse pattern, grouped by the power of two that holds their entries."""
    degrees, buckets = np.diff(pattern.indptr), []
    sizes = 2 ** np.ceil(np.log2(np.maximum(degrees, 2))).astype(int)
    for size in np.unique(sizes):
        states = np.flatnonzero(sizes == size)
        sources = np.full((len(states), size), -1)
        sources[np.arange(size) < degrees[states, None]] = pattern[states].indices
        buckets.append(Bucket(states, sources))
    return tuple(buckets)


def _copy_data(old_bucket: Bucket, old: Regression, bucket: Bucket, fresh: Regression) -> None:
    """Copy the shared states' data into a regression that is still being built, column by column."""
    _, before, after = np.intersect1d(old_bucket.states, bucket.states, return_indices=True)
    if not len(before):
        return
    sources = old_bucket.sources[before, :, None]
    group, old_slot, slot = np.nonzero((sources == bucket.sources[after, None, :]) & (sources >= 0))
    fresh.factor[after[group], : old.size, slot] = old.factor[before[group], :, old_slot]
    fresh.factor[after, : old.size, -1] = old.factor[before, :, -1]
    fresh.prior[after[group], slot] = old.prior[before[group], old_slot]
    # A new edge's prior gets the smallest inflation that the row's old edges have had.
    widening = np.full(len(before), np.inf)
    np.minimum.at(widening, group, old.spreads[before[group], old_slot] / fresh.spread[after[group], slot])
    fresh.spread[after] *= np.where(np.isfinite(widening), widening, 1.0)[:, None]
    fresh.spread[after[group], slot] = old.spreads[before[group], old_slot]
