"""The span of a plan, as seen from one tick."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...network.devices import Set
from ...numerics.horizon import Ensemble, Horizon, Recursion, Stage, riccati_recursion
from ...numerics.planning import Planner
from ..situation import Situation
from ..stages import is_small, stage_key, stages_ahead, stages_with_tail, ticks_within_growth
from .fallback import find_fallback
from .limited_plans import placeholder_channels

_MOST_GROWTH = 1e4  # over the searched ticks; the least-squares problem squares it
_LONGEST_SEARCH = 20  # ticks, where a slow architecture makes the plan longer than the horizon


class Outlook:
    """Segments over which a set is held, and what follows them."""

    def __init__(self, situation: Situation, horizon: int, samples: int) -> None:
        self.situation, self._horizon = situation, horizon
        self._samples = 0 if situation.model.uncertainty is None else samples
        self.exact = is_small(situation) and not self._samples  # whether the Riccati recursion applies
        tick, period, steps = situation.tick, situation.task.architecture_period, situation.spec.steps
        self.first_segment = tick // period
        end = -(-(tick + horizon) // period) * period
        ends_with_run = steps is not None and end >= steps
        end = min(end, steps or end)
        self.lengths = np.diff([tick, *range((self.first_segment + 1) * period, end, period), end]).tolist()
        self.ticks = end - tick
        self._ends_with_run = ends_with_run
        last = end - 1 if ends_with_run else end
        self.fallback = find_fallback(situation, last)
        self._terminal_key = (situation.key(last), self.fallback and self.fallback.actuators)

    def stages(self, count: int) -> list[Stage]:
        """The first `count` stages, with a terminal weight that stands for the rest of the run."""
        situation = self.situation
        if self.fallback is None or (count == self.ticks and self._ends_with_run):
            return stages_with_tail(situation, count)
        return stages_ahead(situation, count, self.fallback.P)

    def kept_plan(self) -> list[Set | None]:
        """The last plan, shifted to this tick, with None for the segments that it does not reach."""
        first, plan = self.situation.memory.get("plan", (self.first_segment, []))
        return [*plan[self.first_segment - first :], *[None] * len(self.lengths)][: len(self.lengths)]

    def completed(self, plan: Sequence[Set | None]) -> list[Set]:
        """The plan, continued to the end by the fallback, or else by its own last set."""
        known = [each for each in plan if each is not None]
        return known + [self.fallback.actuators if self.fallback else known[-1]] * (
            len(self.lengths) - len(known)
        )

    def planner(self) -> Planner:
        situation = self.situation
        ticks = min(self.ticks, max(self._horizon, _LONGEST_SEARCH if is_small(situation) else 0))

        def make() -> Planner:
            searched = max(min(ticks, 2), ticks_within_growth(stages_ahead(situation, ticks), _MOST_GROWTH))
            lengths = np.diff(np.minimum(np.cumsum([0, *self.lengths]), searched))
            channels = placeholder_channels(situation.actuators)
            return Planner(
                self._averaged(self.stages(searched)), lengths[lengths > 0], channels, situation.task.count
            )

        return situation.recall("planners", (self._key(), self._samples and situation.tick), make)

    def merged_planner(self, lengths: tuple[int, ...]) -> Planner:
        """A planner for the same ticks, split into other segments."""
        fine = self.planner()
        if lengths == tuple(fine.lengths):
            return fine
        key = (self._key(), self._samples and self.situation.tick, lengths)
        return self.situation.recall(
            "merged planners", key, lambda: Planner(fine.horizon, lengths, fine.channels, fine.count), 4
        )

    def _averaged(self, stages: list[Stage]) -> Horizon:
        situation, uncertainty = self.situation, self.situation.model.uncertainty
        if uncertainty is None or not self._samples:
            return Horizon(stages)
        errors = uncertainty.draws(situation.ctx.rng, self._samples)
        return Ensemble(
            [Horizon([replace(stage, A=stage.A + error) for stage in stages]) for error in errors]
        )

    def columns(self, plan: Sequence[Set]) -> list[np.ndarray]:
        channels = [self.situation.spec.actuators.channels(chosen) for chosen in plan]
        return [each for each, length in zip(channels, self.lengths, strict=True) for _ in range(length)]

    def recursion(self, plan: Sequence[Set]) -> Recursion:
        def solve() -> Recursion:
            return riccati_recursion(self.stages(self.ticks), self.columns(plan))

        return self.situation.recall("recursions", (self._key(), tuple(plan)), solve, 4)

    def cost(self, plan: Sequence[Set]) -> float:
        x = self.situation.x / (np.abs(self.situation.x).max() or 1.0)
        try:
            with np.errstate(all="ignore"):
                cost = float(x @ self.recursion(plan).P @ x)
        except np.linalg.LinAlgError:
            return np.inf
        return cost if cost >= 0 else np.inf

    def _key(self) -> tuple:
        situation = self.situation
        ticks = range(situation.tick, situation.tick + self.ticks)
        return tuple(self.lengths), self._terminal_key, *(stage_key(situation, tick) for tick in ticks)
