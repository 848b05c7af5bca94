"""Which of the quadratics x'Px + q are needed for their minimum."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

ROUND_OFF = 1e-12  # pieces this close, relative to their diagonals, count as equal
_PROBES, _FIRST_PROBES = 96, 12
_ALWAYS_SEARCHED, _ROUND, _LEAST_YIELD = 1000, 100, 10


def needed_pieces(P: np.ndarray, q: np.ndarray, slack: np.ndarray, noisy: bool) -> np.ndarray:
    """The positions of pieces whose minimum is within x' slack x of the minimum of all.

    Piece j goes if a kept piece i has P_i <= P_j + slack and q_i <= q_j. With two states and no noise,
    it also goes if the kept pieces are that low between them, each in some directions. That would be
    wrong under noise, where one piece must serve for a whole distribution of states.

    Comparing pairs takes quadratic time. So among more than 1,000 pieces, the search ends once 100 pieces
    in a row have removed fewer than 10 others. That leaves extra pieces, and the same minimum.
    """
    if len(P) == 1:
        return np.zeros(1, dtype=int)
    # In this order a piece can be dominated only by an earlier one.
    order = np.lexsort((np.einsum("kii->k", P), q))
    kept = (
        order[_undominated(P[order], slack)]
        if noisy or P.shape[1] != 2
        else order[_envelope(P[order], slack)]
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


def _undominated(P: np.ndarray, slack: np.ndarray) -> list[int]:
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
        if len(P) > _ALWAYS_SEARCHED and kept and len(kept) % _ROUND == 0:
            before, left = left, int(alive.sum())
            if before - left < _LEAST_YIELD:
                return np.flatnonzero(alive).tolist()
        kept.append(i)
        above = (first[:, i + 1 :] >= low[i, :_FIRST_PROBES, None]).all(axis=0)
        rivals = i + 1 + np.flatnonzero(above & alive[i + 1 :])
        rivals = rivals[(high[rivals] >= low[i]).all(axis=1)]
        if len(rivals):
            gaps = (upper[rivals] - P[i]) * scale[rivals, :, None] * scale[rivals, None, :]
            alive[rivals[np.linalg.eigvalsh(gaps)[:, 0] >= 0]] = False
    return kept


def _envelope(P: np.ndarray, slack: np.ndarray) -> list[int]:
    upper, scale = _raised(P, slack)
    kept = [0]
    for j in range(1, len(P)):
        if not _covers_every_direction(upper[j] - P[kept], scale[j]):
            kept.append(j)
    # Later pieces may have covered an earlier one. The slack is spent, so this pass has none.
    upper, scale = _raised(P, 0.0)
    for j in kept[::-1]:
        others = [i for i in kept if i != j]
        if others and _covers_every_direction(upper[j] - P[others], scale[j]):
            kept = others
    return kept


def _covers_every_direction(gaps: np.ndarray, scale: np.ndarray) -> bool:
    """Whether every x in the plane has x'Gx >= 0 for one of the gaps G.

    At the angle a, x'Gx = mean + swing cos(2a - centre), so each G covers one arc of 2a.
    """
    gaps = gaps * (scale[:, None] * scale)
    mean, cosine = (gaps[:, 0, 0] + gaps[:, 1, 1]) / 2, (gaps[:, 0, 0] - gaps[:, 1, 1]) / 2
    swing = np.hypot(cosine, gaps[:, 0, 1])
    if (mean >= swing).any():
        return True
    some = mean > -swing
    if not some.any():
        return False
    half = np.arccos(-mean[some] / swing[some])
    starts = (np.arctan2(gaps[some, 0, 1], cosine[some]) - half) % (2 * np.pi)
    order = np.argsort(starts)
    reach = np.maximum.accumulate((starts + 2 * half)[order])
    wrapped = reach[-1] - 2 * np.pi
    return bool(wrapped >= starts[order[0]] and (np.maximum(reach[:-1], wrapped) >= starts[order[1:]]).all())
