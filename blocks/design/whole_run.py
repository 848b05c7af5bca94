"""Designs for one set over a whole run whose models are known in advance.

The LQR gain of each snapshot, taken as if that stood for ever, can be ruinous when the snapshots change.
The baselines therefore get the gain that is optimal for the run as it really goes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import dense
from ..network import Model
from ..network.devices import Set
from ..numerics.horizon import riccati_recursion
from ..numerics.lqg import control_side
from .policy import Situation
from .stages import stages_ahead

_MOST_ENTRIES = 4e7  # steps x n^2: a matrix for each tick must fit the memory
_FLOPS_FOR_A_ROUND = 1e10


def knows_whole_run(situation: Situation) -> bool:
    """Whether the run has an end, its models are known, and a design for all of it is affordable."""
    future, spec, tick = situation.task.future, situation.spec, situation.tick
    if future is None or spec.steps is None or spec.steps * spec.n**2 > _MOST_ENTRIES:
        return False
    # A plant that is linearised at its state has no known future.
    A, B = (series.at(tick) for series in future)
    return (situation.model.A is A and situation.model.B is B) or situation.model.key == Model(A, B).key


def whole_run_gains(situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
    """The optimal gains, from this tick until the next design, for holding the set to the end of the run."""
    spec, tick = situation.spec, situation.tick

    def solve() -> tuple[int, list[np.ndarray]]:
        stages = stages_ahead(situation, (spec.steps or 0) - tick, dense_always=True)
        with np.errstate(all="ignore"):
            return tick, riccati_recursion(stages, [spec.actuators.channels(actuators)] * len(stages)).gains

    try:
        first, gains = situation.recall("whole run", actuators, solve)
    except np.linalg.LinAlgError:
        return []
    due = gains[tick - first :][: situation.task.gain_period + situation.ctx.period - 1]
    return due if all(np.isfinite(gain).all() for gain in due) else []


class RunCost:
    """The expected cost of holding a set for the whole run under its optimal gain, less a constant."""

    def __init__(self, situation: Situation) -> None:
        spec = self._spec = situation.spec
        self._stages = stages_ahead(situation, spec.steps or 0, dense_always=True)
        self._W, self._X0 = dense(spec.W), dense(spec.X0)
        spread = {stage: stage.A @ self._W @ stage.A.T for stage in set(self._stages)}
        weights = [spread[stage] for stage in self._stages]
        weights[0] = self._stages[0].A @ self._X0 @ self._stages[0].A.T
        self._side = control_side(self._stages, weights)
        self.affordable = max(3, int(_FLOPS_FOR_A_ROUND / (5 * len(weights) * max(spec.n, 20) ** 3)))

    def exact(self, chosen: Set) -> float:
        """Slower than `rank`, but free of cancellation."""
        try:
            with np.errstate(all="ignore"):
                solved = riccati_recursion(
                    self._stages, [self._spec.actuators.channels(chosen)] * len(self._stages)
                )
                cost = float(np.vdot(solved.P, self._X0) + np.vdot(solved.later, self._W))
        except np.linalg.LinAlgError:
            return np.inf
        return cost if cost >= 0 else np.inf

    def rank(self, sets: Sequence[Set]) -> tuple[np.ndarray, np.ndarray]:
        costs = self._side.costs(self._spec.actuators.channel_table(sets))
        return np.zeros(len(sets), dtype=int), np.where(costs >= 0, costs, np.inf)

    def additions(self, base: Set, others: list[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
        if len(others) > self.affordable:
            with np.errstate(all="ignore"):
                promise = self._spec.actuators.totals(self._side.promise(self._spec.actuators.channels(base)))
            others = sorted(sorted(others, key=lambda each: -promise[each])[: self.affordable])
        return others, *self.rank([(*base, other) for other in others])
