"""A user's own rule, of which nothing is known but its answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..mpc.rules import ScheduleRules, Set, StepwiseConstraint


@dataclass(frozen=True, eq=False)
class Custom(StepwiseConstraint):
    """`ask(schedule)` judges the last tick of a schedule. It is shown `window` ticks, or by default the whole run.

    The `state` has the earlier ones. A set that is still being filled is never shown, as a rule may count on its size.
    """

    name: str
    ask: Callable[[np.ndarray], bool]
    window: int | None
    state: np.ndarray
    reach = 12

    def admits(self, chosen: Set, ticks: int) -> bool:
        schedule, window = self._followed_by(chosen, ticks), self.window
        schedule.flags.writeable = False
        ends = range(len(self.state) + 1, len(schedule) + 1)
        return all(self.ask(schedule[max(end - window, 0) if window else 0 : end]) for end in ends)

    def after(self, chosen: Set, ticks: int) -> Custom:
        schedule = self._followed_by(chosen, ticks)
        return replace(
            self, state=schedule[max(len(schedule) + 1 - self.window, 0) :] if self.window else schedule
        )

    def allowed_additions(
        self, rules: ScheduleRules, partial: np.ndarray, segment: int, entering: np.ndarray
    ) -> np.ndarray:
        if np.count_nonzero(partial[segment]) + 1 < rules.most:
            return np.ones(len(entering), dtype=bool)
        return super().allowed_additions(rules, partial, segment, entering)

    @property
    def longest_run(self) -> float:
        return np.inf if self.window == 1 else 1

    def _followed_by(self, chosen: Set, ticks: int) -> np.ndarray:
        rows = np.zeros((min(ticks, self.window or ticks), self.state.shape[1]), dtype=bool)
        rows[:, list(chosen)] = True
        return np.concatenate([self.state, rows])
