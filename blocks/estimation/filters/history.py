"""The state of a model with lags, from every reading."""

from __future__ import annotations

from types import MappingProxyType
from typing import Any

import numpy as np

from ... import arrays
from ...arrays import dense
from ...engine import Block, Context
from ...inner_loop.timing import require_every_tick
from ...models.equations import next_state
from ...problems import Problem
from .screening import screened

# The predicted state, and after a stray reading also the one that believing it gives; and `screened`'s record.
_Predictions = tuple[list[np.ndarray], np.ndarray | None]


class History(Block):
    """x has the readings, and then the past readings, inputs and disturbances, which it remembers.

    The past before tick 0 is the likeliest one for the first readings. A missing or stray reading is replaced by its
    prediction, from an estimator's `model` if one is wired. `read` is x with NaN in those places, to learn from.
    """

    pure = True
    inputs = ("readings", "u", "model")
    outputs = ("x", "read")
    feedthrough = ("readings",)
    defaults = MappingProxyType({"model": None})

    def __init__(self, problem: Problem) -> None:
        self.problem, shown = problem, slice(problem.shown)
        stated = problem.W.diagonal()[shown] + problem.V.diagonal()
        self._noise = np.sqrt(stated + 1e-12 * problem.variances[shown])

    def caption(self) -> str:
        return "past readings and inputs"

    def start(self, ctx: Context) -> None:
        require_every_tick(ctx, "readings", "the history must take the readings of every tick")

    def output(
        self, ctx: Context, state: _Predictions | None, readings: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        y = arrays.signal_vector("readings", readings, problem.shown)
        seen = believed = np.flatnonzero(np.isfinite(y))

        def scores(predicted: np.ndarray) -> np.ndarray:
            return np.abs(y[seen] - predicted[seen]) / self._noise[seen]

        if state is None:
            predicted, record = likeliest_state(problem, seen, y[seen]), None
        else:
            predicted = min(state[0], key=lambda each: scores(each).sum())
            kept, record = screened(ctx, problem.sensors, state[1], seen, scores(predicted))
            believed = seen[kept]
        if len(seen) < len(y):
            ctx.note("a reading was missing, and the model's prediction took its place")
        x, credulous, read = predicted.copy(), predicted.copy(), predicted.copy()
        read[: problem.shown] = np.nan
        x[believed] = read[believed] = y[believed]
        credulous[seen] = y[seen]
        ctx.work = [x] if len(believed) == len(seen) else [x, credulous], record
        return x, read

    def update(self, ctx: Context, state: Any, readings: Any, u: Any, model: Any) -> _Predictions:
        u = arrays.signal_vector("u", u, self.problem.actuators.channel_count)
        states, record = ctx.work
        return [next_state(self.problem, model, ctx.tick, x, u) for x in states], record


def likeliest_state(problem: Problem, seen: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The first state, with the past that it holds, given the values of those of its entries."""
    sizes = np.sqrt(problem.variances)
    X0 = dense(problem.X0)[:, seen] / sizes[seen]
    scores = (values - problem.x0_mean[seen]) / sizes[seen]
    weights = np.linalg.solve(X0[seen] / sizes[seen, None] + 1e-9 * np.eye(len(seen)), scores)
    return problem.x0_mean + X0 @ weights
