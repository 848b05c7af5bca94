"""Whether the two directions between a pair of nodes are one edge, in a matrix and in a list."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..temporal.snapshot import pair_keys
from .source import Source, counted

_PRINTED = 1e-4  # weights that agree so far may have been rounded in print, or may truly differ


def _rounding(dtype: np.dtype) -> float:
    """The relative difference that arithmetic, or a spreadsheet's 15 digits, can leave between equal numbers."""
    return float(np.finfo(np.float32 if dtype == np.float32 else float).eps ** 0.75)


def _gaps(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """Relative to each pair's own size, so that no unit and no other edge counts."""
    with np.errstate(over="ignore"):
        return np.abs(these - those) / np.maximum(
            np.maximum(np.abs(these), np.abs(those)), np.finfo(float).tiny
        )


def symmetrised(source: Source, matrix: sparse.csr_array, dtype: np.dtype) -> sparse.csr_array | None:
    """The matrix without its rounding errors if it is symmetric, and otherwise None."""
    mirror = sparse.csr_array(matrix.T)
    if not (np.array_equal(matrix.indptr, mirror.indptr) and np.array_equal(matrix.indices, mirror.indices)):
        return None
    gap, asked = _gaps(matrix.data, mirror.data).max(initial=0), source.options.directed
    if not gap:
        source.note("symmetric")
        return matrix
    if asked or gap > _PRINTED:
        return None
    if asked is None and gap > _rounding(dtype):
        source.doubt(f"directed, though symmetric to a relative {gap:.0e} (--undirected or --directed)")
        return None
    source.note("symmetric but for rounding")
    return matrix / 2 + mirror / 2


def mirrored_rows(
    source: Source, ends: np.ndarray, weights: np.ndarray, times: list[np.ndarray], mutual: np.ndarray
) -> np.ndarray:
    """In a list read as undirected, the rows j i that only repeat the rows i j, at the same weights and times."""
    backward = ends[:, 0] > ends[:, 1]
    pairs = pair_keys(np.minimum(ends[:, 0], ends[:, 1]), np.maximum(ends[:, 0], ends[:, 1]))
    arcs = ~mutual & (ends[:, 0] != ends[:, 1])
    forward_pairs, backward_pairs = np.sort(pairs[arcs & ~backward]), np.sort(pairs[arcs & backward])
    both = forward_pairs[_among(forward_pairs, backward_pairs)]
    rows = np.flatnonzero(arcs & _among(pairs, both))
    if not len(rows):
        return rows
    keys = np.array([pairs[rows], *(np.unique(each[rows], return_inverse=True)[1] for each in times)])
    order = np.lexsort((weights[rows], backward[rows], *keys))
    rows, new = rows[order], np.append(True, np.diff(keys[:, order]).any(axis=0))
    group = np.cumsum(new) - 1
    sizes, returns = np.bincount(group), np.bincount(group, backward[rows])
    equal = 2 * returns == sizes
    later = np.flatnonzero(backward[rows] & equal[group])
    partners = later - sizes[group[later]] // 2
    equal[group[later][_gaps(weights[rows[later]], weights[rows[partners]]) > _rounding(weights.dtype)]] = (
        False
    )

    same, differing = int(equal.sum()), int(np.sum(~equal & (returns > 0) & (returns < sizes)))
    if same:
        source.note(f"{counted(same, 'edge')} listed both ways counted once")
    if differing and (same or source.options.directed is None):
        source.doubt(
            f"the two directions of {counted(differing, 'pair')} differ and were added"
            f"{', while equal ones count once' if same else ''}; --directed keeps them apart"
        )
    elif same and source.options.directed is None and sizes[equal].sum() < arcs.sum():
        source.doubt(
            "only some edges are listed both ways, so the list may be directed (--directed or --undirected)"
        )
    return rows[backward[rows] & equal[group]]


def _among(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    if not len(ordered):
        return np.zeros(len(values), bool)
    return ordered[np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)] == values
