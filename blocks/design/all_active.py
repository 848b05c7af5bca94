"""Policy `all`."""

from __future__ import annotations

from .policy import Policy, Situation


class AllActive(Policy):
    """Every candidate at once, whatever K is: a bound on what a choice of K could gain."""

    name = "all"

    def choose(self, situation: Situation) -> range:
        return range(len(situation.spec.actuators))
