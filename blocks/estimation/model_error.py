"""How far an estimate is from the truth: for the result, never for the loop."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..arrays import Matrix
from ..engine import Block, Context
from ..network import Model, Problem


class ModelError(Block):
    """error = |estimate - A| / |A| in the Frobenius norm, or the plain distance while A is zero."""

    pure = True
    inputs = ("model",)
    outputs = ("error",)

    def __init__(self, problem: Problem) -> None:
        self._truth = problem.A

    def output(self, ctx: Context, state: None, model: Model) -> float:
        A = self._truth.at_or_last(ctx.tick)
        return _norm(model.A - A) / (_norm(A) or 1.0)


def _norm(matrix: Matrix) -> float:
    return float(np.linalg.norm(matrix.data if sp.issparse(matrix) else matrix))
