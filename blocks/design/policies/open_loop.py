"""Policy `open-loop`."""

from __future__ import annotations

from graphs.errors import InputError, TooLargeError

from ...problems.devices import Set
from ..choice import Choice
from ..mpc.problem import problem_of
from ..open_loop.expected_schedule import expected_schedule
from ..open_loop.timetable import Timetable, in_turn, turn_length
from ..placement.best_set import best_fixed_set
from ..rescaling import own_units
from ..situation import Situation, Task
from ..whole_run import MOST_ENTRIES


class OpenLoop(Timetable):
    r"""A schedule chosen before the run for the expected cost, with the gain that is optimal for it.

    The inputs answer to the state, but the sets do not: what `lookahead` gains on this policy is the worth
    of feedback in the architecture. The search starts from the best fixed set and from a round robin.
    It needs the dense solver and a run with an end.

    Notes
    -----
    With X the second moment of the first state, coordinate descent over the sets :math:`S_t` lowers

    .. math:: J = \operatorname{tr} P_0 X + \sum_{t=0}^{T-1} \operatorname{tr} P_{t+1} W

    plus any prices. With :math:`B_t` and :math:`R_t` the parts of B and R for :math:`S_t`, and from the terminal
    weight :math:`P_T`,

    .. math:: u_t = -K_t x_t, \quad K_t = (R_t + B_t^T P_{t+1} B_t)^{-1} B_t^T P_{t+1} A

    .. math:: P_t = Q + A^T P_{t+1} (A - B_t K_t)

    Examples
    --------
    >>> from netloop import OpenLoop, Problem, simulate
    >>> problem = Problem([[1.2, 0], [0, 1.2]], X0=1.0, W=0.01)
    >>> runs = [simulate(problem, OpenLoop(), actuators=1, steps=6, seed=seed) for seed in (0, 1)]
    >>> all(runs[0].active_actuators(tick) == runs[1].active_actuators(tick) for tick in range(6))
    True
    """

    name = "open-loop"
    most_states = 1500
    _needs_dense_solver = True

    def check(self, task: Task) -> None:
        super().check(task)
        if task.estimates_only:
            return
        if task.spec.steps is None:
            raise InputError("Policy 'open-loop' schedules a whole run, so it needs an end. Give steps.")
        if task.spec.steps * task.spec.n**2 > MOST_ENTRIES:
            raise TooLargeError(
                f"Policy 'open-loop' keeps a covariance for each tick, and is limited to steps x states^2 = "
                f"{MOST_ENTRIES:.0e}. Run fewer steps, or use the policy 'round-robin'."
            )

    def wanted(self, situation: Situation, choice: Choice, turn: int) -> Set:
        if situation._memory.turns is None:
            if situation.task.future is None:
                situation.ctx.note("the schedule was chosen on the estimator's prior, before any data")
            situation = own_units(situation)
            length = turn_length(situation)
            turns = range(-(-problem_of(situation).ticks_left // length))
            starts = [[best_fixed_set(situation)] * len(turns), [in_turn(choice, each) for each in turns]]
            situation._memory.turns = [()] * turn + expected_schedule(situation, length, starts)
        schedule = situation._memory.turns
        return choice.nearest(schedule[min(turn, len(schedule) - 1)])
