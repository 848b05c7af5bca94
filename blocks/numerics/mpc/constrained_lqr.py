"""Constrained LQR: the cheapest way to keep a linear plant's inputs and states within limits, over a long horizon.

Each input is written as its optimal law without limits, plus a correction:

    u_k = f_k - K_k x_k + v_k,    J = J_unconstrained + sum_k v_k' H_k v_k,    H_k = R + B'P_(k+1) B.

That is a QP in the corrections, which `qp.project` solves. As the predictions are those of the closed loop
(they are prestabilised), it stays well conditioned however far it looks.
See P. Scokaert and J. Rawlings, IEEE TAC 43(8), 1998; and
J. Rossiter, B. Kouvaritakis and M. Rice, Automatica 34(1), 1998.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..linalg.bounded import Box
from .qp import project
from .stage import Law, Stage, riccati_recursion

_MOST_MET = 512  # limits in the dual, whose time grows with their cube. This bounds the work of a tick


class PrestabilisedSegment:
    """Some stages under their optimal laws, when `columns[k]` act on stage k.

    Its quantities are each stage's inputs, and then the `watched` entries of its next state. From the state x and
    without corrections, they are `response` [x; 1], and the last state is `last` [x; 1]. If the corrections had the
    covariances H^-1, the quantities would have `covariance`, the last state `of_last`, and both `with_last`.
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

    def within(self, box: Box, softness: np.ndarray) -> PrestabilisedSegment:
        """The same segment, whose quantities should stay in the box. An excess e costs e^2 / `softness`."""
        segment = copy.copy(self)
        segment.box, segment.softness = box, softness
        return segment

    def inputs_of(self, stage: int) -> slice:
        """The places of a stage's inputs among the quantities."""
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


class LQRSolution(NamedTuple):
    """The quantities' `values`, and which of them have `met` a limit.

    `gradient` is half the gradient, in the first state, of what the limits add to the cost.
    """

    values: np.ndarray
    met: np.ndarray
    gradient: np.ndarray


def solve_constrained_lqr(
    x: np.ndarray, head: PrestabilisedSegment, tail: PrestabilisedSegment | None, guess: np.ndarray
) -> LQRSolution | None:
    """The best plan from x over both segments. `guess` lists limits that may be met.

    None if too many are, or if the numbers run out of range.
    """
    size, x, tail = len(head.response), np.append(x, 1.0), tail or _empty_segment(len(x))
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

    if (found := project(nominal, Box(low, high), softness, covariances, guess, most=_MOST_MET)) is None:
        return None
    values, own, multipliers, _ = found
    slopes = head.response[own[own < size], :-1], onward[own[own >= size] - size] @ head.last[:, :-1]
    return LQRSolution(values, own[multipliers != 0], multipliers @ np.concatenate(slopes))


def _empty_segment(n: int) -> Any:
    none = np.zeros(0)
    return SimpleNamespace(
        response=np.zeros((0, n + 1)), covariance=np.zeros((0, 0)), box=Box(none, none), softness=none
    )


def laws_through(head: PrestabilisedSegment, solution: LQRSolution, x: np.ndarray, count: int) -> list[Law]:
    """For the first stages: laws that give the planned inputs on the planned path, and keep a saturated one so."""
    if not len(solution.met):
        return head.laws[:count]
    laws: list[Law] = []
    free = np.ones(len(solution.values))
    free[solution.met] = 0.0
    for stage, own, law in zip(head.stages[:count], head.columns, head.laws, strict=False):
        rows = head.inputs_of(len(laws))
        u, K = head.box.take(rows).clip(solution.values[rows]), law.K * free[rows, None]
        laws.append(Law(K, u + K @ x))
        x = stage.unforced(x) + stage.B[:, own] @ u
    return laws
