"""Policy `lookahead`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from graphs.checks import whole_number
from graphs.memory import storable_count

from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ..mpc.controller import Settings, planned_laws, planned_set
from ..mpc.horizon import usual_moves
from ..mpc.problem import problem_of
from ..placement.fallback import find_fallback
from ..planning_policy import PlanningPolicy
from ..rescaling import own_units
from ..situation import Situation, Task


class Lookahead(PlanningPolicy):
    r"""Mixed-integer model predictive control: plans the sets and inputs of the next ticks, and applies the first.

    The sets are found by a local search that starts from the last plan. The plan ends in a terminal cost
    that stands for the rest of the run. On a constant, known model and under the dense solver, the noise-free
    cost cannot exceed that of a good fixed set. A large sparse network needs no dense n x n matrix.

    The plan keeps to input and rate limits, avoids state and output limits, tracks a reference under a load, and
    follows nonlinear dynamics along its own path. On a dense, linear model its inputs are planned for as far ahead as
    the limits matter. The guarantee does not cover those limits and dynamics, nor inputs that hold their value.

    Parameters
    ----------
    horizon : int, optional
        The number of moves to plan: by default 8, and down to 4 if over 15 columns are active or the state is
        clipped. By default it is also shortened while the noise over it would outweigh the present state.
        A move is one tick, or several on a finely sampled plant.
    samples : int, default 0
        The cost is averaged over so many models, drawn from an estimator's uncertainty. With 0, the estimate is taken
        for the truth.

    Notes
    -----
    With moves of one tick, a local search over the sets :math:`S_0, \dots, S_{H-1}` lowers

    .. math:: J = \min_u \sum_{k=0}^{H-1} (x_k^T Q x_k + u_k^T R u_k) + x_H^T P x_H

    plus any prices. Here :math:`x_{k+1} = A x_k + B u_k` from the present state, and :math:`u_k` is zero
    outside :math:`S_k`. The terminal cost is that of a relaxed future, in which each of M actuators is on for the
    share z = K / M of the time. So P comes from this recursion, over the ticks that are left:

    .. math:: P \leftarrow Q + A^T P A - A^T P B (R / z + B^T P B)^{-1} B^T P A

    The first set is applied, with the gain that is optimal for the whole schedule. See docs/method/planning.md.

    Examples
    --------
    >>> from netloop import Lookahead, Problem, simulate
    >>> problem = Problem([[1.2, 0], [0, 1.2]], x0=[1, 5])  # no fixed actuator can hold both states
    >>> run = simulate(problem, Lookahead(horizon=4), actuators=1, steps=20)
    >>> run.active_actuators(0), bool(abs(run.x[-1]).max() < 0.01)
    ([1], True)
    """

    name = "lookahead"

    def __init__(self, horizon: int | None = None, *, samples: int = 0) -> None:
        self.samples = storable_count("samples", samples, 0, 200)
        self.horizon = None if horizon is None else whole_number("horizon", horizon, 1)

    def choose(self, situation: Situation) -> Set:
        situation = own_units(situation)
        return planned_set(problem_of(situation), self._settings(situation))

    def _horizon_in_words(self, task: Task) -> str:
        return f"{self.horizon or usual_moves(task.actuators, task.dynamics)} moves, then a terminal cost"

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        return planned_laws(problem_of(situation), self._settings(situation), actuators)

    def _settings(self, situation: Situation) -> Settings:
        return Settings(self.horizon, self.samples, partial(find_fallback, situation))
