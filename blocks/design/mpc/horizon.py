"""How far a plan looks, and how that span is split into segments with one set, and moves with one input.

A plan takes the noise to be zero (certainty equivalence), and so hands its later ticks' actuators to what is left
of the present state. Under steady noise, new disturbances will claim those actuators, and the plan puts off work that
is then never done. The relaxed future shares the actuators out, and is the better guess for those ticks. So the
horizon ends before the noise of its h ticks outweighs the present state:

    h tr(PW) <= e'Pe / 2

On certainty equivalence, see D. Bertsekas, Dynamic Programming and Optimal Control, volume 1, 2017, chapter 6.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphs.memory import require_memory

from ...arrays import inner_product
from ...models import Dynamics
from ...problems.devices import Set
from ...problems.limits import Rules
from ..caches import Cache
from .constraints import changes_of_limits
from .dwell import end_of_hold, expected_hold
from .move_blocking import move_length, ticks_within_growth
from .problem import ControlProblem
from .schedule import FOREVER, LONGEST_PLAN, RELAXED, Schedule, phases
from .terminal_cost import terminal_cost

USUAL_MOVES = 8
_MOST_INPUTS = 120  # of the active actuators over the horizon, as the search's time grows with their cube
_NOISE_SHARE = 0.5  # of the present state's cost-to-go, that the noise may add over the horizon
_NEGLIGIBLE = 0.01  # of the noise's cost in a move, for the devices' prices
_LONGEST_SPANNING = 128  # ticks in a move that spans a hold, which may have no end
_STAY, _LONGEST_ROUTE = 3, 32  # segments of a route at its far end, and the most ticks in one
_DWELL_TIMES = 3  # that a plan for such cycles covers

_NOISE_COSTS: Cache[float] = Cache(2)
_STATE_COSTS: Cache[float] = Cache(2)


class Horizon(NamedTuple):
    """A plan covers `moves` of `move` ticks each, in segments of at least `hold` ticks with one set each.

    Its cost is the mean over `samples` draws of the model, or else that of the model itself.
    """

    moves: int
    move: int
    hold: int
    samples: int


USUAL = Horizon(USUAL_MOVES, move=1, hold=1, samples=0)  # for the inputs of a policy that does not search


def horizon_for(problem: ControlProblem, moves: int | None, samples: int) -> Horizon:
    """With the user's number of `moves`, if there is one."""
    rules = problem.choice.rules
    move = 1 if rules.look_back else move_length(problem)  # those rules count single ticks
    hold, usual = max(move, expected_hold(problem)), usual_moves(rules, problem.dynamics)
    if rules.travel is not None:  # a unit must see what it would gain at the far end of the network
        step = problem.next_choice(problem.tick + hold) - problem.tick
        usual = max(
            usual, min(step * (rules.travel.farthest() + _STAY), _LONGEST_ROUTE, _MOST_INPUTS // rules.most)
        )
    return Horizon(moves or usual, move, hold, samples * (problem.model.uncertainty is not None))


def usual_moves(rules: Rules, dynamics: Dynamics | None) -> int:
    """Fewer where many inputs are active, or where the plant clips its state, so that a tangent is soon wrong."""
    if dynamics is not None and dynamics.state_limits is not None:
        return USUAL_MOVES // 2
    columns = rules.most * rules.devices.padded_channels.shape[1]
    return min(max(_MOST_INPUTS // columns, USUAL_MOVES // 2), USUAL_MOVES)


def over_dwell_times(horizon: Horizon, dwell: int) -> Horizon:
    """For devices that go on and off in cycles. A plan that saw just one run of each would start it too early."""
    move = max(horizon.move, -(-dwell // USUAL_MOVES))
    return horizon._replace(moves=max(horizon.moves, _DWELL_TIMES * -(-dwell // move)), move=move)


def within_noise(problem: ControlProblem, horizon: Horizon) -> Horizon:
    """The horizon, halved until the present state outweighs its noise.

    It stays whole where the relaxed future is blind to what matters: to limits on states, to inputs that push only
    one way, to rules and prices on the sets, or to nonlinear dynamics. So it does on a model that is learnt from
    nothing, as W does not tell how wrong its predictions are.
    """
    rules, spec = problem.choice.rules, problem.spec
    if not (spec.state_limits is problem.dynamics is problem.added is None):
        return horizon
    uncertainty = problem.model.uncertainty  # a user's estimator may give any object
    if uncertainty is not None and not getattr(uncertainty, "_within_noise", False):
        return horizon
    if horizon.hold > horizon.move or rules.restricts_changes or rules.travel or _pushes_one_way(problem):
        return horizon
    key, cost, _ = terminal_cost(problem, RELAXED, problem.tick, linear=True)
    noise = horizon.move * problem.caches.get(_NOISE_COSTS, key, lambda: inner_product(cost.P, spec.W))
    prices = (
        rules.most * (2 * rules.switching.max() + horizon.move * rules.running.max()) if rules.priced else 0.0
    )
    if not prices < _NEGLIGIBLE * noise:
        return horizon
    moves, allowed = horizon.moves, _NOISE_SHARE * cost_to_go(problem, linear=True)
    while moves > 1 and moves * noise > allowed:
        moves //= 2
    return Horizon(moves, *horizon[1:])


def _pushes_one_way(problem: ControlProblem) -> bool:
    """Whether some input can only be positive, or only negative."""
    if problem.spec.input_limits is None:
        return False
    low, high = problem.input_box(problem.tick)
    return bool(np.any((low >= 0) | (high <= 0)))


def cost_to_go(problem: ControlProblem, linear: bool = False) -> float:
    """Of the present state in the relaxed future. `linear` leaves the reference and the load out."""

    def compute() -> float:
        return terminal_cost(problem, RELAXED, problem.tick, linear=linear).cost.at(problem.x)

    return problem.caches.get(_STATE_COSTS, (problem, linear and problem.is_affine), compute)


class Segments(NamedTuple):
    """The ticks on which the segments of a search start and end, and the `lengths` of those that it covers.

    Of a long last segment it covers only the start. A segment has `counts` moves, and `moves` has the ticks of each.
    """

    starts: list[int]
    ends: list[int]
    lengths: list[int]
    counts: list[int]
    moves: list[int]


def segments_of(problem: ControlProblem, horizon: Horizon, held: Set) -> Segments:
    """The first segment lasts for as long as the rules keep the set `held`, if they do."""
    tick, left, move = problem.tick, problem.ticks_left, horizon.move
    if problem.is_constrained and horizon.hold > LONGEST_PLAN * move:
        # Only the search's own moves know the limits, so they span the hold.
        move = min(-(-horizon.hold // horizon.moves), max(move, _LONGEST_SPANNING))
    inputs = min(horizon.moves, left // move) * problem.choice.rules.most  # the order of the plan's Hessian
    require_memory(f"A horizon of {horizon.moves:,} moves", 8 * inputs**2, "Shorten it.")
    # A rule may end a set before a choice is due.
    longest = int(min(problem.choice.rules.longest_run, FOREVER))
    ends = [min(end_of_hold(problem, held, horizon.hold), tick + longest)]
    while ends[-1] - tick < min(horizon.moves * move, left):
        ends.append(min(problem.next_choice(ends[-1] + horizon.hold), ends[-1] + longest))
    covered = min(ends[-1] - tick, left)
    if covered > move * max(horizon.moves, LONGEST_PLAN if problem.dense else 0):
        covered = horizon.moves * move
    stop = tick + ticks_within_growth(problem, covered)
    segments = Segments([], [], [], [], [])
    for start, end in zip([tick, *ends], ends, strict=False):
        if start < stop:
            length = min(end, stop) - start
            count = max(length // move, 1)
            for values, value in zip(segments, (start, end, length, count), strict=False):
                values.append(value)
            segments.moves.extend(
                [length // count + 1] * (length % count) + [length // count] * (count - length % count)
            )
    return segments


def input_moves(problem: ControlProblem, schedule: Schedule, horizon: int) -> list[int]:
    """The moves over which the inputs are planned, each within one set.

    They are single ticks for as long as the design must serve, and then the plant's own moves.
    """
    tick, move = problem.tick, move_length(problem)
    ends = [stop - tick for chosen, _, stop in phases(problem, schedule, tick) if chosen is not None]
    span = ends[-1] if ends[-1] <= max(LONGEST_PLAN, horizon) * move else horizon * move
    serve = min(problem.ticks_to_serve, LONGEST_PLAN, ends[-1])
    span = ticks_within_growth(problem, max(span, serve))
    cuts = {*range(serve + 1), *ends, *range(-tick % move, span, move), span}
    # A longer move knows a limit only at one end, and would let an input take its time to go idle.
    if move > 1:
        cuts.update(each - step for each in changes_of_limits(problem, span) for step in (0, 1))
        cuts.update(each + 1 for each in ends if problem.has_hard_states)
    return np.diff(sorted(each for each in cuts if each <= span)).tolist()
