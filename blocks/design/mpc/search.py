"""The search for the horizon's sets, within the rules and at the prices of the actuators.

    search           judges a schedule by                  when
    exchanges        the condensed cost, in input limits   always, first
    beam search      the same                              a rule on sets depends on the past
    local search     the exact soft-constrained QP         a state limit is met, or an active input cannot be 0
    local search     a Riccati solution over the hold      the first set is held beyond the horizon, without limits

Inputs that cannot be 0 act by their timing alone. So under a dwell time, the exchanges give each set a whole dwell
time, and the local search then places the switches move by move.

All of them are local, and may miss the best schedule. They start from the last plan, which makes this suboptimal MPC:
P. Scokaert, D. Mayne and J. Rawlings, IEEE TAC 44(3), 1999. numerics/mpc has the algorithms.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ...numerics.mpc.rules import MinimumDwell, ScheduleRules, StepwiseConstraint
from ...numerics.mpc.schedule_search import ScheduleSearch
from ...problems.devices import Set
from ..caches import Cache
from .constraints import forces_inputs, state_limits
from .dwell import best_to_hold
from .horizon import Horizon, Segments, cost_to_go, over_dwell_times, segments_of
from .input_scaling import input_scaling, lets_modes_grow
from .inputs import optimal_path
from .linearisation import Linearisation, Predictor, last_inputs
from .move_blocking import condensed_cost
from .problem import ControlProblem
from .schedule import FOREVER, Schedule, sets_on
from .terminal_cost import terminal_cost
from .under_rules.rationing import at_bid_prices
from .under_rules.starts import allowed_starts

# In the exchange search, an excess over a state limit costs no more than an equal error. A high penalty weight would
# pin the state to its limit, and hide the schedules that keep clear of it.
_LOW_PENALTY_WEIGHT = 1.0

_SEARCHES: Cache[ScheduleSearch] = Cache(4)
_PLAIN_RULES: Cache[ScheduleRules] = Cache(4)


def search_effort(problem: ControlProblem) -> float:
    """The present state's share of the run's cost-to-go so far, so that time goes where the cost arises."""
    size = max(cost_to_go(problem), 0.0)
    problem.memory.summed_cost_to_go += size
    return size / (problem.memory.summed_cost_to_go or 1.0)


def best_schedule(
    problem: ControlProblem,
    horizon: Horizon,
    warm_start: Schedule,
    effort: float,
    fallback: Set | None = None,
    then: Set | None = None,
) -> Schedule:
    """The best schedule found that is followed by the set `then`, or by the relaxed future.

    `effort`, from 0 to 1, buys restarts. The `fallback` is one more set to start from.
    """
    best = _searched(problem, horizon, warm_start, effort, fallback, then, 1.0)
    if (factor := input_scaling(problem)) > 1:
        path = optimal_path(problem, best, horizon)
        if lets_modes_grow(problem, path.states):  # which the inputs can barely hold
            return _searched(problem, horizon, warm_start, effort, fallback, then, factor)
    return best


def _searched(
    problem: ControlProblem,
    horizon: Horizon,
    warm_start: Schedule,
    effort: float,
    fallback: Set | None,
    then: Set | None,
    scaling: float,
) -> Schedule:
    choice = problem.choice
    held = choice.nearest(fallback or () if choice.previous is None else choice.kept)
    timed = choice.rules.dwell >= horizon.hold > horizon.move and forces_inputs(problem)
    if timed:
        horizon = over_dwell_times(horizon, choice.rules.dwell)
    segments = segments_of(problem, horizon, held)
    warm = []
    for chosen in sets_on(warm_start, segments.starts):
        if chosen is None or len(chosen) < choice.rules.least:
            # The set was planned while more devices were out of order.
            break
        warm.append(chosen)
    search, path = _search_over(problem, segments, horizon.samples, then, scaling)
    count = len(segments.starts)
    going_on = warm + (warm[-1:] or [held]) * (count - len(warm))
    among = _Shortlist(problem, search, segments, [held, *warm])
    sets, starts = among.by_exchanges(warm, held, effort), [going_on, [held] * count]
    if choice.rules.look_back:
        if not (starts := allowed_starts(problem, search, segments, [sets, going_on])):
            return [(choice.nearest(sets[0]), problem.tick + 1), (then, FOREVER)]  # a rule will have to yield
        among = _Shortlist(problem, search, segments, chain(*starts))
        sets = among.by_beam(starts, effort)
    if path is not None and not timed and (problem.spec.state_limits is not None or forces_inputs(problem)):
        sets = among.by_exact_qp([sets, *starts], path)
    if min(segments.ends[0] - problem.tick, problem.ticks_left) > segments.lengths[0] and path is None:
        firsts = [held, sets[0], *([] if fallback is None else [choice.nearest(fallback)])]
        sets = [best_to_hold(problem, firsts, segments.ends[0], then)]
    schedule = [*zip(sets, segments.ends, strict=True), (then, FOREVER)]
    return _retimed(problem, horizon, held, schedule, warm_start, scaling) if timed else schedule


class _Shortlist:
    """The searches, among the devices of some sets and, on a large network, only the most promising others."""

    def __init__(
        self, problem: ControlProblem, search: ScheduleSearch, segments: Segments, sets: Iterable[Set]
    ) -> None:
        choice, self._problem, self._moves = problem.choice, problem, segments.moves
        needed = [*{*choice.kept, *choice.locked, *choice.rules.required}.union(*sets)]
        self._search, self._devices = search.shortlisted(problem.x, choice.available, needed)
        self._rules = _rules(problem, segments, self._devices)

    def by_exchanges(self, warm: Sequence[Set], held: Set, effort: float) -> Sequence[Set]:
        """They know nothing of the rules that only the beam search can follow."""
        problem, rules, (held, *warm) = self._problem, self._rules, self._places([held, *warm])
        if rules.constraints:
            known = tuple(each for each in rules.constraints if not isinstance(each, StepwiseConstraint))
            rules = replace(rules, constraints=known)
        # The beam search does better with that time than restarts.
        effort *= not problem.choice.rules.look_back
        return self._sets(self._search.by_exchanges(problem.x, warm, held, rules, effort, problem.tick))

    def by_beam(self, starts: Sequence[Sequence[Set]], effort: float) -> Sequence[Set]:
        places = list(map(self._places, starts))
        return self._sets(self._search.by_beam(self._problem.x, places, self._rules, effort))

    def by_exact_qp(self, starts: Sequence[Sequence[Set]], path: Linearisation) -> Sequence[Set]:
        places, limits = list(map(self._places, starts)), partial(state_limits, self._problem, self._moves)
        return self._sets(self._search.by_exact_qp(self._problem.x, places, self._rules, path.cost, limits))

    def _places(self, sets: Sequence[Set]) -> Sequence[Set]:
        devices = self._devices
        return sets if devices is None else [tuple(devices.searchsorted(each).tolist()) for each in sets]

    def _sets(self, places: Sequence[Set]) -> Sequence[Set]:
        devices = self._devices
        return places if devices is None else [tuple(devices[list(each)].tolist()) for each in places]


def _retimed(
    problem: ControlProblem,
    horizon: Horizon,
    held: Set,
    coarse: Schedule,
    warm_start: Schedule,
    scaling: float,
) -> Schedule:
    """The local search with a set for each move, from the `coarse` schedule begun now or later, and from the last."""
    choice, then = problem.choice, coarse[-1][0]
    segments = segments_of(problem, horizon._replace(hold=horizon.move), held)
    search, path = _search_over(problem, segments, horizon.samples, then, scaling)
    assert path is not None

    def completed(sets: list[Set | None]) -> list[Set]:
        """The last real set goes on."""
        real = [each for each in sets if each is not None] or [held]
        return (real + real[-1:] * len(sets))[: len(segments.starts)]

    now = sets_on(coarse, segments.starts)
    starts = [completed(sets_on(warm_start, segments.starts)), completed([None] * len(now))]
    starts = [completed([held] * wait + now) for wait in range(-(-horizon.hold // horizon.move))] + starts
    rules = _rules(problem, segments, None)
    rules = replace(rules, constraints=(*rules.constraints, MinimumDwell(choice.rules.dwell)))
    sets = search.by_exact_qp(
        problem.x, starts, rules, path.cost, partial(state_limits, problem, segments.moves)
    )
    return [*zip(sets, segments.ends, strict=True), (then, FOREVER)] if choice.allows(sets[0]) else coarse


def _search_over(
    problem: ControlProblem, segments: Segments, samples: int, then: Set | None, scaling: float
) -> tuple[ScheduleSearch, Linearisation | None]:
    """Under limits or nonlinear dynamics, the search is along the last plan's path, which comes with it."""
    rules, moves, end = problem.choice.rules, segments.moves, problem.tick + sum(segments.lengths)
    terminal = terminal_cost(problem, [(then, FOREVER)], end, input_scaling=scaling)
    path, cost = None, None
    if problem.is_constrained:
        predictor = Predictor(problem, moves, terminal.cost, samples)
        path = predictor.along(last_inputs(problem, moves))
        cost = predictor.penalised(path, _LOW_PENALTY_WEIGHT, with_hard=False)

    def make() -> ScheduleSearch:
        own = cost or (path.cost if path else condensed_cost(problem, moves, terminal.cost, samples))
        return ScheduleSearch(own, segments.counts, rules.devices.padded_channels, rules.least, rules.most)

    if cost or problem.dynamics or samples:  # it holds for this tick alone
        search = make()
    else:
        stages = tuple(map(problem.stage_key, problem.distinct_ticks(range(problem.tick, end))))
        search = problem.caches.get(
            _SEARCHES, (*segments.counts, *moves, rules.least, terminal.key, stages), make
        )
    return search.within(path.limits) if path and path.limits else search, path


def _rules(problem: ControlProblem, segments: Segments, shortlist: np.ndarray | None) -> ScheduleRules:
    """Plain rules are the same on every tick."""
    choice = at_bid_prices(problem, sum(segments.lengths))
    make = partial(choice.schedule_rules, segments.starts, segments.lengths, shortlist)
    if not choice.rules.plain or choice.locked:
        return make()
    return problem.caches.get(_PLAIN_RULES, (len(segments.starts), shortlist is None or len(shortlist)), make)
