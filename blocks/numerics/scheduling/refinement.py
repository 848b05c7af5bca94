"""Exchanges of actuators over stretches of a schedule, each judged by its exact quadratic programme.

The least-squares search changes one segment at a time, and predicts the effect as if no other limit were met or left.
That fails where limits tie the segments together, or force an input to act.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import dense
from ..linalg.bounded import Box
from .exchange import inverse_root
from .horizon import Horizon, Inputs
from .limited import nearest_allowed
from .schedule_rules import TableRules

_MOST_ROWS = 384  # limits on states, of which those nearest to being met are kept
_WORTHWHILE = 1e-4  # of the cost, that an exchange must save
_TRIALS = 300  # of small programmes, for one plan
# Exchanges in a row that save nothing, after which those with worse estimates are left untried.
_PATIENCE = 48
_SMALL = 40  # limits in such a programme; a larger one counts with the square of its size


class StateLimits(NamedTuple):
    """`low`, `high` and `softness` for each move and each of the `watched` states.

    A state that is `tied` to a column keeps its limit only while that column is active. The others have -1.
    """

    watched: np.ndarray
    low: np.ndarray
    high: np.ndarray
    softness: np.ndarray
    tied: np.ndarray


class _Solved(NamedTuple):
    """`slopes` is half the gradient in every input, with the limits on states at their prices.

    It `is_plain` if none of those is met and no input is forced, so that the least-squares search has seen it as it is.
    """

    cost: float
    chosen: np.ndarray
    inputs: np.ndarray
    slopes: np.ndarray
    is_plain: bool


class Refinement:
    """For a table of segments x devices. Entry k of the `inputs` belongs to the table's item `items[k]`."""

    def __init__(
        self,
        horizon: Horizon,
        x: np.ndarray,
        inputs: Inputs,
        items: np.ndarray,
        box: Box,
        states: StateLimits,
        rules: TableRules,
    ) -> None:
        slopes, self._free_cost = horizon.free(x)
        self._gram, self._b, self._items, self._rules = horizon.gram(inputs), slopes[inputs], items, rules
        self._gram.flat[:: len(items) + 1] *= 1 + 1e-13  # its rounding error, which could make it indefinite
        rows, free = _responses(horizon, x, inputs, states.watched)
        low, high = states.low.ravel() - free, states.high.ravel() - free
        reach = np.sqrt(rows**2 @ (1 / self._gram.diagonal()))
        distances = np.divide(np.minimum(-low, high), reach, where=reach > 0, out=np.full(len(low), np.inf))
        kept = np.sort(np.argsort(distances, kind="stable")[: min(_MOST_ROWS, np.isfinite(distances).sum())])
        moves, places = np.divmod(kept, max(len(states.watched), 1))
        owners = (inputs.ticks == moves[:, None]) & (inputs.columns == states.tied[places, None])
        # The quantities are the inputs, and then those states. Each counts while an item is chosen, or always.
        self._quantities = np.vstack([np.eye(len(items)), rows[kept]])
        self._conditions = np.append(items, np.where(owners.any(axis=1), items[owners.argmax(axis=1)], -1))
        self._box = Box(np.append(box.low, low[kept]), np.append(box.high, high[kept]))
        self._softness = np.append(np.zeros(len(items)), states.softness.ravel()[kept])
        self._forced = bool(box.clip(0.0).any())
        self._met, self._trials, self._seen = np.zeros(len(self._softness), dtype=bool), 0.0, set[bytes]()

    def best(self, starts: Sequence[np.ndarray]) -> np.ndarray:
        """The best mask that exchanges make of these, as far as the work allows. On a tie, the first."""
        solved = (self._solve(start, np.inf) for start in starts)
        ranked = sorted((each for each in solved if each is not None), key=lambda each: each.cost)
        if not ranked or ranked[0].is_plain:
            return ranked[0].chosen if ranked else starts[0]
        return min(map(self._descend, ranked), key=lambda each: each.cost).chosen

    def _descend(self, current: _Solved) -> _Solved:
        while True:
            goal = current.cost - _WORTHWHILE * abs(current.cost)
            trials = (self._solve(each, goal) for each in islice(self._neighbours(current), _PATIENCE))
            if (better := next((each for each in trials if each is not None), None)) is None:
                return current
            current = better

    def _neighbours(self, current: _Solved) -> Iterator[np.ndarray]:
        """Two devices trade places from one segment to another. Those with the best estimate come first."""
        chosen, u, curvatures = current.chosen, current.inputs, self._gram.diagonal()
        entering = self._box.take(slice(len(u))).clip(-current.slopes / curvatures)
        steps = np.where(chosen.flat[self._items], -u, entering)
        changes = np.bincount(self._items, steps * (2 * current.slopes + curvatures * steps), chosen.size)
        changes = changes.reshape(chosen.shape)
        one, other = np.triu_indices(chosen.shape[1], 1)
        differ = chosen[:, one] != chosen[:, other]
        sums = np.cumsum(np.pad((changes[:, one] + changes[:, other]) * differ, ((1, 0), (0, 0))), axis=0)
        firsts, lasts = np.triu_indices(len(chosen))
        spans, pairs = np.nonzero(differ[firsts] & differ[lasts])
        for k in np.argsort(
            sums[lasts[spans] + 1, pairs] - sums[firsts[spans], pairs], kind="stable"
        ).tolist():
            if self._trials > _TRIALS:
                return
            span, devices = slice(firsts[spans[k]], lasts[spans[k]] + 1), [one[pairs[k]], other[pairs[k]]]
            mask = chosen.copy()
            mask[span, devices] = chosen[span, devices[::-1]]
            yield mask

    def _solve(self, chosen: np.ndarray, goal: float) -> _Solved | None:
        """None if it has been tried before, breaks a rule, or does not cost less than the goal."""
        self._trials += 0.1
        if chosen.tobytes() in self._seen or not np.isfinite(price := self._rules.price(chosen)):
            return None
        self._seen.add(chosen.tobytes())
        own = np.flatnonzero(np.append(chosen, True)[self._conditions])
        entries = own[own < len(self._items)]
        root = inverse_root(self._gram[entries][:, entries])
        whitened = root @ self._b[entries]
        least = self._free_cost + price - whitened @ whitened
        self._trials += 0.2
        if not least < goal:
            return None
        spread = self._quantities[own][:, entries] @ root.T

        def covariances(some: np.ndarray) -> np.ndarray:
            self._trials += max(len(some) / _SMALL, 0.6) ** 2
            return spread[some] @ spread.T

        box, guess = self._box.take(own), np.flatnonzero(self._met[own])
        found = nearest_allowed(
            -spread @ whitened, box, self._softness[own], covariances, guess, goal - least
        )
        if found is None:
            return None
        u, prices = np.zeros(len(self._b)), np.zeros(len(self._met))
        u[entries], prices[own[found.tried]] = found.values[: len(entries)], found.prices
        self._met = prices != 0
        slopes = self._b + self._gram @ u + prices[len(u) :] @ self._quantities[len(u) :]
        return _Solved(
            least + found.excess, chosen, u, slopes, not (self._forced or self._met[len(u) :].any())
        )


def _responses(
    horizon: Horizon, x: np.ndarray, inputs: Inputs, watched: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """After each move, the watched states' response to each input, and their values without any."""
    responses, rows, free = np.zeros((len(x), len(inputs.ticks))), [], []
    for move, stage in enumerate(horizon.stages if len(watched) else ()):
        responses, x, now = stage.A @ responses, stage.unforced(x), inputs.ticks == move
        responses[:, now] = dense(stage.B[:, inputs.columns[now]])
        rows.append(responses[watched])
        free.append(x[watched])
    return np.reshape(rows, (-1, len(inputs.ticks))), np.ravel(free)
