"""The zero-order hold of dx/dt = A x + B u + w."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from graphs.errors import InputError, TooLargeError

from .arrays import EPS, symmetrized
from .units import balanced, column_sizes, scaled

_TERMS = 14  # of a Taylor series in a matrix of norm 1/4: the next is below round-off
_MOST_ENTRIES = 5e7


def zero_order_hold(A: Any, B: Any, dt: float, faint: float = EPS) -> tuple[Any, Any]:
    """exp(A dt), and its integral times B. A sparse A stays sparse: terms below `faint` are dropped.

    Where that is above round-off, the series serves a dense A too, as a few of its terms are quicker than `expm`.
    """
    n, units = A.shape[0], balanced(dt * A)
    A, B = scaled(A, 1 / units, units), scaled(B, 1 / units, 1.0)
    with np.errstate(all="ignore"):
        if sp.issparse(A) or faint > EPS:
            sampled = _by_series(A, sp.csr_array(B) if sp.issparse(A) else B, dt, faint)
        else:
            B = B.toarray() if sp.issparse(B) else B
            sizes = column_sizes(dt * B)
            whole = scipy.linalg.expm(
                dt * np.vstack([np.hstack([A, B / sizes]), np.zeros((B.shape[1], n + B.shape[1]))])
            )
            sampled = whole[:n, :n], whole[:n, n:] * sizes
    if not all(np.isfinite(each.data if sp.issparse(each) else each).all() for each in sampled):
        raise InputError(f"The state overflows within one sample of dt = {dt:g}. Sample more finely.")
    return scaled(sampled[0], units, 1 / units), scaled(sampled[1], units, 1.0)


def sampled_covariance(A: np.ndarray, W: np.ndarray, dt: float) -> np.ndarray:
    """The integral of exp(A t) W exp(A't) over one sample. Doubling a short step keeps stiff modes in range."""
    units = balanced(dt * A)
    A, W = scaled(A, 1 / units, units), scaled(W, 1 / units, 1 / units)
    halvings = _halvings(A, dt)
    step = dt / 2**halvings
    total = term = step * W
    for order in range(2, 2 * _TERMS):
        term = step / order * (A @ term + term @ A.T)
        total = total + term
    transition = scipy.linalg.expm(step * A)
    for _ in range(halvings):
        total, transition = total + transition @ total @ transition.T, transition @ transition
    return scaled(symmetrized(total), units, units)


def sampled_variances(A: Any, W: Any, dt: float) -> Any:
    """The same for a large sparse A, with the right variances to a few percent, and the correlations of W.

    The integrand is taken at times that double, and as exponential between them.
    """
    units = balanced(dt * A)
    A, W = scaled(A, 1 / units, units), scaled(W, 1 / units, 1 / units)
    halvings = _halvings(A, dt) + 1
    transition, elapsed = _by_series(A, sp.csr_array((A.shape[0], 1)), dt / 2**halvings, EPS)[0], 0.0
    total, earlier = np.zeros(A.shape[0]), W.diagonal()
    for level in range(halvings + 1):
        transition, time = (
            _product(transition, transition, dt) if level else transition,
            dt / 2 ** (halvings - level),
        )
        later = np.ravel(((transition @ W) * transition).sum(axis=1))
        with np.errstate(all="ignore"):
            mean = (earlier - later) / np.log(earlier / later)
        steady = np.isclose(earlier, later, atol=0) | (np.minimum(earlier, later) <= 0)
        total += (time - elapsed) * np.where(steady, (earlier + later) / 2, mean)
        earlier, elapsed = later, time
    stated = W.diagonal()
    factors = np.sqrt(np.divide(total, stated, where=stated > 0, out=0 * total))
    return scaled(scaled(W, factors, factors) + sp.diags_array(total * (stated <= 0)), units, units)


def _halvings(A: Any, dt: float) -> int:
    norm = max(abs(A).sum(axis=0).max(), abs(A).sum(axis=1).max())
    return max(0, math.ceil(math.log2(4 * dt * norm))) if norm else 0


def _by_series(A: Any, B: Any, dt: float, faint: float) -> tuple[Any, Any]:
    product = partial(_product, dt=dt, faint=faint)
    halvings = _halvings(A, dt)
    step = (sp.csr_array if sp.issparse(A) else np.asarray)(A * (dt / 2**halvings))
    # `mean` is the integral over the step's length.
    transition = mean = term = sp.eye_array(A.shape[0], format="csr") if sp.issparse(A) else np.eye(len(A))
    for order in range(1, _TERMS):
        term = product(term, step / order)
        if abs(term).max() < faint:
            break
        transition, mean = transition + term, mean + term / (order + 1)
    for _ in range(halvings):
        mean, transition = (mean + product(transition, mean)) / 2, product(transition, transition)
    return transition, dt * (mean @ B)


def _product(left: Any, right: Any, dt: float, faint: float = EPS) -> Any:
    if not sp.issparse(left):
        return left @ right
    if (
        min(np.diff(left.tocsc().indptr) @ np.diff(right.indptr).astype(float), math.prod(left.shape))
        > _MOST_ENTRIES
    ):
        raise TooLargeError(
            f"Within dt = {dt:g} each of the {left.shape[0]:,} states reaches so many others that the sampled "
            f"matrix may have over {_MOST_ENTRIES:,.0f} entries. Sample more finely."
        )
    result = sp.csr_array(left @ right)
    result.data[np.abs(result.data) < faint] = 0
    result.eliminate_zeros()
    return result
