"""How P changes when one actuator joins a set, for all candidates at once.

Started at a solution of the set's own equation (the anchor), the Riccati iteration of the enlarged
set changes by Y'W^-1 Y at each step, where Y has one row for each new column. With
G = R + B'PB and the current gain K, this is the Chandrasekhar recursion

    H = YB,  Z = H G^-1,  Y <- YA - HK,  W <- W + ZH',  K <- K + Z'W^-1 Y,  G^-1 <- G^-1 - Z'W^-1 Z

from Y = the new rows of K, and W = minus the new block of G^-1.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np

from ..linalg.arrays import EPS
from ..riccati.equation import Equation

PROBES = 3  # directions along which the result is checked
STRIDE = 16  # steps between tests of convergence
# Tolerances on what the remaining steps add to P, relative to the mean weight of a state.
COARSE, FINE = 1e-2, 1e-8
FACTOR_BYTES = 2**25  # factors this small are never worth summing into full matrices
DENSE_BYTES = 2**27  # the most that the changes may take as full matrices


@dataclass(frozen=True)
class Anchor:
    """A solution P for the base set, of the equation with A and B scaled by `discount`.

    It is indefinite if any of its `poles` is unstable. Under a discount below 1, the costs
    that follow from it are lower bounds.
    """

    P: np.ndarray
    residual: float
    poles: np.ndarray
    discount: float = 1.0

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(np.abs(self.poles) > 1))

    @property
    def slowest(self) -> float:
        """The modulus of the pole nearest the unit circle, mirrored to the inside."""
        moduli = np.abs(self.poles)
        return float(np.minimum(moduli, 1 / np.maximum(moduli, 1)).max(initial=0.0))


@dataclass(frozen=True)
class Piece:
    """Part of the change in P for the candidates at `positions`, and its share of the error bound.

    The change is rows[c]' diag(signs[c]) rows[c], or rows[c] itself where there are no signs.
    `error` has two columns: one relative to the state's squared length, and one relative to the cost.
    """

    positions: np.ndarray
    rows: np.ndarray
    signs: np.ndarray | None
    error: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + (0 if self.signs is None else self.signs.nbytes) + 2 * self.error.nbytes

    def cost(self, weight: np.ndarray) -> np.ndarray:
        """x'(change)x for a vector x, or tr(change X) for a matrix X."""
        count, depth, n = self.rows.shape
        if self.signs is None and weight.ndim == 2:
            return self.rows.reshape(count, -1) @ weight.ravel()
        if weight.ndim == 2 and np.count_nonzero(weight) == np.count_nonzero(weight.diagonal()):
            return ((self.rows**2 @ weight.diagonal()) * self.signs).sum(axis=1)
        image = self.rows.reshape(-1, n) @ weight
        if self.signs is None:
            return image.reshape(count, n) @ weight
        squares = image**2 if weight.ndim == 1 else np.einsum("ij,ij->i", image, self.rows.reshape(-1, n))
        return (squares.reshape(count, depth) * self.signs).sum(axis=1)


def changes(
    model: Equation, anchor: Anchor, sets: np.ndarray, width: int, tolerance: float
) -> Iterator[Piece]:
    """The change in P for each row of `sets`: the base's columns, then a candidate's `width` columns.

    Once the factors outgrow full matrices, the rest is summed into those. The pieces depend on the
    arguments alone, so using them as they come gives the same bits as keeping them.
    """
    count, n = len(sets), len(model.A)
    pieces = _recursion(model, anchor, sets, width, tolerance)
    dense_size, size = 8 * count * n * n, 0
    for piece in pieces:
        yield piece
        size += piece.nbytes
        if dense_size <= DENSE_BYTES and size > max(FACTOR_BYTES, dense_size):
            yield _summed(pieces, count, n)


def _summed(pieces: Iterator[Piece], count: int, n: int) -> Piece:
    total, error = np.zeros((count, n, n)), np.zeros((count, 2))
    for _, same_candidates in groupby(pieces, key=lambda piece: len(piece.positions)):
        while batch := list(islice(same_candidates, 8)):
            positions = batch[0].positions
            rows = np.concatenate([piece.rows for piece in batch], axis=1)
            signs = np.concatenate([piece.signs for piece in batch], axis=1)
            for position, factor, sign in zip(positions, rows, signs, strict=True):
                total[position] += (factor.T * sign) @ factor
            error[positions] += sum(piece.error for piece in batch)
    return Piece(np.arange(count), total, None, error)


