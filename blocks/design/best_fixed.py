"""Policy `best-fixed`."""

from __future__ import annotations

import numpy as np

from ..arrays import dense
from ..network.devices import Set
from .policy import Policy, Situation
from .set_search import Weighted, search_sets

_OPEN_ENDED_STEPS = 100  # the length assumed for a run without a set end
_MOST_MODELS = 12
_MOST_FINALISTS = 12
_FINAL_FLOPS = 2e10


class BestFixed(Policy):
    """One set for the whole run, chosen before it for the expected cost: the fair baseline.

    The search minimises the sum over the run's models of tr P (X0 + steps W), over all sets if they
    are few, and otherwise greedily and then by exchanges. The best few are then ranked by their exact
    expected cost over the run. It sees a known model's whole future, but never the state.
    """

    name = "best-fixed"
    offline = True

    def choose(self, situation: Situation) -> Set:
        if situation.previous is not None:
            return situation.previous
        if situation.task.future is None:
            situation.ctx.note("the set was chosen on the estimator's prior, before any data")
        return best_fixed_set(situation)


def best_fixed_set(situation: Situation) -> Set:
    spec = situation.spec
    steps = spec.steps or _OPEN_ENDED_STEPS
    stretches = list(situation.stretches(steps))
    # Few models stand for many: the first, which meets the initial state, and others spread over the run.
    shares = np.array_split(np.arange(len(stretches)), min(len(stretches), _MOST_MODELS))
    models = []
    for share in shares:
        weight = sum(len(stretches[k]) for k in share) * dense(spec.W) + (share[0] == 0) * dense(spec.X0)
        models.append(Weighted(situation.scorer(stretches[share[0]].start), weight))
    ranked = search_sets(models, len(spec.actuators), situation.task.count)
    affordable = _FINAL_FLOPS / ((4 * steps + 100 * len(stretches)) * spec.n**3)
    finalists = ranked[: int(np.clip(affordable, 1, _MOST_FINALISTS))]
    if len(finalists) == 1:
        return finalists[0]
    return finalists[int(np.argmin(expected_costs(situation, finalists, stretches)))]


def expected_costs(situation: Situation, sets: list[Set], stretches: list[range]) -> np.ndarray:
    """The expected cost of holding each set under each tick's LQR gain, from the state's covariance."""
    spec = situation.spec
    W, costs = dense(spec.W), np.zeros(len(sets))
    covariances = np.array([dense(spec.X0)] * len(sets))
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
