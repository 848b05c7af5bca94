"""Evening out a matrix whose graph carries more one way than back.

On a long graph with such a drift, the eigenvectors span so many orders of magnitude that rounding moves the
eigenvalues far. A diagonal similarity keeps the eigenvalues and removes the drift. LAPACK's own balancing
misses it, since each node by itself has as much coming in as going out.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..values import with_small_indices

_LONG = 4  # hops from the first node; over fewer, a drift cannot add up
_WIDEST = 2000  # nodes at one distance from the first; a wider graph is too dear to factorise
_HARMLESS = 1e3  # a spread of the similarity that leaves the eigenvalues accurate
_NEWTON_STEPS = 100


def without_drift(matrix: sparse.csr_array) -> sparse.csr_array:
    """The diagonally similar matrix of least Frobenius norm, or the matrix itself if that is about as good.

    Its graph must be strongly connected.
    """
    links = with_small_indices(abs(matrix))
    hops = csgraph.shortest_path(links, directed=False, unweighted=True, indices=0).astype(int)
    if hops.max() < _LONG or np.bincount(hops).max() > min(_WIDEST, 30 * hops.max()):
        return matrix
    entries, n = matrix.tocoo(), len(hops)
    between = entries.row != entries.col
    rows, columns, logs = entries.row[between], entries.col[between], np.log(np.abs(entries.data[between]))
    edges = np.arange(len(rows))
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(edges)), (np.tile(edges, 2), np.concatenate([columns, rows]))),
        (len(edges), n),
    )[:, 1:]  # the first node's unit stays 1
    units = np.zeros(n - 1)  # as logarithms, which cannot overflow

    def squares(units: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(2 * (logs - logs.max() + incidence @ units))

    for _ in range(_NEWTON_STEPS):
        weights = squares(units)
        laplacian = incidence.T @ sparse.diags_array(weights + 1e-14 * weights.max()) @ incidence
        step = (
            -linalg.splu(sparse.csc_matrix(laplacian), "MMD_AT_PLUS_A", 0.0).solve(incidence.T @ weights) / 2
        )
        while np.abs(step).max() > 0.01 and not squares(units + step).sum() < weights.sum():
            step /= 2
        units += step
        if np.abs(step).max() <= 0.01:
            break
    if np.ptp(np.append(units, 0)) < np.log(_HARMLESS):
        return matrix
    values = entries.data.copy()
    values[between] *= np.exp(incidence @ units)
    return sparse.csr_array((values, (entries.row, entries.col)), matrix.shape)
