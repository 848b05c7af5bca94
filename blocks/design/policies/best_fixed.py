"""Policy `best-fixed`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...numerics.mpc.stage import Law
from ...problems.devices import Set
from ..caches import Cache
from ..mpc.constraints import may_rest
from ..mpc.controller import Settings, planned_laws, planned_set
from ..mpc.horizon import USUAL_MOVES
from ..mpc.inputs import optimal_laws
from ..mpc.problem import ControlProblem, problem_of
from ..mpc.schedule import FOREVER
from ..placement.best_pair import APPROXIMATE, is_approximate, ranked_pairs
from ..placement.held_cost import Pair, follows_the_run
from ..policy import Policy, first_sensors_held
from ..rescaling import own_units
from ..situation import Situation
from ..whole_run import whole_run_laws

_ON_ITS_SITES: Cache[Situation] = Cache(1)
# Devices that cannot be active at 0 have input limits, so the planner never asks for a fallback.
_AS_LOOKAHEAD = Settings(None, 0, lambda first_guess: first_guess())


class BestFixed(Policy):
    r"""One set for the whole run, chosen before it for the expected cost: the fair baseline.

    It searches all sets if they are few, and otherwise greedily and then by exchanges. On a constant model
    it has the LQR gain, and on a changing one the gain that is optimal for the whole run: it sees a known
    model's future, but never the state, nor outages.
    Under input or state limits, or nonlinear dynamics, it plans its inputs as `lookahead` does. Under
    input limits or nonlinear dynamics, its set is the best in simulations with clipped inputs. Under rate, state or
    output limits the best few are ranked again, with what keeping to those costs. Devices that cannot be active at 0,
    in a set that need not be full, are fixed sites: `lookahead` switches them on and off.
    Under output feedback, actuators and sensors are searched together.

    Under the sparse solver it is an approximation, and the run has a note: devices are added one by one from simulated
    runs, and the gain is that of a plan over a few ticks. Under state feedback, a dense, changing or nonlinear
    model has the full search up to 1,000 states, unless that solver is asked for.

    Notes
    -----
    On a known, linear model under state feedback, it seeks the set with the least expected cost over T steps,

    .. math:: J(S) = \operatorname{tr} P_0 X + \sum_{t=0}^{T-1} \operatorname{tr} P_{t+1} W

    plus any prices. X is the second moment of the first state, and :math:`P_t` comes from the Riccati recursion with
    the set held. On a constant model the search takes the :math:`P_S` of `Fixed` for every :math:`P_t`, and the best
    few sets are then ranked by their exact expected cost. See docs/method/planning.md.

    Examples
    --------
    >>> from netloop import BestFixed, Problem, simulate
    >>> problem = Problem([[0.5, 0.1], [0.1, 1.2]], X0=1.0, W=0.01)
    >>> simulate(problem, BestFixed(), actuators=1, steps=10).active_actuators(0)
    [1]
    """

    name = "best-fixed"
    offline = True
    most_states = None

    def choose(self, situation: Situation) -> Set:
        if situation._memory.actuators is None:
            if situation.task.future is None:
                situation.ctx.note("the set was chosen on the estimator's prior, before any data")
            if is_approximate(situation):
                situation.ctx.note(APPROXIMATE)
            situation._memory.actuators = _best_pair(situation)[0]
        if may_rest(problem_of(own_units(situation))):
            return planned_set(_on_its_sites(own_units(situation)), _AS_LOOKAHEAD)
        return situation.actuators.nearest(situation._memory.actuators)

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        if may_rest(problem_of(situation)):
            return planned_laws(_on_its_sites(situation), _AS_LOOKAHEAD, actuators)
        if problem_of(situation).is_constrained:
            return optimal_laws(problem_of(situation), [(actuators, FOREVER)])
        if is_approximate(situation):
            # A block-diagonal terminal cost misses what crosses between the blocks, so the first ticks are spelt out.
            return optimal_laws(
                problem_of(situation), [(actuators, situation.tick + USUAL_MOVES), (actuators, FOREVER)]
            )
        planned = whole_run_laws(situation, actuators) if follows_the_run(situation) else None
        return planned or super()._laws(situation, actuators)

    def first_sensors(self, situation: Situation) -> Set:
        return situation.sensor_choice.nearest(_best_pair(situation)[1] or ())

    def choose_sensors(self, situation: Situation, actuators: Set) -> Set:
        return first_sensors_held(situation)


def _on_its_sites(situation: Situation) -> ControlProblem:
    """The problem as if there were no other candidates."""

    def restricted() -> Situation:
        choice = situation.actuators
        return replace(situation, actuators=choice.among(choice.nearest(situation._memory.actuators or ())))

    return problem_of(situation._caches.for_object(_ON_ITS_SITES, situation, restricted))


def _best_pair(situation: Situation) -> Pair:
    """The sensor selector asks before tick 0, and the designer on it."""
    situation = own_units(situation)
    key = situation.tick, situation.model.key, situation.load is None or situation.load.tobytes()
    return situation.task._placement_cache.get(key, lambda: ranked_pairs(situation)[0])
