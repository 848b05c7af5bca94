"""Constrained LQR: the cheapest way to keep a linear plant's inputs and states within limits, over a long horizon.

Write each input as its optimal law without limits, plus a correction v. The cost then rises by the sum of v'Hv,
with H from the Riccati recursion. So the limited quantities take the nearest values that are allowed, where distance is
measured by the covariance G that they would have if v were noise of covariance H^-1. Only the limits that are met enter
that programme, and as the loop is closed, it stays well conditioned however far it looks.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..linalg.bounded import Box, nearest_within
from .stage import Law, Stage, riccati_recursion

_CAUTIOUS_ROUNDS = 2  # in which only the limits that are exceeded enter the programme
_ROUNDING = 1e-12  # of a variance. It also lets a hopeless limit give way


class Leg:
    """Some stages under their optimal laws, when `columns[k]` act on stage k.

    Its quantities are each stage's inputs, and then the `watched` entries of its next state. From the state x they are
    `response` [x; 1] without corrections.
    """

    box: Box
    softness: np.ndarray

    def __init__(self, stages: Sequence[Stage], columns: Sequence[np.ndarray], watched: np.ndarray) -> None:
        self.stages, self.columns, self.watched = stages, columns, watched
        self.laws, hessians, *_ = riccati_recursion(stages, columns)
        self.ends = np.cumsum([len(each) + len(watched) for each in columns])
        n, used = stages[0].A.shape[0], stages[0].A.shape[0] + 1
        # The state, as a function of the first one, 1, and the corrections.
        x = np.eye(n, used + sum(map(len, columns)))
        table = np.zeros((self.ends[-1], x.shape[1]))
        for stage, own, (K, f), H, end in zip(stages, columns, self.laws, hessians, self.ends, strict=True):
            u, new, used = table[end - len(watched) - len(own) : end - len(watched)], used, used + len(own)
            u[:, :new], u[:, new:used] = -K @ x[:, :new], np.linalg.cholesky(np.linalg.inv(H))
            u[:, n] += 0.0 if f is None else f
            x[:, :used] = stage.A @ x[:, :used] + stage.B[:, own] @ u[:, :used]
            x[:, n] += 0.0 if stage.c is None else stage.c
            table[end - len(watched) : end] = x[watched]
        self.response, self.last = table[:, : n + 1].copy(), x[:, : n + 1].copy()
        table, x = table[:, n + 1 :], x[:, n + 1 :]
        self.covariance, self.with_last, self.of_last = table @ table.T, table @ x.T, x @ x.T

    def within(self, box: Box, softness: np.ndarray) -> Leg:
        """The same leg, whose quantities should stay in the box. An excess e costs e^2 / `softness`."""
        leg = copy.copy(self)
        leg.box, leg.softness = box, softness
        return leg

    def inputs_of(self, stage: int) -> slice:
        """Their places among the quantities."""
        end = self.ends[stage] - len(self.watched)
        return slice(end - len(self.columns[stage]), end)

    def under_noise(self, x: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The quantities without corrections, for each column of x and of each stage's noise."""
        parts = []
        for stage, own, (K, f), w in zip(self.stages, self.columns, self.laws, noise, strict=True):
            u = -K @ x if f is None else f[:, None] - K @ x
            x = stage.A @ x + stage.B[:, own] @ u + (0.0 if stage.c is None else stage.c[:, None])
            parts += [u, x[self.watched]]
            x = x + w
        return np.vstack(parts)

    def cost(self, x: np.ndarray) -> float:
        """Without limits."""
        cost = 0.0
        for stage, own, (K, f) in zip(self.stages, self.columns, self.laws, strict=True):
            u = -K @ x if f is None else f - K @ x
            x = stage.unforced(x) + stage.B[:, own] @ u
            cost += stage.weight.at(x) + u @ stage.R[own][:, own] @ u
        return cost


class Limited(NamedTuple):
    """The quantities' `values`, which of them are `met` limits, and the `excess` of the cost over that without any.

    `pull` is half the excess's gradient in the first state.
    """

    values: np.ndarray
    met: np.ndarray
    excess: float
    pull: np.ndarray


