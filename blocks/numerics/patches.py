"""A network cut into small patches of strongly coupled states, each of which gets a dense matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree


class Patches:
    """Turns a matrix into the stack of its diagonal blocks, and back. Without a `size` there is one patch."""

    def __init__(self, A: Any, size: int | None) -> None:
        self._size = size
        if size is not None:
            self._patch, self._place = _packed(_clusters(A, size), size)

    def gather(self, matrix: Any) -> np.ndarray:
        if self._size is None:
            return matrix.toarray() if sp.issparse(matrix) else matrix
        entries = sp.coo_array(matrix)
        inside = self._patch[entries.row] == self._patch[entries.col]
        rows, columns = entries.row[inside], entries.col[inside]
        stack = np.zeros((self._patch.max() + 1, self._size, self._size))
        stack[self._patch[rows], self._place[rows], self._place[columns]] = entries.data[inside]
        return stack

    def scatter(self, stack: np.ndarray) -> Any:
        if self._size is None:
            return stack
        n = len(self._patch)
        members = np.zeros(stack.shape[:2], dtype=np.int32)
        members[self._patch, self._place] = np.arange(n)
        values = stack[self._patch, self._place]
        kept = values != 0  # also drops the padding
        ends = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
        return sp.csr_array((values[kept], members[self._patch][kept], ends), (n, n))


def _clusters(A: Any, size: int) -> np.ndarray:
    """A label for each state. Clusters merge along the strongest couplings, for as long as they fit `size`."""
    weights = abs(sp.csr_array(A))
    # Two-way couplings come first: they tie a position to its velocity, whatever their units.
    strength = sp.csr_array(sp.triu(weights.multiply(weights.T).sqrt() + 1e-12 * (weights + weights.T), 1))
    strength.eliminate_zeros()
    tree = minimum_spanning_tree(_with_small_indices(-strength)).tocoo()
    # Single precision makes ties of couplings that differ by round-off, and those merge in the states' order.
    order = np.argsort(tree.data.astype(np.float32), kind="stable")
    parent, sizes = list(range(A.shape[0])), [1] * A.shape[0]

    def root(state: int) -> int:
        while parent[state] != state:
            state = parent[state]
        return state

    for ends in zip(tree.row[order].tolist(), tree.col[order].tolist(), strict=True):
        small, large = sorted(map(root, ends), key=sizes.__getitem__)
        if sizes[small] + sizes[large] <= size:
            parent[small] = large
            sizes[large] += sizes[small]
    return np.array([root(state) for state in range(len(parent))])


def _with_small_indices(matrix: Any) -> Any:
    """SciPy's graph routines take only 32-bit indices."""
    return sp.csr_array(
        (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape
    )


def _packed(labels: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each state's patch and its place there. Small clusters share a patch."""
    _, cluster, counts = np.unique(labels, return_inverse=True, return_counts=True)
    starts, end = np.empty(len(counts), dtype=int), 0
    for each in np.argsort(-counts, kind="stable").tolist():
        starts[each] = end if end % size + counts[each] <= size else end + -end % size
        end = starts[each] + counts[each]
    order, slots = np.argsort(cluster, kind="stable"), np.empty(len(labels), dtype=int)
    slots[order] = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(len(labels))
    return np.divmod(slots, size)
