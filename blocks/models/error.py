"""How far an estimate is from the truth: for the result, never for the loop."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Matrix
from ..engine import Block, Context
from ..numerics.linalg.units import scaled
from ..problems import Problem
from ..problems.goals import vector_at
from .model import Model


class ModelError(Block):
    r"""The relative error of the A at the input `model`, as the output `error`.

    Parameters
    ----------
    problem : Problem
        It has the true A of each tick.

    Notes
    -----
    The norm is Frobenius', with the states in the problem's own units. While the true A is zero, the error is the
    plain distance.

    .. math:: \mathrm{error} = \frac{\Vert \hat A - A \Vert}{\Vert A \Vert}

    Examples
    --------
    >>> from netloop import Constant, Diagram, Model, ModelError, Problem
    >>> d = Diagram()
    >>> d.connect(d.add("guess", Constant(Model(0.6, 1.0))).y, d.add("check", ModelError(Problem(0.5))).model)
    >>> d.run(1)["check.error"].round(3).tolist()
    [0.2]
    """

    pure = True
    inputs = ("model",)
    outputs: tuple[str, ...] = ("error",)

    def __init__(self, problem: Problem) -> None:
        self._truth, self._units = problem.A, problem.units

    def output(self, ctx: Context, state: None, model: Model) -> float:
        """The error against the true A of this tick."""
        A = self._truth.at_or_last(ctx.tick)
        return self._norm(model.A - A) / (self._norm(A) or 1.0)

    def _norm(self, matrix: Matrix, columns: Any = None) -> float:
        matrix = scaled(matrix, 1 / self._units, self._units if columns is None else columns)
        return float(np.linalg.norm(matrix.data if sp.issparse(matrix) else matrix))

    def caption(self) -> str:
        return "of the estimated A"


class ErrorByPart(ModelError):
    """Beside that of A, the relative errors of B and of the load. `believed` has the load of a model without one.

    Inputs are weighed by their cost. The load's error is relative to the load and the noise together.
    """

    pure = True
    outputs = ("error", "B", "load")

    def __init__(self, problem: Problem, believed: Problem) -> None:
        super().__init__(problem)
        self._B, self._load, self._believed = problem.B, problem.forcing, believed.forcing
        self._inputs = np.maximum(problem.R.at(0).diagonal(), 1e-100) ** -0.5
        self._noise = np.sqrt(problem.W.diagonal())

    def output(self, ctx: Context, state: None, model: Model) -> Any:
        B, load = self._B.at_or_last(ctx.tick), vector_at(self._load, ctx.tick)
        learnt = vector_at(self._believed, ctx.tick) if model.load is None else model.load
        known, last = ctx.cache.get(ErrorByPart, (None, None)), (model, self._truth.at_or_last(ctx.tick), B)
        if known[0] is None or any(map(operator.is_not, known[0], last)):
            of_B = self._norm(model.B - B, self._inputs) / (self._norm(B, self._inputs) or 1.0)
            known = ctx.cache[ErrorByPart] = last, (super().output(ctx, state, model), of_B)
        error, size = (
            np.linalg.norm(each / self._units) for each in (learnt - load, np.hypot(load, self._noise))
        )
        return *known[1], float(error / (size or 1.0))

    def caption(self) -> str:
        return "of A, B and the load"
