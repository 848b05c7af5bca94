"""The backward step of the linear quadratic programme over actuator sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphs.errors import InputError

from .pruning import Allowance, needed_pieces

_BATCH_ENTRIES = 2**21


class Stage(NamedTuple):
    """The dense matrices of one tick. B and R cover all candidates."""

    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray

    def gain(self, columns: np.ndarray, P: np.ndarray) -> np.ndarray:
        """K = (R + B'PB)^-1 B'PA for those columns, where P, or each P of a stack, weighs the next state."""
        B = self.B[:, columns]
        weighted = B.T @ P
        return np.linalg.solve(self.R[np.ix_(columns, columns)] + weighted @ B, weighted @ self.A)


@dataclass(frozen=True, eq=False)
class Pieces:
    """J(x) = min over k of x'P[k]x + q[k]. Piece k uses set `choice[k]`, then goes on as `successor[k]`."""

    P: np.ndarray
    q: np.ndarray
    choice: np.ndarray
    successor: np.ndarray

    @classmethod
    def terminal(cls, weight: np.ndarray) -> Pieces:
        return cls(weight[None], np.zeros(1), np.full(1, -1), np.full(1, -1))

    def __len__(self) -> int:
        return len(self.q)

    def take(self, positions: np.ndarray) -> Pieces:
        return Pieces(self.P[positions], self.q[positions], self.choice[positions], self.successor[positions])

    def lowest(self, states: np.ndarray, choice: int | None = None) -> np.ndarray:
        """For each row of `states`, the position of the lowest piece, among those of one set if given."""
        among = np.arange(len(self)) if choice is None else np.flatnonzero(self.choice == choice)
        flat, q = self.P[among].reshape(len(among), -1), self.q[among] - self.q[among].min()
        if not q.any():  # only the direction counts, and a decayed state's square underflows
            sizes = np.abs(states).max(axis=1, keepdims=True)
            states = states / np.where(sizes > 0, sizes, 1.0)
        best = np.empty(len(states), dtype=int)
        rows = max(1, _BATCH_ENTRIES // max(flat.shape))
        for start in range(0, len(states), rows):
            x = states[start : start + rows]
            squares = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
            best[start : start + rows] = np.argmin(squares @ flat.T + q, axis=1)
        return among[best]


def step_back(
    later: Pieces, stage: Stage, W: np.ndarray, columns: Sequence[np.ndarray], *, held: bool
) -> Pieces:
    """One Riccati step from each later piece with each set's `columns`; if `held`, with its own set only."""
    parts = []
    with np.errstate(over="ignore", invalid="ignore"):
        q = later.q + np.einsum("kij,ij->k", later.P, W)
        for choice, active in enumerate(columns):
            successors = np.flatnonzero(later.choice == choice) if held else np.arange(len(later))
            P = later.P[successors]
            K = stage.gain(active, P)
            closed = stage.A - stage.B[:, active] @ K
            # A sum of squares: the shorter form subtracts, and loses definiteness when P is large.
            P = (
                stage.Q
                + K.swapaxes(1, 2) @ stage.R[np.ix_(active, active)] @ K
                + closed.swapaxes(1, 2) @ P @ closed
            )
            parts.append(((P + P.swapaxes(1, 2)) / 2, q[successors], np.full(len(P), choice), successors))
    pieces = Pieces(*map(np.concatenate, zip(*parts, strict=True)))
    if not (np.abs(pieces.P).max() < 1e290 and np.isfinite(pieces.q).all()):
        raise InputError(
            "The cost-to-go overflows: the actuators cannot hold the state for so long. "
            "Use more actuators or fewer steps."
        )
    return pieces


def pruned(pieces: Pieces, slack: np.ndarray, work: Allowance, *, noisy: bool, held: bool) -> Pieces:
    """The pieces that the minimum needs. Where the set is `held`, each set keeps a minimum of its own."""
    labels = pieces.choice if held else np.zeros(len(pieces), dtype=int)
    groups = np.split(np.arange(len(pieces)), np.flatnonzero(np.diff(labels)) + 1)
    kept = [group[needed_pieces(pieces.P[group], pieces.q[group], slack, noisy, work)] for group in groups]
    return pieces.take(np.concatenate(kept))
