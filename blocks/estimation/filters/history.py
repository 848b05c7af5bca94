"""The state of a model with lags, from every reading."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import arrays
from ...arrays import dense
from ...engine import Block, Context
from ...inner_loop.timing import require_every_tick
from ...problems import Problem
from ...problems.goals import vector_at


class History(Block):
    """x has the readings, and then the past readings, inputs and disturbances, which it remembers.

    The past before tick 0 is the likeliest one for the first readings. A missing reading stays NaN on its own tick, and
    is remembered as the model predicted it.
    """

    pure = True
    inputs = ("readings", "u")
    outputs = ("x",)
    feedthrough = ("readings",)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def caption(self) -> str:
        return "past readings and inputs"

    def start(self, ctx: Context) -> None:
        require_every_tick(ctx, "readings", "the history must take the readings of every tick")

    def output(self, ctx: Context, predicted: np.ndarray | None, readings: Any) -> np.ndarray:
        problem = self.problem
        y = arrays.signal_vector("readings", readings, problem.shown)
        seen = np.flatnonzero(np.isfinite(y))
        if predicted is None:
            sizes = np.sqrt(problem.variances)
            X0 = dense(problem.X0)[:, seen] / sizes[seen]
            scores = (y[seen] - problem.x0_mean[seen]) / sizes[seen]
            weights = np.linalg.solve(X0[seen] / sizes[seen, None] + 1e-9 * np.eye(len(seen)), scores)
            predicted = problem.x0_mean + X0 @ weights
        ctx.work = known = predicted.copy()
        known[seen] = y[seen]
        return np.append(y, known[problem.shown :])

    def update(self, ctx: Context, predicted: Any, readings: Any, u: Any) -> np.ndarray:
        problem, tick = self.problem, ctx.tick
        u = arrays.signal_vector("u", u, problem.actuators.channel_count)
        return (
            problem.A.at_or_last(tick) @ ctx.work
            + problem.B.at_or_last(tick) @ u
            + vector_at(problem.forcing, tick)
        )
