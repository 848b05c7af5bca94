"""Covariances of the form diagonal + root root', whose memory grows only in proportion to the network."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arrays import dense

_ITERATIONS = 2  # of the subspace, on each tick; it starts from the last tick's
_LOST = 1e-13  # of the largest variance


@dataclass(frozen=True, eq=False)
class LowRank:
    """diag(`independent`) + root root'. It has `diagonal()` and `@`, as an array has."""

    independent: np.ndarray
    root: np.ndarray

    def diagonal(self) -> np.ndarray:
        return self.independent + np.einsum("ij,ij->i", self.root, self.root)

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        return (self.independent * other.T).T + self.root @ (self.root.T @ other)

    def in_units(self, units: np.ndarray) -> LowRank:
        """That of x / units."""
        return LowRank(self.independent / units**2, self.root / units[:, None])

    def roughly_after(self, A: Any, W: Any) -> LowRank:
        """A X A' + W, without the correlations that arise among the independent parts. Its diagonal is exact."""
        return LowRank((A * A) @ self.independent + W.diagonal(), A @ self.root)

    def after(self, A: Any, W: Any, rank: int, units: np.ndarray) -> LowRank:
        """A X A' + W, with those correlations, cut back to the `rank` directions that are largest in these units."""
        rough = self.roughly_after(A, W)

        def product(basis: np.ndarray) -> np.ndarray:
            return (
                A @ (self.independent[:, None] * (A.T @ basis))
                + W @ basis
                + rough.root @ (rough.root.T @ basis)
            )

        return truncated(product, rough.diagonal(), rough.root, rank, units)

    def split_for(self, C: Any) -> LowRank:
        """The same, with all that these readings can tell of the independent parts moved into the root.

        That is exact where each reads one state. Otherwise some correlation is counted twice.
        """
        cross = dense(C) * self.independent
        values, vectors = np.linalg.eigh(dense(C @ cross.T))
        told = values > _LOST * values.max(initial=0.0)
        moved = cross.T @ (vectors[:, told] / np.sqrt(values[told]))
        left = np.maximum(self.independent - np.einsum("ij,ij->i", moved, moved), 0)
        return LowRank(left, np.hstack([self.root, moved]))


def from_matrix(covariance: Any, rank: int, units: np.ndarray) -> LowRank:
    diagonal, none = covariance.diagonal(), np.zeros((len(units), 0))
    nonzeros = covariance.count_nonzero() if sp.issparse(covariance) else np.count_nonzero(covariance)
    if nonzeros == np.count_nonzero(diagonal):
        return LowRank(diagonal.copy(), none)
    return truncated(covariance.__matmul__, diagonal, none, rank, units)


def truncated(product: Any, diagonal: np.ndarray, guess: np.ndarray, rank: int, units: np.ndarray) -> LowRank:
    """Nystrom's approximation of the matrix with that `product`, and what it leaves of the `diagonal`.

    Subspace iteration finds the directions, from the `guess` and a few fixed random ones, which let new ones in.
    """
    n, scale = len(units), units[:, None]
    count = min(max(rank - guess.shape[1], 0) + 4, n)
    image = np.hstack([guess / scale, np.random.default_rng(0).standard_normal((n, count))])[:, -n:]
    for _ in range(_ITERATIONS):
        basis = np.asarray(np.linalg.qr(image)[0])
        image = product(basis / scale) / scale
    values, vectors = np.linalg.eigh(basis.T @ image)
    kept = values > _LOST * values[-1]
    root = image @ (vectors[:, kept] / np.sqrt(values[kept]))
    root = scale * (root @ np.linalg.eigh(root.T @ root)[1][:, -rank:])
    return LowRank(np.maximum(diagonal - np.einsum("ij,ij->i", root, root), 0), root)
