"""The network itself, and the block that tells the designer its true model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from .problem import Problem
from .signals import Model

# A run ends once its state has grown this much. Squares of squares still fit a float there.
RUNAWAY = 1e30


def natural_size(problem: Problem, x0: np.ndarray) -> float:
    """How large the start and the noise make the state, before any growth."""
    return float(max(np.abs(x0).max(), np.sqrt(problem.W.diagonal().max()))) or 1.0


class NetworkPlant(Block):
    """x(t+1) = A(t) x + B(t) u + w, where u has an entry for every candidate column.

    Output `x` is the true state, and `y` what sensors can read of it. The block ends the run if the
    state runs away, long before it could overflow.
    """

    pure = True
    inputs = ("u", "w")
    outputs = ("x", "y")
    feedthrough = ()

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.defaults = {"w": 0.0}

    def start(self, ctx: Context) -> tuple[np.ndarray, float]:
        problem, x0 = self.problem, self.problem.x0
        if x0 is None:
            x0 = arrays.covariance_root(problem.X0) @ ctx.rng.standard_normal(problem.n)
        return x0, RUNAWAY * natural_size(problem, x0)

    def output(self, ctx: Context, state: tuple[np.ndarray, float]) -> tuple[np.ndarray, np.ndarray]:
        return state[0], state[0]

    initial = output

    def update(
        self, ctx: Context, state: tuple[np.ndarray, float], u: Any, w: Any
    ) -> tuple[np.ndarray, float]:
        problem, (x, limit) = self.problem, state
        u = arrays.signal_vector("u", u, problem.actuators.channel_count)
        w = arrays.signal_vector("w", w, problem.n)
        tick = last_defined(problem, ctx.tick)
        x = problem.A.at(tick) @ x + problem.B.at(tick) @ u + w
        if not np.abs(x).max() <= limit:
            ctx.stop("the state diverged")
        return x, limit


def last_defined(problem: Problem, tick: int) -> int:
    """A run of T steps also visits tick T, to log the last state. A stack of T matrices ends before it."""
    return tick - 1 if tick == problem.steps else tick


class ModelSource(Block):
    """Puts out the true `Model` of the current tick."""

    pure = True
    outputs = ("model",)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def output(self, ctx: Context, state: None) -> Model:
        tick = last_defined(self.problem, ctx.tick)
        A, B = self.problem.A.at(tick), self.problem.B.at(tick)
        model = ctx.cache.get("model")
        if model is None or model.A is not A or model.B is not B:
            model = ctx.cache["model"] = Model(A, B)
        return model

    initial = output
