"""Which of the quadratics x'Px + q are needed for their minimum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

ROUND_OFF = 1e-12  # pieces this close, relative to their diagonals, count as equal
_PROBES, _FIRST_PROBES = 96, 12
_DEEPEST, _MOST_ARCS_EACH = 48, 64  # what is undecided beyond these is kept
_ALWAYS_SEARCHED, _ROUND, _LEAST_YIELD = 1000, 100, 10


@dataclass
class Allowance:
    """The work left for pruning. It is counted, not timed, so results repeat; a unit is about a microsecond."""

    left: float


def needed_pieces(
    P: np.ndarray, q: np.ndarray, slack: np.ndarray, noisy: bool, work: Allowance
) -> np.ndarray:
    """The positions of pieces whose minimum is within x' slack x of the minimum of all.

    Piece j goes if a kept piece i has P_i <= P_j + slack and q_i <= q_j. With two states and no noise,
    it also goes if the kept pieces are that low between them, each in some directions. That would be
    wrong under noise, where one piece must serve for a whole distribution of states.

    Comparing pairs takes quadratic time. So among more than 1,000 pieces, the search ends once 100 pieces
    in a row have removed fewer than 10 others. It also ends when `work` is spent. Either leaves extra
    pieces, and the same minimum.
    """
    if len(P) == 1 or work.left <= 0:
        return np.arange(len(P))
    # In this order a piece can be dominated only by an earlier one.
    order = np.lexsort((np.einsum("kii->k", P), q))
    kept = (
        order[_undominated(P[order], slack, work)]
        if noisy or P.shape[1] != 2
        else order[_envelope(P[order], slack, work)]
    )
    return np.sort(kept)


@lru_cache(maxsize=8)
def _probes(n: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n, _PROBES))


def _raised(P: np.ndarray, slack: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """P + slack with room for round-off, and the factors that give it a unit diagonal."""
    upper = (P + slack) * (1 + ROUND_OFF * np.eye(P.shape[1]))
    diagonal = np.einsum("kii->ki", upper)
    return upper, 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def _undominated(P: np.ndarray, slack: np.ndarray, work: Allowance) -> list[int]:
    upper, scale = _raised(P, slack)
    # Values in a few directions rule most pairs out. They spare work, and never decide that a piece goes.
    weights, axes = np.linalg.eigh(P[0])
    probes = (axes / np.sqrt(np.maximum(weights, 1e-8 * weights[-1] or 1.0))) @ _probes(P.shape[1])
    squares = (probes[:, None] * probes).reshape(-1, _PROBES)
    low, high = P.reshape(len(P), -1) @ squares, upper.reshape(len(P), -1) @ squares
    first = np.ascontiguousarray(high[:, :_FIRST_PROBES].T)
    alive = np.ones(len(P), dtype=bool)
    kept: list[int] = []
    left = len(P)
    for i in range(len(P)):
        if not alive[i]:
            continue
        if work.left <= 0:
            return np.flatnonzero(alive).tolist()
        if len(P) > _ALWAYS_SEARCHED and kept and len(kept) % _ROUND == 0:
            before, left = left, int(alive.sum())
            if before - left < _LEAST_YIELD:
                return np.flatnonzero(alive).tolist()
        kept.append(i)
        above = (first[:, i + 1 :] >= low[i, :_FIRST_PROBES, None]).all(axis=0)
        rivals = i + 1 + np.flatnonzero(above & alive[i + 1 :])
        work.left -= 20 + len(above) / 100 + len(rivals) / 5
        rivals = rivals[(high[rivals] >= low[i]).all(axis=1)]
        if len(rivals):
            work.left -= 30 + len(rivals) * P[i].size / 8
            gaps = (upper[rivals] - P[i]) * scale[rivals, :, None] * scale[rivals, None, :]
            alive[rivals[np.linalg.eigvalsh(gaps)[:, 0] >= 0]] = False
    return kept


def _envelope(P: np.ndarray, slack: np.ndarray, work: Allowance) -> np.ndarray:
    """Halve arcs of directions. The lowest piece at an arc's middle stays, and ousts what it covers there."""
    upper, scale = _raised(P, slack)
    kept = np.zeros(len(P), dtype=bool)
    # A row for each piece that is still in contention on an arc.
    arc, piece = np.repeat(np.arange(2), len(P)), np.tile(np.arange(len(P)), 2)
    for depth in range(1, _DEEPEST):
        work.left -= 200 + len(piece) / 2
        angles = (arc + np.array([[0], [0.5], [1]])) * (np.pi / 2**depth)
        start, middle, end = np.stack([np.cos(angles), np.sin(angles)], axis=-1) * scale[0]
        order = np.lexsort((piece, _form(middle, P[piece], middle), arc))
        _, first, group = np.unique(arc[order], return_index=True, return_inverse=True)
        owner = np.empty_like(piece)
        owner[order] = piece[order[first]][group]
        kept[owner] = True
        # A form is nonnegative between two directions exactly if its 2 x 2 matrix in them is copositive.
        gaps = upper[piece] - P[owner]
        left, cross, right = _form(start, gaps, start), _form(start, gaps, end), _form(end, gaps, end)
        covered = (left >= 0) & (right >= 0) & (cross >= -np.sqrt(np.abs(left)) * np.sqrt(np.abs(right)))
        going_on = (~covered | (piece == owner)) & np.isin(arc, arc[~covered & ~kept[piece]])
        arc, piece = np.concatenate([2 * arc[going_on], 2 * arc[going_on] + 1]), np.tile(piece[going_on], 2)
        if not 0 < len(piece) <= _MOST_ARCS_EACH * len(P):
            break
    kept[piece] = True
    return np.flatnonzero(kept)


def _form(x: np.ndarray, matrices: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.einsum("ki,kij,kj->k", x, matrices, y)
