"""Policy `lookahead`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from graphs.checks import whole_number

from ...network.devices import Set
from ...numerics.horizon import least_squares_gains
from ..planning.limited_plans import plan_within_limits
from ..planning.outlook import Outlook
from ..policy import Policy
from ..situation import Situation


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
    most_states = None

    def __init__(self, horizon: int | None = None, *, samples: int = 0) -> None:
        self.samples = whole_number("samples", samples)
        self.horizon = None if horizon is None else whole_number("horizon", horizon, 1)

    def choose(self, situation: Situation) -> Set:
        outlook = self._outlook(situation)
        kept, fallback, planner = outlook.kept_plan(), outlook.fallback, outlook.planner()
        if situation.task.actuators.plain:
            start = [each or () for each in kept[: len(planner.lengths)]]
            plan = planner.plan(situation.x, start, _effort(situation), situation.tick)
        else:
            plan = plan_within_limits(situation, planner.lengths, kept, outlook.merged_planner)
        plan = outlook.completed(plan)
        if outlook.exact and situation.task.actuators.plain:
            contenders = [plan]
            if fallback is not None:  # these two carry the guarantee
                contenders += [outlook.completed(kept), outlook.completed([])]
            if len(planner.horizon) < outlook.lengths[0]:  # the search saw only the start of a long hold
                contenders.append([situation.scorer().greedy(situation.task.count, situation.x), *plan[1:]])
            plan = min(contenders, key=outlook.cost) if len(contenders) > 1 else plan
        situation.memory["plan"] = outlook.first_segment, plan
        return plan[0]

    def gains(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        outlook = self._outlook(situation)
        plan = outlook.completed([actuators, *outlook.kept_plan()[1:]])
        count = min(situation.task.gain_period, outlook.lengths[0])
        if outlook.exact:
            return outlook.recursion(plan).gains[:count]
        horizon = outlook.planner().horizon
        count = min(count, max(1, len(horizon) // 2))  # the later gains would be short-sighted
        return least_squares_gains(horizon, outlook.columns(plan)[: len(horizon)], count)

    def input_weights(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        outlook = self._outlook(situation)
        gains, hessians, *_ = outlook.recursion(outlook.completed([actuators, *outlook.kept_plan()[1:]]))
        return [gain.T @ hessian @ gain for gain, hessian in zip(gains[1:], hessians[1:], strict=True)]

    def _outlook(self, situation: Situation) -> Outlook:
        columns = situation.task.count * situation.spec.actuators.widths.max()
        return Outlook(situation, self.horizon or int(np.clip(120 // columns, 4, 8)), self.samples)


def _effort(situation: Situation) -> float:
    """The present state's share of the run so far: search time goes where the cost arises."""
    size = float(situation.x @ situation.x)
    total = situation.memory["squares"] = situation.memory.get("squares", 0.0) + size
    return size / total if total else 0.0
