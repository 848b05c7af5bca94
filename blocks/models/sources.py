"""The blocks that hand the designer a model without learning it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import arrays
from ..engine import Block, Context
from ..problems import NonlinearProblem, Problem
from .model import Model


class ModelSource(Block):
    """Puts out the `Model` that a problem has on the current tick.

    Parameters
    ----------
    problem : Problem
        It has A and B. Past the end of a sequence of them, the last serves.

    Examples
    --------
    >>> from netloop import Diagram, ModelSource, Problem
    >>> d = Diagram()
    >>> known = d.add("known", ModelSource(Problem(0.5)))
    >>> d.run(1)[known.model][0].A.tolist()
    [[0.5]]
    """

    pure = True
    outputs = ("model",)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def output(self, ctx: Context, state: None) -> Model:
        """The model of this tick. It is the same object for as long as A and B are."""
        A, B = self.problem.A.at_or_last(ctx.tick), self.problem.B.at_or_last(ctx.tick)
        model = ctx.cache.get("model")
        if model is None or model.A is not A or model.B is not B:
            model = ctx.cache["model"] = Model(A, B)
        return model

    initial = output

    def caption(self) -> str:
        return "the known model"


class Linearise(Block):
    """Puts out the `Model` of a nonlinear problem: its derivatives at the state `x`, or at the origin.

    Its constant term makes it exact at the reference. Where an entry of x is missing, its last reading serves.

    Parameters
    ----------
    problem : NonlinearProblem
        Its `linearise_at` says where the derivatives are taken.

    Examples
    --------
    >>> from netloop import Constant, Diagram, Linearise, NonlinearProblem
    >>> problem = NonlinearProblem(lambda x, u, w, theta: x**2 + u, states=1)
    >>> d = Diagram()
    >>> d.connect(d.add("state", Constant([3.0])).y, d.add("slope", Linearise(problem)).x)
    >>> d.run(1)["slope.model"][0].A.round(3).tolist()
    [[6.0]]
    """

    pure = True
    inputs = ("x",)
    outputs = ("model",)

    def __init__(self, problem: NonlinearProblem) -> None:
        self.problem = problem

    def output(self, ctx: Context, state: np.ndarray | None, x: Any) -> Model:
        """The linear model of this tick."""
        problem, tick, ctx.work = self.problem, ctx.tick, None
        if problem.linearise_at == "origin":
            A, B = problem.A.at(tick), problem.B.at(tick)
        else:
            read = arrays.signal_vector("x", x, problem.n)
            ctx.work = np.where(np.isfinite(read), read, problem.x0_mean if state is None else state)
            A, B = problem.derivatives(tick, ctx.work)
        load = problem.constant_term(tick, A, ctx.work)
        return Model(A, B, load=load if load.any() or problem.forcing is not None else None)

    def update(self, ctx: Context, state: np.ndarray | None, x: Any) -> np.ndarray | None:
        """The latest reading of each entry of x."""
        return ctx.work
