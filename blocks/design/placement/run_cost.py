"""The objective of the search where the run's models are known in advance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import dense
from ...network.devices import Set
from ...numerics.horizon import riccati_recursion
from ...numerics.lqg import control_side
from ...numerics.ties import rounded
from ..extension import first_moments
from ..situation import Situation
from ..stages import stages_ahead

_FLOPS_FOR_A_ROUND = 1e10


class RunCost:
    """The expected cost of holding a set for the whole run under its optimal gain, less a constant."""

    def __init__(self, situation: Situation, steps: int) -> None:
        spec = self._spec = situation.spec
        self._stages = stages_ahead(situation, steps, dense_always=True)
        self._W, self._X0 = dense(spec.W), first_moments(situation)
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
                cost = solved.expected_cost(self._X0, self._W)
        except np.linalg.LinAlgError:
            return np.inf
        return cost if cost >= 0 else np.inf

    def rank(self, sets: Sequence[Set]) -> tuple[np.ndarray, np.ndarray]:
        costs = self._side.costs(self._spec.actuators.channel_table(sets))
        return np.zeros(len(sets), dtype=int), np.where(costs >= 0, costs, np.inf)

    def additions(self, base: Set, others: list[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
        if len(others) > self.affordable:
            with np.errstate(all="ignore"):
                benefits = self._spec.actuators.totals(
                    self._side.benefits(self._spec.actuators.channels(base))
                )
            others = sorted(sorted(others, key=lambda each: -rounded(benefits[each]))[: self.affordable])
        return others, *self.rank([(*base, other) for other in others])
