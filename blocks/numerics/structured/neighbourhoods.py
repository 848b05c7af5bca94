"""A gain within a pattern for a large sparse network, in time and memory that grow with its edges.

Each input j solves the Riccati equation of the states near it, as if there were no others, and keeps its own row

    F_j = R_j^-1 b_j' P (I + GP)^-1 A,    G = B R^-1 B'.

It then refits that row to the states that it reads, by regression under the neighbourhood's covariance. The optimal
gain fades with distance, so little is lost: N. Motee and A. Jadbabaie, IEEE TAC 53(7), 2008.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..riccati.cost_to_go import RiccatiMap

_MARGIN = 2  # steps along the pattern of A beyond the states that an input reads
_MOST_STATES = 48  # of a neighbourhood. Round a hub, it has those that are most strongly coupled
_BATCH = 2048  # neighbourhoods that are solved at once
_DOUBLINGS = 20
_MOST_GROWTH = (
    1e10  # of a cost or a covariance, at which a mode is taken to be out of the neighbourhood's reach
)


def local_gain(
    A: Any, B: Any, Q: Any, weights: np.ndarray, W: Any, readable: Any | None
) -> tuple[Any, np.ndarray]:
    """F as a sparse matrix, and the diagonal of B'PB. `weights` is the diagonal of R.

    `readable` is a sparse mask of inputs x states. Without it, an input reads its whole neighbourhood.
    """
    A, Q, W, inputs = (sp.csr_array(each) for each in (A, Q, W, B.T))
    G = sp.csr_array(inputs.T @ sp.diags_array(1 / weights) @ inputs)
    coupling = abs(A) + abs(A.T)
    coupling = sp.csr_array(sp.diags_array(1 / (coupling.sum(axis=1) + 1e-300)) @ coupling)
    rows, curvatures = [sp.csr_array((0, A.shape[0]))], [np.zeros(0)]
    for first in range(0, len(weights), _BATCH):
        batch = slice(first, first + _BATCH)
        own, wanted = inputs[batch], None if readable is None else readable[batch]
        states = _neighbourhoods(own, wanted, coupling)
        reads = states >= 0 if wanted is None else _entries(wanted, states) != 0
        parts = [_blocks(each, states) for each in (A, G, Q, W)]
        gains, curvature = _distinct_solutions(*parts, _entries(own, states), reads)
        gains /= weights[batch, None]
        rows.append(
            sp.csr_array((gains[reads], states[reads], np.r_[0, np.cumsum(reads.sum(axis=1))]), own.shape)
        )
        curvatures.append(curvature)
    return sp.vstack(rows, format="csr"), np.concatenate(curvatures)


def _neighbourhoods(inputs: Any, wanted: Any | None, coupling: Any) -> np.ndarray:
    """A row for each input with its states in rising order, filled up with -1."""
    closeness = _strongest(4.0 * (inputs != 0) + (0 * inputs if wanted is None else 2.0 * wanted))
    for _ in range(_MARGIN + (wanted is None)):
        closeness = _strongest(closeness + 0.1 * (closeness @ coupling))
    counts = np.diff(closeness.indptr)
    states = np.full((len(counts), max(counts.max(), 1)), -1)
    states[np.arange(states.shape[1]) < counts[:, None]] = closeness.indices
    return states


def _strongest(matrix: Any) -> Any:
    """With only the largest entries of each row."""
    matrix = sp.csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    if (counts := np.diff(matrix.indptr)).max() > _MOST_STATES:
        rows = np.repeat(np.arange(len(counts)), counts)
        order = np.lexsort((-matrix.data.astype(np.float32), rows))
        matrix.data[order[np.arange(len(order)) - matrix.indptr[rows] >= _MOST_STATES]] = 0
        matrix.eliminate_zeros()
    return matrix


def _entries(matrix: Any, states: np.ndarray) -> np.ndarray:
    """Of each row, at its own states."""
    rows = np.repeat(np.arange(len(states)), states.shape[1])
    return np.reshape(matrix[rows, states.ravel().clip(0)], states.shape) * (states >= 0)


def _blocks(matrix: Any, states: np.ndarray) -> np.ndarray:
    """The submatrix of each neighbourhood, with zeros for the padding."""
    count, width = states.shape
    part = sp.coo_array(matrix[states.ravel().clip(0)])
    batch, row = np.divmod(part.row.astype(np.int64), width)
    # Each entry's column is looked up among the states of its neighbourhood, which are sorted.
    size = matrix.shape[1] + 1
    keys, wanted = (np.arange(count)[:, None] * size + states % size).ravel(), batch * size + part.col
    places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    found, blocks = (keys[places] == wanted) & (states[batch, row] >= 0), np.zeros((count, width, width))
    blocks[batch[found], row[found], places[found] % width] = part.data[found]
    return blocks


def _distinct_solutions(*parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On a lattice most neighbourhoods are alike, and each kind is solved once."""
    kinds: dict[bytes, int] = {}
    flat = np.hstack([each.reshape(len(each), -1) for each in parts])
    alike = np.array([kinds.setdefault(row.tobytes(), place) for place, row in enumerate(flat)])
    firsts, inverse = np.unique(alike, return_inverse=True)
    with np.errstate(all="ignore"):
        gains, curvatures = _solutions(*(each[firsts] for each in parts))
    return gains[inverse], curvatures[inverse]


def _solutions(
    A: np.ndarray, G: np.ndarray, Q: np.ndarray, W: np.ndarray, b: np.ndarray, reads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each neighbourhood, R_j F_j and b_j'P b_j."""
    identity = np.eye(A.shape[1])
    P = _settled(RiccatiMap(A, G, Q))
    loop = np.linalg.solve(identity + G @ P, A)
    covariance = _settled(RiccatiMap(loop.swapaxes(1, 2), 0 * G, W))
    weighted = b[:, None, :] @ P
    blocks = covariance * (reads[:, :, None] & reads[:, None, :])
    blocks += np.where(reads, 1e-11 * np.einsum("kii->ki", covariance), 1.0)[:, :, None] * identity
    targets = (weighted @ loop @ covariance)[:, 0] * reads
    return np.linalg.solve(blocks, targets[..., None])[..., 0], (weighted[:, 0] * b).sum(axis=1)


def _settled(riccati: RiccatiMap) -> np.ndarray:
    """Each map's cost matrix over as many ticks as it takes to converge, or to grow out of range."""
    result, going = riccati.H.copy(), np.arange(len(riccati.H))
    last = np.einsum("kii->k", result)
    limits = _MOST_GROWTH * last
    for _ in range(_DOUBLINGS):
        riccati = riccati.doubled()
        traces = np.einsum("kii->k", riccati.H)
        in_range = (traces >= 0) & (traces <= limits[going])
        result[going[in_range]] = riccati.H[in_range]
        more = in_range & (traces > (1 + 1e-4) * last)
        if not more.any():
            break
        riccati, going, last = RiccatiMap(*(each[more] for each in riccati)), going[more], traces[more]
    return result
