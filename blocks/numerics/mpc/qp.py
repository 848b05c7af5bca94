"""The quadratic programme (QP) for the inputs of a horizon, with hard limits on inputs and soft ones on states:

    minimise  c + 2 b'u + u'Gu + sum_j e_j^2 / s_j
    subject to  low <= u <= high,  low_j - e_j <= y_j(u) <= high_j + e_j

Here y_j is one state after one move, e_j its excess over the limit and s_j that limit's softness. It is solved in its
dual, which only the limits that are met enter. A state's row is generated only once a solution exceeds its limit, so
a large sparse network costs little more than the states that its inputs reach.
Soft constraints: P. Scokaert and J. Rawlings, AIChE Journal 45(8), 1999.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import inverse_root
from ..linalg.bounded import Box, nearest_within
from .condensing import CondensedCost, Inputs

_CAUTIOUS_ROUNDS = 2  # in which only the limits that are exceeded enter the dual
_ROUNDING = 1e-12  # of a variance. It also lets a limit that cannot hold give way
_MOST_ROWS = 384  # limits on states in one programme
_SMALL = 40  # limits in a programme that counts as one unit of work; a larger one counts with its square
_ALWAYS, _NEVER = -1, -2  # in place of the input while which a limit holds


class StateLimits(NamedTuple):
    """`low`, `high` and `softness` for each move and each of the `watched` states.

    A state that is `tied` to a column of B keeps its limit only while that column is active. The others have -1.
    """

    watched: np.ndarray
    low: np.ndarray
    high: np.ndarray
    softness: np.ndarray
    tied: np.ndarray


class Projection(NamedTuple):
    """The allowed `values`, the `multipliers` of the limits that were `tried`, and what those add to the cost."""

    values: np.ndarray
    tried: np.ndarray
    multipliers: np.ndarray
    excess: float


def project(
    nominal: np.ndarray,
    box: Box,
    softness: np.ndarray,
    covariances: Callable[[np.ndarray], np.ndarray],
    guess: np.ndarray,
    enough: float = np.inf,
    most: float = np.inf,
) -> Projection | None:
    """The dual of the QP: move linear functions y of the inputs from their `nominal` optimum into the box.

    A move d costs d'S^-1 d, where S is the covariance that y would have if the inputs had the covariance G^-1.
    `covariances` gives some rows of S, and `guess` lists limits that may be met.
    None if the numbers run out of range, the added cost turns out to be `enough`, or over `most` limits are needed.
    """
    (low, high), tried, rounds = box, np.zeros(len(nominal), dtype=bool), 0
    values, own, multipliers, excess = nominal, guess[:0], np.zeros(0), 0.0
    while len(beyond := np.flatnonzero(((values < low) | (values > high)) & ~tried)):
        tried[beyond] = tried[guess] = True
        if (room := most - np.count_nonzero(tried)) < 0:
            return None
        if (rounds := rounds + 1) > _CAUTIOUS_ROUNDS:  # a long saturation would be found one stage at a time
            following = slice(beyond[-1], beyond[-1] + int(min(len(own), room)))
            tried[following] |= np.isfinite(low[following]) | np.isfinite(high[following])
        own = np.flatnonzero(tried)
        rows = covariances(own)
        gram = rows[:, own]
        gram.flat[:: len(own) + 1] += softness[own] + _ROUNDING * gram.diagonal()
        multipliers = nearest_within(gram, Box(low[own] - nominal[own], high[own] - nominal[own]))
        values, excess = nominal - multipliers @ rows, float(multipliers @ gram @ multipliers)
        if not excess < enough:
            return None
    return Projection(values, own, multipliers, excess) if np.isfinite(values).all() else None


class QPSolution(NamedTuple):
    """`inputs` is 0 where an input does not act. `gradient` is half that of the Lagrangian, in every input."""

    cost: float
    inputs: np.ndarray
    gradient: np.ndarray
    saturated: np.ndarray
    meets_state_limit: bool


class SoftQP:
    """The programme from the state x for some `inputs` in their `box`, of which each solution lets a part act.

    `work` counts the effort spent so far, in small programmes.
    """

    def __init__(
        self, cost: CondensedCost, x: np.ndarray, inputs: Inputs, box: Box, limits: StateLimits
    ) -> None:
        self._cost, self._x, self._inputs, self._limits, self.box = cost, x, inputs, limits, box
        slopes, self._constant = cost.linear_terms(x)
        self.hessian, self._b, count = cost.hessian(inputs), slopes[inputs], len(inputs.moves)
        self.hessian.flat[:: count + 1] *= 1 + 1e-13  # its rounding error, which could make it indefinite
        self.work = 0.0
        # The limited quantities are the inputs, and then the states that have got a row.
        self._rows, self._bounds, self._softness = np.eye(count), box, np.zeros(count)
        self._conditions, self._met = np.arange(count), np.zeros(count, dtype=bool)
        self._state_conditions = _conditions(inputs, limits)
        self._unseen = self._state_conditions != _NEVER

    def solve(self, acting: np.ndarray, enough: float = np.inf) -> QPSolution | None:
        """With the inputs that are not `acting` at 0. None if it costs `enough`, or the numbers run out of range."""
        entries = acting.nonzero()[0]
        root = inverse_root(self.hessian.take(entries, 0).take(entries, 1))
        whitened = root @ self._b[entries]
        unconstrained = self._constant - whitened @ whitened
        self.work += 0.2
        if not unconstrained < enough:
            return None
        applies = np.append(acting, True)  # the last entry serves the limits that always hold
        while True:
            own = applies[self._conditions].nonzero()[0]
            spread = self._rows[own][:, entries] @ root.T
            if (found := self._project(own, spread, -spread @ whitened, enough - unconstrained)) is None:
                return None
            u, multipliers = np.zeros(len(acting)), np.zeros(len(self._met))
            u[entries] = self.box.take(entries).clip(found.values[: len(entries)])
            multipliers[own[found.tried]] = found.multipliers
            self._met = multipliers != 0
            if not self._add_exceeded_rows(u, applies):
                break
        of_states = multipliers[len(u) :]
        gradient = self._b + self.hessian @ u + of_states @ self._rows[len(u) :]
        return QPSolution(
            unconstrained + found.excess, u, gradient, self._met[: len(u)], bool(of_states.any())
        )

    def charge(self, states: np.ndarray) -> float:
        """What the soft limits charge for these watched states after each move, while all the inputs act."""
        limits = self._limits
        excess = np.maximum(np.maximum(limits.low - states, states - limits.high), 0.0)
        return float((excess**2 / limits.softness)[self._state_conditions != _NEVER].sum())

    def _project(
        self, own: np.ndarray, spread: np.ndarray, nominal: np.ndarray, enough: float
    ) -> Projection | None:
        def covariances(some: np.ndarray) -> np.ndarray:
            self.work += max(len(some) / _SMALL, 0.6) ** 2
            return spread[some] @ spread.T

        guess = self._met[own].nonzero()[0]
        return project(nominal, self._bounds.take(own), self._softness[own], covariances, guess, enough)

    def _add_exceeded_rows(self, u: np.ndarray, applies: np.ndarray) -> bool:
        """Give a row to limits that these inputs exceed and can influence. Returns whether there were any."""
        limits, room = self._limits, _MOST_ROWS + len(u) - len(self._rows)
        if not len(limits.watched) or not room:
            return False
        values = self._cost.predicted(self._x, self._inputs, u, limits.watched)
        excess = np.maximum(limits.low - values, values - limits.high)
        moves, places = np.nonzero((excess > 0) & self._unseen & applies[self._state_conditions])
        if not len(moves):
            return False
        reached, rows = self._cost.state_responses(self._inputs, moves, limits.watched[places])
        self._unseen[moves, places] = False
        moves, places = moves[reached], places[reached]
        # Where they are many, those go first that the inputs can mend for the greatest saving.
        variances, softness = rows**2 @ (1 / self.hessian.diagonal()), limits.softness[moves, places]
        savings = excess[moves, places] ** 2 * variances / (softness * (softness + variances))
        kept = np.sort(np.argsort(-savings, kind="stable")[: -(-room // 2)])
        self._unseen[moves, places] = True
        new, rows = (moves[kept], places[kept]), rows[kept]
        self._unseen[new], unforced = False, values[new] - rows @ u
        self._rows = np.vstack([self._rows, rows])
        self._bounds = Box(
            np.append(self._bounds.low, limits.low[new] - unforced),
            np.append(self._bounds.high, limits.high[new] - unforced),
        )
        self._softness = np.append(self._softness, limits.softness[new])
        self._conditions = np.append(self._conditions, self._state_conditions[new])
        self._met = np.append(self._met, np.ones(len(kept), dtype=bool))
        return len(kept) > 0


def _conditions(inputs: Inputs, limits: StateLimits) -> np.ndarray:
    """For each move and watched state, the input that must act for its limit to hold."""
    conditions = np.tile(np.where(limits.tied < 0, _ALWAYS, _NEVER), (len(limits.low), 1))
    tied = np.flatnonzero(limits.tied >= 0)
    owners, places = np.nonzero(inputs.columns[:, None] == limits.tied[tied])
    conditions[inputs.moves[owners], tied[places]] = owners
    return conditions
