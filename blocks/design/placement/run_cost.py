"""The objective of the search where the cost is summed tick by tick over the run."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import dense
from ...numerics.linalg.ties import rounded
from ...numerics.set_scoring.lqg import DualRecursion, Step, control_recursion
from ...problems.devices import Devices, Set
from ..extension import first_moments
from ..sensors.worth import with_some_noise
from ..situation import Situation
from ..stages import stages_ahead

_FLOPS_FOR_A_ROUND = 1e10  # about a second


def shortlisted(others: list[int], count: int, benefits: Callable[[], np.ndarray]) -> list[int]:
    """Up to so many of the devices, by their benefits."""
    if len(others) <= count:
        return others
    values = rounded(benefits())
    return sorted(sorted(others, key=lambda each: -values[each])[:count])


class RunCost:
    """The expected cost of holding a set for the whole run, less a constant."""

    def __init__(self, side: DualRecursion, devices: Devices) -> None:
        self._side, self._devices = side, devices
        self.affordable = max(
            3, int(_FLOPS_FOR_A_ROUND / (5 * len(side.steps) * max(len(side.start), 20) ** 3))
        )

    @classmethod
    def of_actuators(cls, situation: Situation, steps: int) -> RunCost:
        """Under state feedback, with the gain that is optimal for the run."""
        stages, W = stages_ahead(situation, steps, dense_always=True), dense(situation.spec.W)
        spread = {stage: stage.A @ W @ stage.A.T for stage in set(stages)}
        weights = [spread[stage] for stage in stages]
        weights[0] = stages[0].A @ first_moments(situation) @ stages[0].A.T
        return cls(control_recursion(stages, weights), situation.spec.actuators)

    @classmethod
    def of_sensors_alone(cls, situation: Situation, steps: int) -> RunCost:
        """The cost of the estimate's error."""
        spec, stages = situation.spec, stages_ahead(situation, steps, dense_always=True)
        (W, V), C = with_some_noise(spec), dense(spec.C)
        weights = [dense(spec.Q.at(situation.tick)), *(stage.Q for stage in stages)]
        ticks = [
            Step(C.T, V, Q, stage.A.T, W) for Q, stage in zip(weights, [*stages, stages[-1]], strict=True)
        ]
        return cls(DualRecursion(dense(spec.X0), ticks), spec.sensors)

    def rank(self, sets: Sequence[Set]) -> tuple[np.ndarray, np.ndarray]:
        costs = self._side.costs(self._devices.channel_table(sets))
        return np.zeros(len(sets), dtype=int), np.where(costs >= 0, costs, np.inf)

    def additions(self, base: Set, others: list[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
        def benefits() -> np.ndarray:
            with np.errstate(all="ignore"):
                return self._devices.totals(self._side.benefits(self._devices.channels(base)))

        others = shortlisted(others, self.affordable, benefits)
        return others, *self.rank([(*base, other) for other in others])
