"""The objective of the search where the cost is summed tick by tick over the run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import dense
from ...numerics.set_scoring.lqg import DualRecursion, Step, control_recursion
from ...problems.devices import Devices, Set
from ..mpc.problem import problem_of
from ..selection import shortlisted
from ..sensors.worth import with_some_noise
from ..situation import Situation
from ..whole_run import first_moments, lifted, lifted_stages

_FLOPS_FOR_A_ROUND = 1e10  # about a second


class RunCost:
    """The expected cost of holding a set for the whole run, less a constant."""

    def __init__(self, recursion: DualRecursion, devices: Devices) -> None:
        self._recursion, self._devices = recursion, devices
        self.affordable = max(
            3, int(_FLOPS_FOR_A_ROUND / (5 * len(recursion.steps) * max(len(recursion.start), 20) ** 3))
        )

    @classmethod
    def of_actuators(cls, situation: Situation, steps: int) -> RunCost:
        """Under state feedback, with the gain that is optimal for the run."""
        stages, W = lifted_stages(situation, steps), lifted(situation, situation.spec.W)
        spread = {stage: stage.A @ W @ stage.A.T for stage in set(stages)}
        weights = [spread[stage] for stage in stages]
        weights[0] = stages[0].A @ first_moments(situation) @ stages[0].A.T
        return cls(control_recursion(stages, weights), situation.spec.actuators)

    @classmethod
    def of_sensors_alone(cls, situation: Situation, steps: int) -> RunCost:
        """The cost of the estimate's error."""
        spec, stages = situation.spec, problem_of(situation).stages_ahead(steps, dense_always=True)
        (W, V), C = with_some_noise(spec), dense(spec.C)
        weights = [dense(spec.Q.at(situation.tick)), *(stage.Q for stage in stages)]
        ticks = [
            Step(C.T, V, Q, stage.A.T, W) for Q, stage in zip(weights, [*stages, stages[-1]], strict=True)
        ]
        return cls(DualRecursion(dense(spec.X0), ticks), spec.sensors)

    def rank(self, sets: Sequence[Set]) -> tuple[np.ndarray, np.ndarray]:
        costs = self._recursion.costs(self._devices.channel_table(sets))
        return np.zeros(len(sets), dtype=int), np.where(costs >= 0, costs, np.inf)

    def additions(self, base: Set, others: list[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
        def benefits() -> np.ndarray:
            with np.errstate(all="ignore"):
                return self._devices.totals(self._recursion.benefits(self._devices.channels(base)))

        others = shortlisted(others, self.affordable, benefits)
        return others, *self.rank([(*base, other) for other in others])
