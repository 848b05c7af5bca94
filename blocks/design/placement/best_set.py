"""The actuators with the least expected cost under state feedback, if held for a whole run."""

from __future__ import annotations

import numpy as np

from ...arrays import dense
from ...numerics.linalg.ties import rounded
from ...problems.devices import Set
from ..lossy.pricing import priced
from ..mpc.problem import problem_of
from ..situation import Situation
from ..whole_run import MOST_ENTRIES, first_moments
from .held_cost import OPEN_ENDED_STEPS, Pair, expected_costs, follows_the_run, steps_left
from .limit_cost import limit_cost, limits_decide
from .run_cost import RunCost
from .set_search import Objective, SteadyCost, search_sets
from .simulated_cost import SimulatedCost

CACHE_BYTES = 2**24  # for each model; the search seldom asks the same thing twice
_MOST_MODELS = 12  # that stand for a changing run; the search's time is in proportion
_MOST_FINALISTS = 12  # whose exact cost is computed, as the search's scores have only two digits
_FINAL_FLOPS = 2e10  # about a second


def representatives(situation: Situation, most: int = _MOST_MODELS) -> list[tuple[int, int]]:
    """A few ticks, from the first on, whose models stand for the run, and for how many ticks each does."""
    stretches = list(situation.stretches(situation.spec.steps or OPEN_ENDED_STEPS))
    shares = np.array_split(np.arange(len(stretches)), min(len(stretches), most))
    return [(stretches[share[0]].start, sum(len(stretches[k]) for k in share)) for share in shares]


def affordable_steps(situation: Situation) -> int:
    return min(steps_left(situation), int(MOST_ENTRIES / situation.spec.n**2))


def has_formula(situation: Situation) -> bool:
    """Whether the expected cost of a held set can be computed, and need not be simulated."""
    return situation.spec.input_limits is None and not situation.dynamics


def actuator_objective(situation: Situation) -> Objective:
    if not has_formula(situation):
        return SimulatedCost(situation, affordable_steps(situation))
    if problem_of(situation).is_affine or follows_the_run(situation) or problem_of(situation).holds_idle:
        return RunCost.of_actuators(situation, affordable_steps(situation))
    W, first = dense(situation.spec.W), first_moments(situation)
    return SteadyCost(
        [
            (situation._scorer(tick, CACHE_BYTES), length * W + (tick == 0) * first)
            for tick, length in representatives(situation)
        ]
    )


def finalists(situation: Situation, ranked: list[Pair], most: int = _MOST_FINALISTS) -> list[Pair]:
    """The same, with as many of the first as is affordable put in the order of their exact costs."""
    steps = situation.spec.steps or OPEN_ENDED_STEPS
    work = (4 * steps + 100 * len(list(situation.stretches(steps)))) * situation.spec.n**3
    count = min(int(_FINAL_FLOPS / work), most, len(ranked))
    if count < 2 or not (has_formula(situation) or limits_decide(situation)):
        return ranked
    if problem_of(situation).loses_commands:  # each set has surcharges of its own
        count = min(count, _MOST_FINALISTS)
        costs = np.array([_lossy_cost(situation, each) for each in ranked[:count]])
    else:
        costs = expected_costs(situation, ranked[:count])
    if limits_decide(situation):
        acting = list(dict.fromkeys(each for each, _ in ranked[:count]))[:_MOST_FINALISTS]
        with np.errstate(all="ignore"):
            extra = {each: limit_cost(situation, each) for each in acting}
        costs += [extra.get(each, np.inf) for each, _ in ranked[:count]]
    order = np.argsort(rounded(costs), kind="stable")
    return [ranked[place] for place in order] + ranked[count:]


def _lossy_cost(situation: Situation, pair: Pair) -> float:
    own = priced(situation, pair[0], pair[0])
    return expected_costs(own, [pair])[0] if own._pricing and own._pricing.is_stabilizable else np.inf


def ranked_actuators(situation: Situation) -> list[Pair]:
    steps = situation.spec.steps or OPEN_ENDED_STEPS
    ranked = search_sets(actuator_objective(situation), situation.task.actuators, steps)
    return finalists(situation, [(each, None) for each in ranked])


def best_fixed_set(situation: Situation) -> Set:
    """As if the state were known, whatever the task's sensors."""
    return ranked_actuators(situation)[0][0]
