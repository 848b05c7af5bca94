"""Finite-horizon Riccati solutions over long spans of ticks, in a number of steps logarithmic in their length.

Every matrix may be a stack, for the blocks of a block-diagonal approximation.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import symmetrized
from ..linalg.cache import ByteCache

_FORGOTTEN = 1e-14  # the squared norm of a map's A, below which what follows it has no influence
_MOST_GROWTH = 1e11  # of the cost for each tick; beyond it a plan would have no digits left


class RiccatiMap(NamedTuple):
    """The map of some ticks, which turns the cost matrix P after them into H + A'P(I + GP)^-1 A before them.

    For one tick, G = B R^-1 B' and H = Q.
    """

    A: np.ndarray
    G: np.ndarray
    H: np.ndarray

    def before(self, P: np.ndarray) -> np.ndarray:
        closed = np.linalg.solve(np.eye(P.shape[-1]) + self.G @ P, self.A)
        return symmetrized(self.H + _transposed(self.A) @ P @ closed)

    def doubled(self) -> RiccatiMap:
        A, G, H = self
        n = A.shape[-1]
        solved = np.linalg.solve(np.eye(n) + G @ H, np.concatenate([A, G], axis=-1))
        closed, closed_G = solved[..., :n], solved[..., n:]
        return RiccatiMap(
            A @ closed,
            symmetrized(G + A @ closed_G @ _transposed(A)),
            symmetrized(H + _transposed(A) @ H @ closed),
        )


class Stretch(NamedTuple):
    """So many equal ticks. `key` is equal for equal maps, and `tick()` makes the map of one."""

    key: Hashable
    tick: Callable[[], RiccatiMap]
    ticks: int


class Solution(NamedTuple):
    """`key` is equal for equal P. Where the cost grows out of range, P is for fewer ticks and not `bounded`."""

    key: bytes
    P: Any
    bounded: bool


class _Level(NamedTuple):
    riccati: RiccatiMap
    limit: float  # on the trace of a cost matrix over these ticks
    forgets: bool


class CostToGo:
    """Solves chains of stretches, and keeps what it has solved. No result depends on what was kept."""

    def __init__(self, cache_bytes: int) -> None:
        self._cache: ByteCache[Any] = ByteCache(cache_bytes)

    def solve(
        self, stretches: Sequence[Stretch], last_key: bytes, last: Callable[[], np.ndarray]
    ) -> Solution:
        """The cost matrix before the stretches, where `last()` is the one after them."""
        # A stretch splits into powers of two, shortest first, so that the next tick finds the others solved.
        steps: list[tuple[bytes, _Level]] = []
        key, bounded = last_key, True
        for stretch in reversed(stretches):
            levels = self._levels(stretch)
            powers = [k for k in reversed(range(len(levels))) if stretch.ticks >> k & 1]
            if levels[-1].forgets:
                steps, key, bounded, powers = [], b"", True, [len(levels) - 1]
            elif stretch.ticks >> len(levels):
                bounded, powers = False, [len(levels) - 1]
            for power in powers:
                key = hashlib.sha1(repr((stretch.key, power, key)).encode(), usedforsecurity=False).digest()
                steps.append((key, levels[power]))
        done = len(steps)
        while done and self._cache.get(steps[done - 1][0]) is None:
            done -= 1
        P, in_range = self._cache.get(steps[done - 1][0]) if done else (last(), True)  # type: ignore[misc]
        for step, level in steps[done:]:
            earlier = level.riccati.H if level.forgets else _attempt(level.riccati.before, P)
            if earlier is not None and 0 <= _trace(earlier) <= max(level.limit, 2 * _trace(P)):
                P = earlier
            else:
                in_range = False
            self._cache.put(step, (P, in_range), P.nbytes)
        return Solution(key, P, bounded and in_range)

    def _levels(self, stretch: Stretch) -> list[_Level]:
        """The maps of 1, 2, 4, ... ticks that fit the stretch, up to one that forgets or the last in range."""
        levels: list[_Level] = []
        while stretch.ticks >> len(levels) and not (levels and levels[-1].forgets):
            key = (stretch.key, len(levels))
            if (level := self._cache.get(key)) is None:
                level = _doubled(levels[-1]) if levels else _first(stretch.tick())
                self._cache.put(key, level, 3 * level.riccati.A.nbytes if level else 0)
            if not level:
                break
            levels.append(level)
        return levels


def _first(riccati: RiccatiMap) -> _Level:
    largest_G = np.einsum("...ii->...i", riccati.G).max()
    # Take the cost of two ticks, as a load shows only in the second.
    two_ticks = _trace(riccati.H) + np.vdot(riccati.A, riccati.H @ riccati.A)
    return _Level(riccati, _MOST_GROWTH * (two_ticks + (1 / largest_G if largest_G else 0.0)), False)


def _doubled(level: _Level) -> _Level | tuple[()]:
    riccati = _attempt(level.riccati.doubled)
    if riccati is None or not 0 <= _trace(riccati.H) <= 2 * level.limit:
        return ()
    size = np.vdot(riccati.A, riccati.A)
    return (
        _Level(riccati, 2 * level.limit, size < _FORGOTTEN) if np.isfinite(size + _trace(riccati.G)) else ()
    )


def _attempt(step: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with np.errstate(all="ignore"):  # overflow is how a mode out of reach shows
            return step(*arguments)
    except np.linalg.LinAlgError:
        return None


def _trace(stack: np.ndarray) -> float:
    return float(np.einsum("...ii->...", stack).sum())


def _transposed(stack: np.ndarray) -> np.ndarray:
    return stack.swapaxes(-1, -2)
