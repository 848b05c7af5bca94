"""The spectral radius of a dense or sparse matrix, repeatable to the last bit."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..errors import InputError
from .balancing import without_drift

_ALWAYS_DENSE = 300
_DENSE_AS_LAST_RESORT = 2000
# Where ARPACK draws its restart vectors from NumPy, they need a seed too.
_ARPACK_SEED = {"rng": 0} if "rng" in inspect.signature(linalg.eigs).parameters else {}


def spectral_radius(matrix: Any, at_least: float = 0.0) -> float:
    """max(at_least, largest |eigenvalue|). Work that cannot raise the answer is skipped.

    The spectrum is the union of those of the strongly connected parts, so each part is solved alone.
    That makes the answer exact for acyclic graphs, on which iterations return noise.
    """
    if abs(matrix).sum(axis=1).max() <= at_least:
        return at_least
    whole = sparse.csr_array(matrix, copy=True)
    whole.eliminate_zeros()
    count, part_of = csgraph.connected_components(whole, connection="strong")
    sizes = np.bincount(part_of)
    best = float(np.abs(whole.diagonal()[sizes[part_of] == 1]).max(initial=at_least))
    bounds = np.zeros(count)
    np.maximum.at(bounds, part_of, abs(whole).sum(axis=1))
    bounds[sizes == 1] = 0
    by_part, ends = np.argsort(part_of, kind="stable"), np.cumsum(sizes)
    for part in np.argsort(-bounds, kind="stable"):
        if bounds[part] <= best:
            break
        members = by_part[ends[part] - sizes[part] : ends[part]]
        best = max(best, _connected_radius(whole[members][:, members]))
    return best


def _connected_radius(matrix: sparse.csr_array) -> float:
    size = matrix.shape[0]
    nonnegative = matrix.data.min() >= 0
    symmetric = (matrix != matrix.T).nnz == 0
    if nonnegative:
        for sums in (matrix.sum(axis=0), matrix.sum(axis=1)):
            if np.ptp(sums) <= 1e-14 * sums.max():  # the radius lies between the least and the greatest
                return float(sums.max())
    elif not symmetric and _cancels_to_zero(matrix):
        return 0.0
    if not symmetric:
        matrix = without_drift(matrix)
    # Eigenvalues of a signed, unsymmetric matrix crowd a circle, where ARPACK can settle on the wrong one.
    if size <= (_ALWAYS_DENSE if symmetric or nonnegative else _DENSE_AS_LAST_RESORT):
        return _dense_radius(matrix, symmetric)
    options = {"v0": _start_vector(size), "return_eigenvectors": False, **_ARPACK_SEED}
    try:
        if symmetric:
            values = linalg.eigsh(matrix, k=1, which="LM", maxiter=60, **options)
        elif nonnegative:
            values = linalg.eigs(matrix, k=1, which="LR", maxiter=60, **options)
        else:
            values = linalg.eigs(matrix, k=12, ncv=80, which="LM", maxiter=300, **options)
        return float(np.abs(values).max())
    except linalg.ArpackError:
        pass
    # Crowded eigenvalues come from chains and lattices, which are cheap to factorise.
    if nonnegative and (root := _perron_root(matrix)) is not None:
        return root
    if size <= _DENSE_AS_LAST_RESORT:
        return _dense_radius(matrix, symmetric)
    if symmetric:
        bound = abs(matrix).sum(axis=1).max() * (1 + 1e-9)
        try:
            ends = [linalg.eigsh(matrix, k=1, sigma=s, maxiter=300, **options) for s in (-bound, bound)]
            return float(np.abs(ends).max())
        except linalg.ArpackError:
            pass
    raise InputError(
        f"The spectral radius of a connected part with {size:,} states did not converge. "
        "Leave out radius, and scale the matrix in the rule."
    )


def _start_vector(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1.5, size)


def _dense_radius(matrix: sparse.csr_array, symmetric: bool) -> float:
    dense = matrix.toarray()
    return float(np.abs(np.linalg.eigvalsh(dense) if symmetric else np.linalg.eigvals(dense)).max())


def _cancels_to_zero(matrix: sparse.csr_array) -> bool:
    """Whether powers of the matrix wipe out a generic vector: nilpotent, though the graph has cycles."""
    vector, magnitudes = _start_vector(matrix.shape[0]), abs(matrix)
    for _ in range(min(len(vector), 50)):
        image = matrix @ vector
        if np.all(np.abs(image) <= 1e-13 * (magnitudes @ np.abs(vector))):
            return True
        vector = image / np.abs(image).max()
    return False


def _perron_root(matrix: sparse.csr_array) -> float | None:
    """Bisection on s: for nonnegative A, (s I - A) x = 1 has a positive solution just when s > radius."""
    sums = matrix.sum(axis=1)
    low, high = float(sums.min()), float(sums.max())
    identity, ones = sparse.identity(len(sums), format="csc"), np.ones(len(sums))
    while high - low > 1e-14 * high:
        middle = (low + high) / 2
        try:
            solution = linalg.splu(sparse.csc_matrix(middle * identity - matrix)).solve(ones)
        except RuntimeError:  # singular, so middle is an eigenvalue
            low = middle
            continue
        if not np.isfinite(solution).all():
            return None
        low, high = (low, middle) if solution.min() > 0 else (middle, high)
    return high
