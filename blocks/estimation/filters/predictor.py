"""State feedback over an imperfect link: each state as it was read, or else as the model predicts it.

This is a Kalman filter that keeps only the variances z of the errors, and not their covariances:

    z <- (A * A) z + diag(W),    x <- x + z / (z + r) (y - x),

where r is 0 for an exact reading. So a tick takes time in proportion to the edges, and a reading moves the estimate of
its own state alone. Information then spreads through the network no faster than the plant's dynamics carry it.
"""

from __future__ import annotations

from types import MappingProxyType
from typing import Any

import numpy as np

from ... import arrays
from ...engine import Block, Context
from ...inner_loop import LowRankEstimate, Measurement
from ...models import Model
from ...models.equations import next_state
from ...problems import Problem
from .history import likeliest_state
from .kalman import widened

_VARIANCE_FLOOR = 1e-12  # of a state's typical variance, so that an exact reading always counts
_LARGEST = 1e100


class StatePredictor(Block):
    """A diagonal Kalman filter for a `measurement` of the states themselves, with the ports of `KalmanFilter`.

    It predicts with an estimator's `model` if one is wired, and otherwise with the problem's.
    """

    pure = True
    inputs = ("measurement", "u", "model")
    outputs = ("prior", "posterior", "x")
    feedthrough = ("measurement",)
    defaults = MappingProxyType({"model": None})

    def __init__(self, problem: Problem, keeps_f: bool, has_links: bool) -> None:
        self.problem, self._keeps_f, self._has_links = problem, keeps_f, has_links
        self._noise = problem.W.diagonal() + _VARIANCE_FLOOR * problem.variances

    def start(self, ctx: Context) -> LowRankEstimate:
        problem = self.problem
        if self._has_links:
            ctx.note(
                "each node predicts its state from its neighbours', which takes messages beside the links"
            )
        return _estimate(problem.x0_mean, problem.X0.diagonal() + _VARIANCE_FLOOR * problem.variances)

    def output(self, ctx: Context, prior: LowRankEstimate, measurement: Measurement) -> tuple[Any, ...]:
        rows, x, variances = measurement.rows, prior.mean.copy(), prior.independent.copy()
        if not ctx.tick and self.problem.shown < self.problem.n:
            x = likeliest_state(self.problem, rows, measurement.values)
        noise = 0.0 if measurement.variances is None else measurement.variances
        kept = noise / (variances[rows] + noise)
        x[rows], variances[rows] = (
            measurement.values + kept * (x[rows] - measurement.values),
            kept * variances[rows],
        )
        if not np.abs(x / np.sqrt(self.problem.variances)).max() < _LARGEST:
            ctx.stop("the predicted state diverged")
        ctx.work = _estimate(x, variances)
        return prior, ctx.work, x

    def update(
        self, ctx: Context, prior: Any, measurement: Any, u: Any, model: Model | None
    ) -> LowRankEstimate:
        problem, posterior = self.problem, ctx.work
        u = arrays.signal_vector("u", u, problem.actuators.channel_count)
        A = problem.A.at_or_last(ctx.tick) if model is None else model.A
        if ctx.cache.get(StatePredictor, (None,))[0] is not A:
            ctx.cache[StatePredictor] = A, A * A
        variances = ctx.cache[StatePredictor][1] @ posterior.independent + self._noise
        x = next_state(problem, model, ctx.tick, posterior.mean, u, self._keeps_f)
        return _estimate(x, np.minimum(variances, _LARGEST * problem.variances))

    _widened = staticmethod(widened)


def _estimate(mean: np.ndarray, variances: np.ndarray) -> LowRankEstimate:
    return LowRankEstimate(mean, np.zeros((len(mean), 0)), variances)
