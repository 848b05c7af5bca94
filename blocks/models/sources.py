"""The blocks that hand the designer a model without learning it."""

from __future__ import annotations

from typing import Any

from .. import arrays
from ..engine import Block, Context
from ..problems import NonlinearProblem, Problem
from .model import Model


class ModelSource(Block):
    """Puts out the `Model` that a problem has on the current tick."""

    pure = True
    outputs = ("model",)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def output(self, ctx: Context, state: None) -> Model:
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

    Its constant term makes it exact at the reference.
    """

    pure = True
    inputs = ("x",)
    outputs = ("model",)

    def __init__(self, problem: NonlinearProblem) -> None:
        self.problem = problem

    def output(self, ctx: Context, state: None, x: Any) -> Model:
        problem, tick = self.problem, ctx.tick
        if problem.linearise_at == "origin":
            A, B = problem.A.at(tick), problem.B.at(tick)
        else:
            A, B = problem.derivatives(tick, arrays.signal_vector("x", x, problem.n))
        load = problem.constant_term(tick, A)
        return Model(A, B, load=load if load.any() or problem.forcing is not None else None)
