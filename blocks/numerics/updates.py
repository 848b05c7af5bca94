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

import numpy as np

from blocks.numerics.arrays import EPS
from blocks.numerics.riccati import Equation

STRIDE = 16  # steps between tests of convergence
TOLERANCE = 1e-8  # on what the remaining steps add to P, relative to the mean weight of a state
DENSE_BYTES = 2**27  # the most that the changes may take as full matrices


@dataclass(frozen=True)
class Anchor:
    """A solution P for the base set, of the equation with A and B scaled by `discount`.

    It leaves `unstable` modes unstable, and is then indefinite. Under a discount below 1, the costs
    that follow from it are lower bounds.
    """

    P: np.ndarray
    residual: float
    unstable: int = 0
    discount: float = 1.0


@dataclass(frozen=True)
class Piece:
    """Part of the change in P for the candidates at `positions`, and its share of the error bound.

    The change is rows[c]' diag(signs[c]) rows[c], or rows[c] itself where there are no signs.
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
        image = self.rows.reshape(-1, n) @ weight
        if self.signs is None:
            return image.reshape(count, n) @ weight
        squares = image**2 if weight.ndim == 1 else np.einsum("ij,ij->i", image, self.rows.reshape(-1, n))
        return (squares.reshape(count, depth) * self.signs).sum(axis=1)


def changes(model: Equation, anchor: Anchor, sets: np.ndarray, width: int) -> Iterator[Piece]:
    """The change in P for each row of `sets`: the base's columns, then a candidate's `width` columns.

    Once the factors outgrow full matrices, the rest is summed into those. The pieces depend on the
    arguments alone, so using them as they come gives the same bits as keeping them.
    """
    count, n = len(sets), len(model.A)
    pieces = _recursion(model, anchor, sets, width)
    dense_size, size = 8 * count * n * n, 0
    for piece in pieces:
        yield piece
        size += piece.nbytes
        if dense_size <= DENSE_BYTES and (size > 2**24 or 4 * size > 2**24 < 2 * dense_size):
            break
    total, error, waiting = None, np.zeros(count), []
    for piece in _with_end(pieces):
        if waiting and (piece is None or len(waiting) == 8 or len(piece.error) != len(waiting[0].error)):
            total = np.zeros((count, n, n)) if total is None else total
            rows = np.concatenate([each.rows for each in waiting], axis=1)
            signs = np.concatenate([each.signs for each in waiting], axis=1)
            for position, factor, sign in zip(waiting[0].positions, rows, signs, strict=True):
                total[position] += (factor.T * sign) @ factor
            waiting = []
        if piece is not None:
            waiting.append(piece)
            error[piece.positions] += piece.error
    if total is not None:
        yield Piece(np.arange(count), total, None, error)


def _with_end(pieces: Iterator[Piece]) -> Iterator[Piece | None]:
    yield from pieces
    yield None


def _recursion(model: Equation, anchor: Anchor, sets: np.ndarray, width: int) -> Iterator[Piece]:
    A, n = anchor.discount * model.A, len(model.A)
    inputs = anchor.discount * model.B.T
    weighted = inputs @ anchor.P
    B = inputs[sets].swapaxes(1, 2)
    inverse = np.linalg.inv(model.R[sets[:, :, None], sets[:, None, :]] + weighted[sets] @ B)
    K = inverse @ (weighted @ A)[sets]
    Y, W = K[:, -width:].copy(), -inverse[:, -width:, -width:]
    # For one column the small inverses are divisions, and the outer products plain products.
    invert, outer = (np.reciprocal, np.multiply) if width == 1 else (np.linalg.inv, np.matmul)
    positions = np.arange(len(sets))
    previous, reached = np.zeros(len(sets)), np.zeros(len(sets))
    target = TOLERANCE * (model.Q.trace() / n or 1.0)
    strides = max(32, 3 * n)  # by then a direct solve would have been as cheap
    for stride in range(strides):
        count = len(positions)
        rows, pivots = np.empty((count, STRIDE, width, n)), np.empty((count, STRIDE, width, width))
        for step in range(STRIDE):
            rows[:, step], pivots[:, step] = Y, W
            H = Y @ B
            Z = H @ inverse
            Y = (Y.reshape(-1, n) @ A).reshape(Y.shape)
            Y -= H @ K
            Z_t = Z.swapaxes(1, 2)
            W = W + H @ Z_t
            gain = outer(Z_t, invert(W))
            K += outer(gain, Y)
            inverse -= outer(gain, Z)
        if width == 1:
            values = pivots.reshape(count, -1)
        else:
            values, vectors = np.linalg.eigh(pivots)
            rows, values = vectors.swapaxes(2, 3) @ rows, values.reshape(count, -1)
        rows, signs = rows.reshape(count, -1, n), 1 / values
        moved = (np.einsum("ijk,ijk->ij", rows, rows) * np.abs(signs)).sum(axis=1)
        # Each positive pivot marks one unstable mode brought inside the circle. Until all are, a small
        # step only means that a weakly reached mode has yet to show.
        reached += (values > 0).sum(axis=1)
        rate = np.where(moved == 0, 0.0, moved / previous)
        tail = np.where(rate < 1, moved / (1 - rate), np.inf)
        done = (tail <= target) & (reached >= anchor.unstable)
        broken = ~np.isfinite(moved)
        rows[broken], signs[broken] = 0.0, 0.0
        error = 1e3 * EPS * moved + np.where(done, 10 * tail, 0.0)
        error[broken | (~done & (stride == strides - 1))] = np.inf
        yield Piece(positions, rows, signs, error)
        going = ~(done | broken)
        if not going.any():
            return
        previous = moved
        if not going.all():
            positions, previous, reached = positions[going], previous[going], reached[going]
            B, K, Y, W, inverse = B[going], K[going], Y[going], W[going], inverse[going]
