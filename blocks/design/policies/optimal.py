"""Policy `optimal`."""

from __future__ import annotations

from collections.abc import Sequence

from graphs.checks import finite_number, whole_number
from graphs.errors import InputError

from ...models import Model
from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ..caches import Cache
from ..policy import Policy
from ..programmes.value_function import (
    PIECE_LIMIT,
    PieceBudget,
    ValueFunction,
    refuse_constant_terms,
    refuse_past_inputs,
)
from ..rescaling import own_units
from ..situation import Situation, Task

_TO_THE_END: Cache[ValueFunction] = Cache(2, foresees=True)
_WINDOWS: Cache[ValueFunction] = Cache(8)


class Optimal(Policy):
    r"""The dynamic programme over schedules and inputs: on each tick, the first step of the best schedule.

    Where the future is not known, the plan is for the present model, held, and is made again when that changes. It
    plans with the sets held for the architecture period. It needs state feedback and exactly K free actuators, and
    refuses a reference or a load. A programme that is too large raises `TooLargeError`, before tick 0 unless a later
    model or horizon is the cause.

    Parameters
    ----------
    horizon : int, optional
        Each plan covers only so many ticks and ends with the weight Q, which is no longer optimal but suits long or
        open-ended runs. It must be at least the gain period. By default a plan reaches the run's end.
    tolerance, limit : float, int
        As for `solve_optimal`.

    Notes
    -----
    Each schedule :math:`\sigma` of the ticks ahead has a cost from the Riccati recursion of `solve_optimal`. The policy
    applies the first set and the first gain of

    .. math:: \sigma^* = \operatorname{arg}\min_\sigma (x^T P_t^\sigma x + q_t^\sigma)

    Examples
    --------
    >>> from netloop import Optimal, Problem, simulate, solve_optimal
    >>> problem = Problem([[1.2, 0.3], [0, 1.1]], x0=[1, 5])
    >>> run = simulate(problem, Optimal(), actuators=1, steps=4)
    >>> bool(abs(run.cost - solve_optimal(problem, actuators=1, steps=4).value([1, 5])) < 1e-9)
    True
    """

    name = "optimal"
    _reads_all_states = True
    offline = True

    def __init__(
        self, *, horizon: int | None = None, tolerance: float = 0.0, limit: int = PIECE_LIMIT
    ) -> None:
        self.horizon = None if horizon is None else whole_number("horizon", horizon, 1)
        self.tolerance = finite_number("tolerance", tolerance, 0)
        self.limit = whole_number("limit", limit, 1)

    def check(self, task: Task) -> None:
        if task.sensors is not None:
            raise InputError(
                "Policy 'optimal' has no output-feedback form: its value function is piecewise quadratic only "
                "when the state is known. Use the policy 'lookahead' or 'swap'."
            )
        if task.actuator_link is not None and task.actuator_link.has_gaps:
            raise InputError(
                "Policy 'optimal' is solved for commands that arrive, and actuator_channel loses some. "
                "Use the policy 'lookahead'."
            )
        refuse_constant_terms(task.spec, "Policy 'optimal'")
        refuse_past_inputs(task.added.actuation if task.added else None, "Policy 'optimal'")
        if not task.actuators.plain:
            raise InputError(
                "Policy 'optimal' is solved for exactly K free actuators, without prices, dwell times, "
                "outages or rules on sets. Use the policy 'lookahead', which honours Limits."
            )
        if self.horizon is not None and self.horizon < task.gain_period:
            raise InputError(
                f"Policy 'optimal' plans {self.horizon} ticks, but its gains must last {task.gain_period}. "
                "Give a horizon of at least gain_period."
            )
        ticks = self._window(task, 0)
        budget = PieceBudget(task, len(ticks), self.limit)
        super().check(task)
        if task.future is not None and not budget.fits_unpruned():
            # Only solving shows how much can be pruned.
            A, B = task.future
            ValueFunction(task, lambda tick: Model(A.at(tick), B.at(tick)), ticks, self.tolerance, self.limit)

    def choose(self, situation: Situation) -> Set:
        situation = own_units(situation)
        return tuple(self._solved(situation).actuators(situation.x, situation.tick).tolist())

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        solved = self._solved(situation)
        return [
            *map(Law, solved._planned_gains(situation.x, situation.tick, actuators, situation.design_span))
        ]

    def _window(self, task: Task, tick: int) -> range:
        ends = [end for end in (task.spec.steps, self.horizon and tick + self.horizon) if end is not None]
        if not ends:
            raise InputError(
                "Policy 'optimal' needs an end to plan for. Give steps, or use Optimal(horizon=H)."
            )
        if min(ends) <= tick:
            raise InputError(
                f"Policy 'optimal' planned {min(ends)} steps, but this is tick {tick}. Give more steps."
            )
        return range(tick, min(ends))

    def _solved(self, situation: Situation) -> ValueFunction:
        task, ticks = situation.task, self._window(situation.task, situation.tick)

        def is_held(tick: int) -> bool:
            return situation.next_due(task.architecture_period, tick) != tick

        def solve() -> ValueFunction:
            # Where every schedule fits, pruning takes longer than it saves.
            fits = PieceBudget(task, len(self._window(task, 0)), self.limit).fits_unpruned()
            return ValueFunction(
                task, situation.model_at, ticks, self.tolerance, self.limit, prune=not fits, is_held=is_held
            )

        if ticks.stop == task.spec.steps:  # a table serves every later tick too
            return situation._caches.get(_TO_THE_END, None if task.future else situation.model.key, solve)
        # A window with the same matrices, at the same phase of the period, has the same table.
        key = (
            tuple(map(is_held, ticks)),
            *map(situation.key, ticks),
            task.spec.Q.key(ticks.stop),
        )
        return situation._caches.get(_WINDOWS, key, solve)._starting_at(ticks.start)
