"""Policy `greedy`."""

from __future__ import annotations

from ..network.devices import Set
from .policy import Policy, Situation


class Greedy(Policy):
    """The paper's Algorithm 1: K times, add the actuator that gives the least LQR cost x'Px from here.

    While no candidate stabilizes, a round goes to the one that leaves the fewest unstable modes out
    of reach, and then to the least discounted cost.
    """

    name = "greedy"

    def choose(self, situation: Situation) -> Set:
        return situation.scorer().greedy(situation.task.count, situation.x)