class _Audit:
    """The Riccati equation's defect along a few fixed directions V, from P's Gram matrix on [V, AV, B].

    From an indefinite anchor the recursion can pass a nearly singular pivot, and then converges
    to the solution of a different equation.
    """

    def __init__(
        self, model: Equation, A: np.ndarray, B: np.ndarray, P: np.ndarray, sets: np.ndarray
    ) -> None:
        n = len(A)
        self._probes = V = np.sin(np.outer(np.arange(1, n + 1) ** 2, np.arange(1, PROBES + 1))) / n**0.5
        shared = np.broadcast_to(np.hstack([V, A @ V]), (len(B), n, 2 * PROBES))
        self._frame = np.concatenate([shared, B], axis=2)
        self._gram = self._frame.swapaxes(1, 2) @ P @ self._frame
        self._gram[:, 2 * PROBES :, 2 * PROBES :] += model.R[sets[:, :, None], sets[:, None, :]]
        self._stage = V.T @ model.Q @ V

    def add(self, positions: np.ndarray, rows: np.ndarray, signs: np.ndarray) -> None:
        image = rows @ self._frame[positions]
        self._gram[positions] += image.swapaxes(1, 2) @ (signs[:, :, None] * image)

    def defect(self, positions: np.ndarray, Y: np.ndarray, W: np.ndarray) -> np.ndarray:
        """How far the recursion's next step is from the step that the equation itself would take."""
        gram, image = self._gram[positions], Y @ self._probes
        now, then, inputs = slice(PROBES), slice(PROBES, 2 * PROBES), slice(2 * PROBES, None)
        saved = gram[:, then, inputs] @ np.linalg.solve(gram[:, inputs, inputs], gram[:, inputs, then])
        step = gram[:, then, then] - saved + self._stage - gram[:, now, now]
        return np.linalg.norm(step - image.swapaxes(1, 2) @ np.linalg.solve(W, image), axis=(1, 2))


def _recursion(
    model: Equation, anchor: Anchor, sets: np.ndarray, width: int, tolerance: float
) -> Iterator[Piece]:
    A, n = anchor.discount * model.A, len(model.A)
    inputs = anchor.discount * model.B.T
    weighted = inputs @ anchor.P
    B = inputs[sets].swapaxes(1, 2)
    inverse = np.linalg.inv(model.R[sets[:, :, None], sets[:, None, :]] + weighted[sets] @ B)
    K = inverse @ (weighted @ A)[sets]
    Y, W = K[:, -width:].copy(), -inverse[:, -width:, -width:]
    # For one column the small inverses are divisions, and the outer products plain products.
    invert, outer = (np.reciprocal, np.multiply) if width == 1 else (np.linalg.inv, np.matmul)
    product = np.multiply if sets.shape[1] == 1 else np.matmul
    positions = np.arange(len(sets))
    previous, reached = np.zeros(len(sets)), np.zeros(len(sets))
    unit = model.Q.trace() / n or 1.0
    target = tolerance * unit
    audit = _Audit(model, A, B, anchor.P, sets)
    # A slow mode can hide behind fast ones, so the observed rate of decay is not trusted below its rate.
    floor, unstable = anchor.slowest ** (2 * STRIDE), anchor.unstable
    strides = max(32, 3 * n)  # by then a direct solve would have been as cheap
    traces = np.full(len(sets), anchor.P.trace())
    for stride in range(strides):
        count = len(positions)
        rows: np.ndarray = np.empty((count, STRIDE, width, n))
        pivots = np.empty((count, STRIDE, width, width))
        for step in range(STRIDE):
            rows[:, step], pivots[:, step] = Y, W
            H = Y @ B
            Z = product(H, inverse)
            Y = (Y.reshape(-1, n) @ A).reshape(Y.shape)
            Y -= product(H, K)
            Z_t = Z.swapaxes(1, 2)
            W = W + product(H, Z_t)
            gain = outer(Z_t, invert(W))
            K += outer(gain, Y)
            inverse -= outer(gain, Z)
        if width == 1:
            values = pivots.reshape(count, -1)
        else:
            values, vectors = np.linalg.eigh(pivots)
            rows, values = vectors.swapaxes(2, 3) @ rows, values.reshape(count, -1)
        rows, signs = rows.reshape(count, -1, n), 1 / values
        steps = np.einsum("ijk,ijk->ij", rows, rows) * signs
        moved = np.abs(steps).sum(axis=1)
        traces[positions] += steps.sum(axis=1)
        # Each positive pivot marks one unstable mode brought inside the circle. Until all are, a small
        # step only means that a weakly reached mode has yet to show.
        reached += (values > 0).sum(axis=1)
        rate = np.maximum(np.where(moved == 0, 0.0, moved / previous), floor)
        tail = np.where(rate < 1, moved / (1 - rate), np.inf)
        # A set that barely stabilizes converges slowly, but costs too much to need many digits.
        allowed = np.maximum(target, tolerance * traces[positions] / (10 * n)) if unstable else target
        done = (tail <= allowed) & (reached >= unstable)
        broken = ~np.isfinite(moved)
        rows[broken], signs[broken] = 0.0, 0.0
        error = 1e3 * EPS * moved + np.where(done, 10 * tail, 0.0)
        drift = np.zeros(count)
        if unstable:
            audit.add(positions, rows, signs)
            if done.any():
                # A defect in the equation acts like a relative change of Q, and so of the cost.
                defect = audit.defect(positions[done], Y[done], W[done])
                drift[done] = 30 * n * defect / unit
        going = ~(done | broken)
        error[broken | (going & (stride == strides - 1))] = np.inf
        yield Piece(positions, rows, signs, np.column_stack([error, drift]))
        if not going.any():
            return
        previous = moved
        if not going.all():
            positions, previous, reached = positions[going], previous[going], reached[going]
            B, K, Y, W, inverse = B[going], K[going], Y[going], W[going], inverse[going]
