"""Responses x+ = A x + B u of a sparse network, kept only on the states that they reach.

Their cost then depends on how far an input spreads, and not on the size of the network.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import dense

_EXACT_UP_TO = 20_000  # states of the network; on a larger one, a response ends where it has faded
_FAINT = 1e-3  # of a response's peak. The plan's cost changes with about the square of this
_DENSE_ENTRIES, _DENSE_SHARE = 500_000, 0.1


class Responses(NamedTuple):
    """`values`, dense or sparse, has a row for each of the `states` and a column for each response.

    `peaks` has the largest entry that each response has had.
    """

    states: np.ndarray
    values: Any
    peaks: np.ndarray

    @classmethod
    def none(cls, count: int) -> Responses:
        return cls(np.zeros(0, dtype=int), np.zeros((0, count)), np.zeros(count))

    def through(self, transposed: Any) -> tuple[Any, Any]:
        """The term of `summed` for a matrix times these responses, given the matrix's transpose as CSR."""
        return transposed[self.states], self.values

    def whole(self, size: int) -> Any:
        """With a row for every state: dense, unless that would be large."""
        if size * len(self.peaks) <= 4 * _DENSE_ENTRIES:
            values = np.zeros((size, len(self.peaks)))
            values[self.states] = dense(self.values)
            return values
        part = sp.csc_array(self.values)
        return sp.csc_array((part.data, self.states[part.indices], part.indptr), (size, part.shape[1]))

    def gram(self, weight: Any) -> np.ndarray:
        """values' weight values."""
        rows = weight[self.states]
        places = np.searchsorted(self.states, rows.indices).clip(max=max(len(self.states) - 1, 0))
        inside = rows.data * (self.states[places] == rows.indices)
        own = sp.csr_array((inside, places, rows.indptr), (len(self.states),) * 2)
        return dense(self.values.T @ (own @ self.values))


def summed(terms: list[tuple[Any, Any]], peaks: np.ndarray) -> Responses:
    """The sum of rows' @ values over the terms, where `rows` is CSR and has a column for every state."""
    states, places = np.unique(np.concatenate([rows.indices for rows, _ in terms]), return_inverse=True)
    small, total, first = len(states) * len(peaks) <= _DENSE_ENTRIES, None, 0
    exact = terms[0][0].shape[1] <= _EXACT_UP_TO
    for rows, values in terms:
        own = sp.csc_array(
            (rows.data, places[first : first + rows.nnz], rows.indptr), (len(states), rows.shape[0])
        )
        crowded = (values.nnz if sp.issparse(values) else np.count_nonzero(values)) > _DENSE_SHARE * np.prod(
            values.shape
        )
        part = own @ (
            dense(values) if exact or small or (crowded and rows is terms[0][0]) else sp.csc_array(values)
        )
        total, first = part if total is None else total + part, first + rows.nnz
    return Responses(states, total, peaks) if exact or not len(states) else _thinned(states, total, peaks)


def _thinned(states: np.ndarray, values: Any, peaks: np.ndarray) -> Responses:
    if not sp.issparse(values):
        sizes = np.abs(values)
        peaks = np.maximum(peaks, sizes.max(axis=0))
        strong = sizes > _FAINT * peaks
        kept = strong.any(axis=1)
        return Responses(states[kept], (values * strong)[kept], peaks)
    values = sp.csc_array(values)
    sizes, counts, peaks = np.abs(values.data), np.diff(values.indptr), peaks.copy()
    peaks[counts > 0] = np.maximum(
        peaks[counts > 0], np.maximum.reduceat(sizes, values.indptr[:-1][counts > 0])
    )
    values.data[sizes <= _FAINT * np.repeat(peaks, counts)] = 0
    values.eliminate_zeros()
    kept = np.bincount(values.indices, minlength=len(states)) > 0
    shape = np.count_nonzero(kept), len(peaks)
    return Responses(
        states[kept],
        sp.csc_array((values.data, (np.cumsum(kept) - 1)[values.indices], values.indptr), shape),
        peaks,
    )
