"""Policy `fixed`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from graphs.errors import InputError

from ..network.devices import Set
from .policy import Policy, Situation, Task


class Fixed(Policy):
    """The first K candidates, or the `actuators` with the given labels, under their LQR gain."""

    name = "fixed"

    def __init__(self, actuators: Iterable[Hashable] | None = None) -> None:
        self.actuators = (
            list(actuators)
            if isinstance(actuators, Iterable) and not isinstance(actuators, str)
            else actuators
        )

    def check(self, task: Task) -> None:
        super().check(task)
        if len(chosen := self._set(task)) != task.count:
            raise InputError(
                f"Policy 'fixed' names {len(chosen)} actuators, but actuators={task.count}. Make them agree."
            )

    def choose(self, situation: Situation) -> Set:
        return self._set(situation.task)

    def _set(self, task: Task) -> Set:
        return (
            tuple(range(task.count))
            if self.actuators is None
            else task.spec.actuators.positions(self.actuators)
        )
