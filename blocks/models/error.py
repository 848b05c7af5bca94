"""How far an estimate is from the truth: for the result, never for the loop."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..arrays import Matrix
from ..engine import Block, Context
from ..numerics.linalg.units import scaled
from ..problems import Problem
from .model import Model


class ModelError(Block):
    """error = |estimate - A| / |A|, or the plain distance while A is zero.

    The norm is Frobenius', with the states in the problem's own units.
    """

    pure = True
    inputs = ("model",)
    outputs = ("error",)

    def __init__(self, problem: Problem) -> None:
        self._truth, self._units = problem.A, problem.units

    def output(self, ctx: Context, state: None, model: Model) -> float:
        A = self._truth.at_or_last(ctx.tick)
        return self._norm(model.A - A) / (self._norm(A) or 1.0)

    def _norm(self, matrix: Matrix) -> float:
        matrix = scaled(matrix, 1 / self._units, self._units)
        return float(np.linalg.norm(matrix.data if sp.issparse(matrix) else matrix))

    def caption(self) -> str:
        return "of the estimated A"
