"""The block-diagonal approximation of a network: small blocks of strongly coupled states, each a dense matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from graphs.values import with_small_indices

_BLOCK = 32  # states; a product with P then takes about as long as a few with A
_BLOCK_ENTRIES = 2**19  # in all blocks together, which makes them smaller on the largest networks


def block_size(n: int) -> int:
    return min(_BLOCK, max(4, _BLOCK_ENTRIES // n))


class BlockDiagonal:
    """Turns a matrix into the stack of its diagonal blocks, and back. Without a `size` there is one block.

    A matrix may have one more state than A: a constant, of which each block gets a copy.
    """

    def __init__(self, A: Any, size: int | None) -> None:
        self._size = size
        self._columns: np.ndarray | None = None
        if size is not None:
            self._block, self._place = _packed(_clusters(A, size), size)

    def gather(self, matrix: Any, constant: float = 0.0) -> np.ndarray:
        """`constant` is the entry of the constant state with itself, in each block."""
        if self._size is None:
            return matrix.toarray() if sp.issparse(matrix) else matrix
        n, entries = len(self._block), sp.coo_array(matrix)
        width = self._size + matrix.shape[0] - n
        block, place = np.append(self._block, -1), np.append(self._place, self._size)
        own = np.maximum(block[entries.row], block[entries.col])
        inside = (np.minimum(entries.row, entries.col) < n) & (
            (block[entries.row] == block[entries.col]) | (np.maximum(entries.row, entries.col) == n)
        )
        stack = np.zeros((block.max() + 1, width, width))
        stack[own[inside], place[entries.row[inside]], place[entries.col[inside]]] = entries.data[inside]
        stack[:, self._size :, self._size :] = constant
        return stack

    def scatter(self, stack: np.ndarray) -> Any:
        """The inverse, for a symmetric stack."""
        if self._size is None:
            return stack
        n = len(self._block)
        width = stack.shape[1]
        if self._columns is None or self._columns.shape[1] != width:
            members = np.full(stack.shape[:2], n, dtype=np.int32)
            members[self._block, self._place] = np.arange(n)
            self._columns = members[self._block]  # for each state, those of its block
        values = stack.reshape(-1, width).take(self._block * width + self._place, axis=0)
        kept = values != 0
        kept[:, : self._size] &= self._columns[:, : self._size] < n  # not the padding
        ends = np.concatenate(
            [np.zeros(1, np.int32), np.cumsum(kept.ravel(), dtype=np.int32)[width - 1 :: width]]
        )
        rows = sp.csr_array((values[kept], self._columns[kept], ends), (n, n + stack.shape[1] - self._size))
        if stack.shape[1] == self._size:
            return rows
        return sp.vstack(
            [rows, sp.csr_array(np.append(values[:, -1], stack[:, -1, -1].sum())[None])], format="csr"
        )


def _clusters(A: Any, size: int) -> np.ndarray:
    """A label for each state. Clusters merge along the strongest couplings, for as long as they fit `size`."""
    weights = abs(sp.csr_array(A))
    # Two-way couplings come first: they tie a position to its velocity, whatever their units.
    strength = sp.csr_array(sp.triu(weights.multiply(weights.T).sqrt() + 1e-12 * (weights + weights.T), 1))
    strength.eliminate_zeros()
    tree = minimum_spanning_tree(with_small_indices(-strength)).tocoo()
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


def _packed(labels: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each state's block and its place there. Small clusters share a block."""
    _, cluster, counts = np.unique(labels, return_inverse=True, return_counts=True)
    starts, end = np.empty(len(counts), dtype=int), 0
    for each in np.argsort(-counts, kind="stable").tolist():
        starts[each] = end if end % size + counts[each] <= size else end + -end % size
        end = starts[each] + counts[each]
    order, slots = np.argsort(cluster, kind="stable"), np.empty(len(labels), dtype=int)
    slots[order] = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(len(labels))
    return np.divmod(slots, size)
