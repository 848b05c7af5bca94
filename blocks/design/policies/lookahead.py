"""Policy `lookahead`."""

from __future__ import annotations

from collections.abc import Sequence

from graphs.checks import whole_number

from ...numerics.scheduling.stage import Law
from ...problems.devices import Set
from ..planning.base import PlanningPolicy
from ..planning.replanning import laws_of_plan, planned_set, usual_horizon
from ..rescaling import own_units
from ..situation import Situation, Task


class Lookahead(PlanningPolicy):
    """Plans which actuators act on each of the next ticks, applies the first step, and plans again.

    The plan is found by sparse least squares, warm-started from the last one, and ends in a terminal cost
    that stands for the rest of the run. On a constant, known model and under the dense solver, the noise-free
    cost cannot exceed that of a good fixed set. A large sparse network needs no dense n x n matrix.

    The plan keeps to input and rate limits, avoids state and output limits, tracks a reference under a load, and
    follows nonlinear dynamics along its own path. On a dense, linear model its inputs are planned for as far ahead as
    the limits matter. The guarantee does not cover those limits and dynamics, nor inputs that hold their value.

    `horizon` is the number of moves to plan: by default 8, and down to 4 if over 15 columns are active or
    the state is clipped. A move is one tick, or several on a finely sampled plant.
    With `samples`, the cost is averaged over so many models, drawn from an estimator's uncertainty.
    By default the estimate is taken for the truth.
    """

    name = "lookahead"

    def __init__(self, horizon: int | None = None, *, samples: int = 0) -> None:
        self.samples = whole_number("samples", samples)
        self.horizon = None if horizon is None else whole_number("horizon", horizon, 1)

    def choose(self, situation: Situation) -> Set:
        return planned_set(own_units(situation), self.horizon, self.samples)

    def _horizon_in_words(self, task: Task) -> str:
        return f"{self.horizon or usual_horizon(task, task.dynamics)} moves, then a terminal cost"

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        return laws_of_plan(situation, actuators, self.horizon, self.samples)
