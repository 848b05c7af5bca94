"""The modes on or outside the unit circle: which cost nothing, and which a set of inputs can reach."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..linalg.arrays import EPS, largest
from ..linalg.definite import is_definite
from .doubling import MARGIN

REACH = 1e-9  # a unit input that moves a mode by less than this does not reach it
WEAK_REACHES = (REACH, 1e-7, 1e-5, 1e-3, 1e-2, 1e-1)  # in the order in which they are given up
SPLIT = 2e-5  # round-off splits a defective eigenvalue by up to about this much


def null_space(matrix: np.ndarray, tolerance: float) -> np.ndarray:
    """An orthonormal basis of the directions that the matrix shrinks below an absolute tolerance."""
    _, values, right = np.linalg.svd(matrix, full_matrices=matrix.shape[0] < matrix.shape[1])
    return right[np.count_nonzero(values > tolerance) :].conj().T


def costly_basis(A: np.ndarray, Q: np.ndarray) -> np.ndarray | None:
    """An orthonormal basis of the complement of the cost-free marginal modes; None if there are none.

    Those modes span an invariant subspace of A inside the kernel of Q. The finite-cost P vanishes
    on it, and on the complement the Riccati equation is regular.
    """
    n = len(A)
    units = np.sqrt(np.abs(Q.diagonal()))
    units[units == 0] = units.max() or 1.0
    scaled = Q / np.outer(units, units)  # so that a small weight is not taken for no weight
    tolerance = 8 * EPS * max(n, float(np.linalg.norm(scaled, 1)))
    if is_definite(scaled - tolerance * np.eye(n)):
        return None
    values, vectors = np.linalg.eigh(scaled)
    free = np.linalg.qr(vectors[:, np.abs(values) <= tolerance] / units[:, None])[0]
    while free.shape[1]:
        image = A @ free
        staying = null_space(image - free @ (free.T @ image), 1e-11 * largest(A))
        if staying.shape[1] == free.shape[1]:
            break
        free = free @ staying
    return _beside_marginal(free, free.T @ A @ free)


def costly_basis_with_free_inputs(A: np.ndarray, B: np.ndarray, cost: np.ndarray) -> np.ndarray | None:
    """The same for a singular R, in the weight `cost` of [x; u]. Inputs that cost nothing can then keep modes free."""
    n, weights = len(A), np.abs(cost.diagonal())
    # Scale the inputs so that each moves the state by about 1.
    sizes = np.concatenate([np.ones(n), np.abs(B).max(axis=0)])
    sizes[sizes == 0] = 1.0
    weights = np.sqrt(np.where(weights > 0, weights, 1.0))
    pairs = np.linalg.qr(
        null_space(cost / np.outer(weights, weights), 1e-13 * len(cost)) * (sizes / weights)[:, None]
    )[0]
    step = np.hstack([A, B]) / sizes
    while True:  # keep the pairs [x; u] whose next state is among those of the pairs
        left, values, right = np.linalg.svd(pairs[:n], full_matrices=False)
        free, image = left[:, values > 1e-11], step @ pairs
        staying = null_space(image - free @ (free.T @ image), 1e-11 * largest(step))
        if staying.shape[1] == pairs.shape[1]:
            rank = free.shape[1]
            return _beside_marginal(free, free.T @ image @ right[:rank].T / values[:rank])
        pairs = pairs @ staying


def _beside_marginal(free: np.ndarray, restricted: np.ndarray) -> np.ndarray | None:
    """The complement of the marginal modes of `restricted`, which is the motion within the span of `free`."""
    if not free.shape[1]:
        return None
    spectrum = np.linalg.eigvals(restricted)

    def is_marginal(real: float, imaginary: float) -> bool:
        value = complex(real, imaginary)
        distance = np.abs(spectrum - value)
        centre = spectrum[distance <= distance.min() + SPLIT].mean()  # accurate even where split
        return min(abs(abs(value) - 1), abs(abs(centre) - 1)) <= MARGIN

    _, ordered, count = scipy.linalg.schur(restricted, sort=is_marginal)
    return np.linalg.qr(free @ ordered[:, :count], mode="complete")[0][:, count:] if count else None


@dataclass(frozen=True)
class _Cluster:
    """Nearly equal eigenvalues: rows @ A = (centre I + coupling) @ rows, with orthonormal rows."""

    rows: np.ndarray
    coupling: np.ndarray

    def unreached(self, B: np.ndarray, tolerance: float) -> np.ndarray:
        """The combinations of the rows that B never moves, by a staircase of null spaces."""
        left = np.eye(len(self.rows))
        moved = self.rows @ B
        while len(left) and moved.shape[1]:
            directions, values, _ = np.linalg.svd(left @ moved)
            rank = np.count_nonzero(values > tolerance)
            rotated = directions.conj().T @ left
            left, moved = rotated[rank:], self.coupling @ rotated[:rank].conj().T
        return left @ self.rows


class UnstableModes:
    """The eigenvector (Popov-Belevitch-Hautus) test for many input matrices, from one decomposition of A."""

    def __init__(self, A: np.ndarray) -> None:
        symmetric = largest(A - A.T) <= 4 * EPS * largest(A)
        values, vectors = np.linalg.eigh(A) if symmetric else np.linalg.eig(A.T)
        self.values, self.vectors = values, vectors  # A' vectors = vectors diag(values)
        self.radius = largest(values)
        outer = np.flatnonzero(np.abs(values) >= 1 - MARGIN)
        width = (MARGIN if symmetric else SPLIT) * self.radius
        near = np.abs(values[outer, None] - values[outer]) <= width
        labels = np.arange(len(outer))
        if near.sum() > len(outer):
            labels = connected_components(near, directed=False)[1]
        sizes = np.bincount(labels)
        self._simple = vectors[:, outer[sizes[labels] == 1]].T
        self._clusters = []
        for label in np.flatnonzero(sizes > 1):
            members = outer[labels == label]
            rows = vectors[:, members].T if symmetric else self._invariant_rows(A, members)
            block = rows @ A @ rows.conj().T
            self._clusters.append(_Cluster(rows, block - values[members].mean() * np.eye(len(rows))))

    def _invariant_rows(self, A: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Schur vectors, since a defective eigenvalue has too few eigenvectors."""
        _, ordered, count = scipy.linalg.schur(
            A.T,
            output="complex",
            sort=lambda value: (
                np.abs(self.values - value).argmin() in members
                or np.abs(self.values[members] - value).min() <= MARGIN
            ),
        )
        return ordered[:, :count].T

    def _unreached_rows(self, B: np.ndarray, tolerance: float) -> np.ndarray:
        lengths = np.linalg.norm(B, axis=0)
        unit = B / np.where(lengths > 0, lengths, 1.0)
        missed = np.abs(self._simple @ unit).max(axis=1, initial=0.0) <= tolerance
        return np.vstack(
            [self._simple[missed], *(each.unreached(unit, tolerance) for each in self._clusters)]
        )

    def count_unreached(self, B: np.ndarray) -> int:
        """How many of the modes B cannot move. It is zero where (A, B) is stabilizable."""
        return len(self._unreached_rows(B, REACH))

    def states_out_of_reach(self, B: np.ndarray) -> list[int]:
        """The states on which an input would reach the modes that B misses, or reaches most weakly; the best first."""
        for tolerance in WEAK_REACHES:
            if (shares := (self.unreached(B, tolerance) ** 2).sum(axis=1)).any():
                order = np.argsort(-np.round(shares, 9), kind="stable")
                return order[shares[order] > 0.01 * shares.max()].tolist()
        return []

    def unreached(self, B: np.ndarray, tolerance: float) -> np.ndarray:
        """A real orthonormal U that spans those modes: U'B = 0 and U'A = (U'AU)U'."""
        rows = self._unreached_rows(B, tolerance)
        if not len(rows):
            return np.zeros((len(B), 0))
        return np.linalg.svd(np.vstack([rows.real, rows.imag]), full_matrices=False)[2][: len(rows)].T
