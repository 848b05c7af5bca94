"""The actuators, and the sensors, with the least expected cost if held for a whole run."""

from __future__ import annotations

import numpy as np

from ...arrays import dense
from ...network.devices import Set
from ...numerics import SetScorer
from ...numerics.arrays import symmetrized
from ...numerics.ties import first_best, rounded
from ..extension import extended, first_moments
from ..sensing import with_some_noise
from ..situation import Situation
from ..whole_run import MOST_ENTRIES, knows_whole_run
from .run_cost import RunCost
from .set_search import SteadyCost, search_sets
from .simulated_cost import SimulatedCost

OPEN_ENDED_STEPS = 100  # the length assumed for a run without a set end
_MOST_MODELS = 12
_CACHE_BYTES = 2**24  # for each of them; the search seldom asks the same thing twice
_MOST_FINALISTS = 12
_FINAL_FLOPS = 2e10


def follows_the_run(situation: Situation) -> bool:
    def varies() -> bool:
        return next(iter(situation.stretches(situation.spec.steps or 1))).stop != situation.spec.steps

    return knows_whole_run(situation) and situation.recall("varies", None, varies)


def _representatives(situation: Situation) -> list[tuple[int, int]]:
    """A few ticks, from the first on, whose models stand for the run, and for how many ticks each does."""
    stretches = list(situation.stretches(situation.spec.steps or OPEN_ENDED_STEPS))
    shares = np.array_split(np.arange(len(stretches)), min(len(stretches), _MOST_MODELS))
    return [(stretches[share[0]].start, sum(len(stretches[k]) for k in share)) for share in shares]


def _steps_left(situation: Situation) -> int:
    return OPEN_ENDED_STEPS if situation.spec.steps is None else situation.spec.steps - situation.tick


def _affordable_steps(situation: Situation) -> int:
    return min(_steps_left(situation), int(MOST_ENTRIES / situation.spec.n**2))


def best_fixed_set(situation: Situation) -> Set:
    situation = situation.plain
    spec, rules = situation.spec, situation.task.actuators
    steps, wider = spec.steps or OPEN_ENDED_STEPS, extended(situation)
    if spec.input_limits is not None or situation.dynamics:
        return search_sets(SimulatedCost(wider, _affordable_steps(situation)), rules, steps)[0]
    if wider is not situation or follows_the_run(situation):
        objective = RunCost(wider, _affordable_steps(situation))
        finalists = search_sets(objective, rules, steps)[: min(objective.affordable, _MOST_FINALISTS)]
        return min(
            finalists, key=lambda each: rounded(objective.exact(each) + steps * rules.running_price(each))
        )
    stretches = list(situation.stretches(steps))
    models = [
        (
            situation._scorer(tick, _CACHE_BYTES),
            length * dense(spec.W) + (tick == 0) * first_moments(situation),
        )
        for tick, length in _representatives(situation)
    ]
    ranked = search_sets(SteadyCost(models), rules, steps)
    affordable = _FINAL_FLOPS / ((4 * steps + 100 * len(stretches)) * spec.n**3)
    finalists = ranked[: int(np.clip(affordable, 1, _MOST_FINALISTS))]
    if len(finalists) == 1:
        return finalists[0]
    running = [steps * rules.running_price(each) for each in finalists]
    return finalists[first_best(-expected_costs(situation, finalists, stretches) - running)]


def expected_costs(situation: Situation, sets: list[Set], stretches: list[range]) -> np.ndarray:
    """The expected cost of holding each set under each tick's LQR gain, from the state's covariance."""
    spec = situation.spec
    W, costs = dense(spec.W), np.zeros(len(sets))
    covariances = np.array([first_moments(situation)] * len(sets))
    with np.errstate(all="ignore"):  # a set that overflows ranks last
        for ticks in stretches:
            model, scorer = situation.model_at(ticks.start), situation.scorer(ticks.start)
            A, B, Q, R = map(dense, (model.A, model.B, spec.Q.at(ticks.start), spec.R.at(ticks.start)))
            for position, chosen in enumerate(sets):
                columns, gain = spec.actuators.channels(chosen), scorer.solve(chosen).K
                closed, weight = A - B[:, columns] @ gain, Q + gain.T @ R[np.ix_(columns, columns)] @ gain
                for _ in ticks:
                    costs[position] += np.vdot(weight, covariances[position])
                    covariances[position] = closed @ covariances[position] @ closed.T + W
        costs += (covariances * dense(spec.terminal)).sum(axis=(1, 2))
    return np.where(np.isfinite(costs) & (costs >= 0), costs, np.inf)


def best_fixed_sensors(situation: Situation, through_input: np.ndarray) -> Set:
    """The dual search, where an estimation error e costs e' through_input e."""
    spec = situation.spec
    W, V = with_some_noise(spec)
    models = []
    for tick, length in _representatives(situation):
        dual = SetScorer(
            dense(situation.model_at(tick).A).T,
            dense(spec.C).T,
            W,
            V,
            spec.sensors.groups,
            cache_bytes=_CACHE_BYTES,
        )
        models.append((dual, length * symmetrized(through_input)))
    return search_sets(SteadyCost(models), situation.sensor_choice.rules, spec.steps or OPEN_ENDED_STEPS)[0]
