"""Policy `lookahead`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphs.checks import whole_number

from ..network.devices import Set
from ..numerics.horizon import Ensemble, Horizon, Recursion, Stage, least_squares_gains, riccati_recursion
from ..numerics.planning import Planner
from .fallback import find_fallback
from .policy import Policy, Situation, Task
from .stages import is_small, stage_key, stages_ahead, ticks_within_growth

_MOST_GROWTH = 1e4  # over the searched ticks; the least-squares problem squares it
_LONGEST_SEARCH = 20  # ticks, where a slow architecture makes the plan longer than the horizon
_TAIL_WEIGHT = 3.0  # without a fallback, the last state stands for this many ticks of cost


class Lookahead(Policy):
    """Plans which actuators act on each of the next ticks, applies the first step, and plans again.

    The plan is found by sparse least squares, starting from the last one. Where a stabilizing fixed set
    is affordable to find, its LQR cost is the plan's terminal weight, and on a constant model the
    noise-free cost cannot exceed that set's. A large sparse network needs no dense n x n matrix.

    `horizon` is the number of ticks to plan: by default 8, and fewer if over 15 columns are active.
    With `samples`, the cost is averaged over so many models, drawn from an estimator's uncertainty.
    By default the estimate is taken for the truth.
    """

    name = "lookahead"

    def __init__(self, horizon: int | None = None, *, samples: int = 0) -> None:
        self.samples = whole_number("samples", samples)
        self.horizon = None if horizon is None else whole_number("horizon", horizon, 1)

    def check(self, task: Task) -> None:
        """No network is too large."""

    def choose(self, situation: Situation) -> Set:
        outlook = _Outlook(situation, self._horizon(situation.task), self.samples)
        kept, fallback = outlook.kept_plan(), outlook.fallback
        planner = outlook.planner()
        searched = len(planner.lengths)
        plan = planner.plan(situation.x, kept[:searched], _effort(situation), situation.tick)
        plan += [fallback.actuators if fallback else plan[-1]] * (len(kept) - searched)
        if outlook.exact:
            contenders = [plan]
            if fallback is not None:  # these two carry the guarantee
                contenders += [
                    [each or fallback.actuators for each in kept],
                    [fallback.actuators] * len(kept),
                ]
            if len(planner.horizon) < outlook.lengths[0]:  # the search saw only the start of a long hold
                contenders.append([situation.scorer().greedy(situation.task.count, situation.x), *plan[1:]])
            plan = min(contenders, key=outlook.cost)
        situation.memory["plan"] = outlook.first_segment, plan
        return plan[0]

    def gains(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        outlook = _Outlook(situation, self._horizon(situation.task), self.samples)
        plan = [actuators]
        for planned in outlook.kept_plan()[1:]:
            plan.append(planned or (outlook.fallback.actuators if outlook.fallback else plan[-1]))
        count = min(situation.task.gain_period, outlook.lengths[0])
        if outlook.exact:
            return outlook.recursion(plan).gains[:count]
        horizon = outlook.planner().horizon
        count = min(count, max(1, len(horizon) // 2))  # the later gains would be short-sighted
        return least_squares_gains(horizon, outlook.columns(plan)[: len(horizon)], count)

    def _horizon(self, task: Task) -> int:
        columns = task.count * task.spec.actuators.widths.max()
        return self.horizon or int(np.clip(120 // columns, 4, 8))


class _Outlook:
    """The plan's span as seen from one tick: segments over which a set is held, and what follows them."""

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
        if count == self.ticks and self._ends_with_run:
            return stages_ahead(situation, count)
        if self.fallback is not None:
            return stages_ahead(situation, count, self.fallback.P)
        return stages_ahead(situation, count, _TAIL_WEIGHT * stages_ahead(situation, count)[-1].Q)

    def kept_plan(self) -> list[Set]:
        """The last plan, shifted to this tick. Segments that it does not reach are empty."""
        first, plan = self.situation.memory.get("plan", (self.first_segment, []))
        return [*plan[self.first_segment - first :], *[()] * len(self.lengths)][: len(self.lengths)]

    def planner(self) -> Planner:
        situation = self.situation
        ticks = min(self.ticks, max(self._horizon, _LONGEST_SEARCH if is_small(situation) else 0))

        def make() -> Planner:
            searched = max(min(ticks, 2), ticks_within_growth(stages_ahead(situation, ticks), _MOST_GROWTH))
            lengths = np.diff(np.minimum(np.cumsum([0, *self.lengths]), searched))
            channels = situation.spec.actuators.padded_channels
            return Planner(
                self._averaged(self.stages(searched)), lengths[lengths > 0], channels, situation.task.count
            )

        return situation.recall("planners", (self._key(), self._samples and situation.tick), make)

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


def _effort(situation: Situation) -> float:
    """The present state's share of the run so far: search time goes where the cost arises."""
    size = float(situation.x @ situation.x)
    total = situation.memory["squares"] = situation.memory.get("squares", 0.0) + size
    return size / total if total else 0.0