class Nearest(NamedTuple):
    """The `values` nearest to the nominal ones, the `prices` of the limits that were `tried`, and the distance."""

    values: np.ndarray
    tried: np.ndarray
    prices: np.ndarray
    excess: float


def nearest_allowed(
    nominal: np.ndarray,
    box: Box,
    softness: np.ndarray,
    covariances: Callable[[np.ndarray], np.ndarray],
    guess: np.ndarray,
    enough: float = np.inf,
) -> Nearest | None:
    """`covariances` gives some rows of G, and `guess` lists limits that may be met.

    None if the numbers run out, or the excess turns out to be `enough`.
    """
    (low, high), tried, rounds = box, np.zeros(len(nominal), dtype=bool), 0
    values, own, prices, excess = nominal, guess[:0], np.zeros(0), 0.0
    while len(beyond := np.flatnonzero(((values < low) | (values > high)) & ~tried)):
        tried[beyond] = tried[guess] = True
        if (rounds := rounds + 1) > _CAUTIOUS_ROUNDS:  # a long saturation would be found one stage at a time
            following = slice(beyond[-1], beyond[-1] + len(own))
            tried[following] |= np.isfinite(low[following]) | np.isfinite(high[following])
        own = np.flatnonzero(tried)
        rows = covariances(own)
        gram = rows[:, own]
        gram.flat[:: len(own) + 1] += softness[own] + _ROUNDING * gram.diagonal()
        prices = nearest_within(gram, Box(low[own] - nominal[own], high[own] - nominal[own]))
        values, excess = nominal - prices @ rows, float(prices @ gram @ prices)
        if not excess < enough:
            return None
    return Nearest(values, own, prices, excess) if np.isfinite(values).all() else None


def limited(x: np.ndarray, head: Leg, tail: Leg | None, guess: np.ndarray) -> Limited | None:
    """The best plan from x over both legs. `guess` lists limits that may be met. None if the numbers run out."""
    size, x, tail = len(head.response), np.append(x, 1.0), tail or _no_leg(len(x))
    onward = tail.response[:, :-1]
    nominal = np.concatenate([head.response @ x, onward @ (head.last @ x) + tail.response[:, -1]])
    low, high, softness = (
        np.concatenate(pair)
        for pair in zip((*head.box, head.softness), (*tail.box, tail.softness), strict=True)
    )

    def covariances(own: np.ndarray) -> np.ndarray:
        early, late = own[own < size], own[own >= size] - size
        through = np.concatenate([head.with_last[early], onward[late] @ head.of_last]) @ onward.T
        through[len(early) :] += tail.covariance[late]
        return np.hstack([np.concatenate([head.covariance[early], onward[late] @ head.with_last.T]), through])

    if (found := nearest_allowed(nominal, Box(low, high), softness, covariances, guess)) is None:
        return None
    values, own, prices, excess = found
    slopes = head.response[own[own < size], :-1], onward[own[own >= size] - size] @ head.last[:, :-1]
    return Limited(values, own[prices != 0], excess, prices @ np.concatenate(slopes))


def _no_leg(n: int) -> Any:
    none = np.zeros(0)
    return SimpleNamespace(
        response=np.zeros((0, n + 1)), covariance=np.zeros((0, 0)), box=Box(none, none), softness=none
    )


def planned_laws(head: Leg, plan: Limited, x: np.ndarray, count: int) -> list[Law]:
    """For the first stages: laws that give the planned inputs on the planned path, and keep a saturated one so."""
    if not len(plan.met):
        return head.laws[:count]
    laws: list[Law] = []
    free = np.ones(len(plan.values))
    free[plan.met] = 0.0
    for stage, own, law in zip(head.stages[:count], head.columns, head.laws, strict=False):
        rows = head.inputs_of(len(laws))
        u, K = head.box.take(rows).clip(plan.values[rows]), law.K * free[rows, None]
        laws.append(Law(K, u + K @ x))
        x = stage.unforced(x) + stage.B[:, own] @ u
    return laws
