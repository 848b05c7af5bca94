"""Builds the state of a model with lags from past readings and inputs, when every output is read."""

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

# The candidate predictions, and the record of `screened`. After an outlier, a second candidate assumes it was right.
_Predictions = tuple[list[np.ndarray], np.ndarray | None]


class History(Block):
    """Assembles the state x: the present readings, followed by the past readings, inputs and disturbances.

    The past before tick 0 is the likeliest one given the first readings. A missing reading or an outlier is replaced by
    its prediction, from an estimator's `model` if one is wired. The output `read` is x with NaN in those places, so
    that an estimator does not learn from its own predictions.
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
        seen = accepted = np.flatnonzero(np.isfinite(y))

        def scores(predicted: np.ndarray) -> np.ndarray:
            return np.abs(y[seen] - predicted[seen]) / self._noise[seen]

        if state is None:
            predicted, record = likeliest_state(problem, seen, y[seen]), None
        else:
            predicted = min(state[0], key=lambda each: scores(each).sum())
            kept, record = screened(ctx, problem.sensors, state[1], seen, scores(predicted))
            accepted = seen[kept]
        if len(seen) < len(y):
            ctx.note("a reading was missing, and the model's prediction took its place")
        x, with_outliers, read = predicted.copy(), predicted.copy(), predicted.copy()
        read[: problem.shown] = np.nan
        x[accepted] = read[accepted] = y[accepted]
        with_outliers[seen] = y[seen]
        ctx.work = [x] if len(accepted) == len(seen) else [x, with_outliers], record
        return x, read

    def update(self, ctx: Context, state: Any, readings: Any, u: Any, model: Any) -> _Predictions:
        u = arrays.signal_vector("u", u, self.problem.actuators.channel_count)
        states, record = ctx.work
        return [next_state(self.problem, model, ctx.tick, x, u) for x in states], record


def likeliest_state(problem: Problem, seen: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the conditional mean of the initial state, lags included, given the `values` of its entries `seen`."""
    sizes = np.sqrt(problem.variances)
    X0 = dense(problem.X0)[:, seen] / sizes[seen]
    scores = (values - problem.x0_mean[seen]) / sizes[seen]
    weights = np.linalg.solve(X0[seen] / sizes[seen, None] + 1e-9 * np.eye(len(seen)), scores)
    return problem.x0_mean + X0 @ weights
