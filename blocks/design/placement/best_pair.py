"""The actuators and the sensors that are best together, if held for a whole run.

In the steady state the cost is that of state feedback, plus tr(G (Z - W)) on each tick. Here G = PB (R + B'PB)^-1 B'P
depends on the actuators alone, and the covariance Z of the predicted state's error on the sensors alone. So each set
takes one Riccati solution, and all pairs of two pools of sets take one product. The pools are filled by searching
each side in turn, given the best of the other.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...arrays import dense
from ...numerics import SetScorer
from ...numerics.linalg.arrays import symmetrized
from ...numerics.linalg.ties import rounded
from ...problems.devices import Set
from ...problems.limits import Rules
from ..sensors.worth import with_some_noise
from ..situation import Situation
from .best_set import (
    CACHE_BYTES,
    actuator_objective,
    affordable_steps,
    finalists,
    ranked_actuators,
    representatives,
)
from .by_probes import pair_by_probes
from .held_cost import OPEN_ENDED_STEPS, Pair, running_price
from .run_cost import RunCost
from .set_search import SteadyCost, search_sets

_DENSE_SEARCH_UP_TO = 1000  # states, where the model is dense, changing or nonlinear
APPROXIMATE = (
    "at this size the best fixed sets are approximate: devices were added one by one, from simulated runs"
)
_ROUNDS = 3  # of alternating between the sides, at most; the search ends once a set comes again
_POOL_FLOPS, _SOLVE_FLOPS = 1e10, 60  # the second is for each n^3
_POOL_SIZES = 4, 300  # the fewest and the most sets of one search that are paired
_BEST_OF_MANY = 30  # sets that are paired where not all can be, as each needs its own Riccati solution
_MOST_PAIRS = 200  # whose exact cost is computed


def is_approximate(situation: Situation) -> bool:
    """Whether the network is too large for the dense search.

    On a constant sparse model the approximation is within a few percent, and the dense search can take hours.
    """
    task = situation.task
    constant = not situation.dynamics and not (task.future and any(each.varies for each in task.future))
    suited = task.sensors is not None or (constant and sp.issparse(situation.model.A))
    return not task.dense and (suited or task.solver == "sparse" or situation.spec.n > _DENSE_SEARCH_UP_TO)


def ranked_pairs(situation: Situation) -> list[Pair]:
    """The best sets that the search met, best first. Outages are not foreseen."""
    rules, steps = situation.task.sensors, situation.spec.steps or OPEN_ENDED_STEPS
    if is_approximate(situation):
        return [pair_by_probes(situation)]
    if rules is None:
        return ranked_actuators(situation)
    if situation.task.estimates_only:
        objective = RunCost.of_sensors_alone(situation, affordable_steps(situation))
        return [((), each) for each in search_sets(objective, rules, steps)]
    return finalists(situation, _Pools(situation, rules, steps).searched(), _MOST_PAIRS)


class _Pools:
    def __init__(self, situation: Situation, sensor_rules: Rules, steps: int) -> None:
        spec, (W, V) = situation.spec, with_some_noise(situation.spec)
        self._situation, self._sensor_rules, self._steps = situation, sensor_rules, steps
        self._ticks, lengths = zip(*representatives(situation), strict=True)
        self._lengths = np.array(lengths)[:, None, None]
        self._C, self._V, self._W = dense(spec.C), V, W + dense(spec.X0) / steps  # the start, as more noise
        self._control = [situation._scorer(tick, CACHE_BYTES) for tick in self._ticks]
        self._filters = [
            SetScorer(dense(A).T, self._C.T, self._W, V, spec.sensors.groups, cache_bytes=CACHE_BYTES)
            for A in (situation.model_at(tick).A for tick in self._ticks)
        ]
        self._objective = actuator_objective(situation)
        self._size = int(np.clip(_POOL_FLOPS / (_SOLVE_FLOPS * len(lengths) * spec.n**3), *_POOL_SIZES))
        # For each set: the models that it fails, its own cost, and its G or its Z - W on each model.
        self._actuators: dict[Set, tuple[int, float, np.ndarray]] = {}
        self._sensors: dict[Set, tuple[int, float, np.ndarray]] = {}

    def searched(self) -> list[Pair]:
        rules = self._situation.task.actuators
        self._add_actuators(search_sets(self._objective, rules, self._steps))
        actuators, sensors, tried = next(iter(self._actuators)), None, set[Set]()
        while actuators not in tried and len(tried) < _ROUNDS:
            tried.add(actuators)
            self._add_sensors(
                self._search(self._filters, self._actuators[actuators][2], self._sensor_rules, sensors)
            )
            actuators, sensors = self._ranked()[0]
            self._add_actuators(self._search(self._control, self._jumps(sensors or ()), rules, actuators))
            actuators, sensors = self._ranked()[0]
        return self._ranked()

    def _search(
        self, scorers: list[SetScorer], weights: np.ndarray, rules: Rules, start: Set | None
    ) -> list[Set]:
        objective = SteadyCost(list(zip(scorers, self._lengths * weights, strict=True)))
        return search_sets(objective, rules, self._steps, start)

    def _entrants(self, ranked: list[Set]) -> list[Set]:
        """All the sets if they are few, and otherwise the best."""
        return ranked if len(ranked) <= self._size else ranked[: min(self._size, _BEST_OF_MANY)]

    def _add_actuators(self, ranked: list[Set]) -> None:
        spec, situation = self._situation.spec, self._situation
        size = min(self._size, max(self._objective.affordable, _POOL_SIZES[0]))
        if not (new := [each for each in self._entrants(ranked)[:size] if each not in self._actuators]):
            return
        for chosen, failures, cost in zip(new, *self._objective.rank(new), strict=True):
            columns, weights = spec.actuators.channels(chosen), []
            for tick, scorer in zip(self._ticks, self._control, strict=True):
                B, R = dense(situation.model_at(tick).B), dense(spec.R.at(tick))
                weights.append(_removed(scorer.solve(chosen).P, B[:, columns], R[np.ix_(columns, columns)]))
            self._actuators[chosen] = failures, cost, np.array(weights)

    def _add_sensors(self, ranked: list[Set]) -> None:
        for chosen in self._entrants(ranked):
            solutions = [each.solve(chosen) for each in self._filters]
            errors = np.array([each.P - self._W for each in solutions])
            self._sensors[chosen] = sum(not each.stabilizing for each in solutions), 0.0, errors

    def _jumps(self, sensors: Set) -> np.ndarray:
        """The covariance of the estimate's jump at a reading: the noise against which the actuators work."""
        rows = self._situation.spec.sensors.channels(sensors)
        C, V = self._C[rows], self._V[np.ix_(rows, rows)]
        return np.array([_removed(each + self._W, C.T, V) for each in self._sensors[sensors][2]])

    def _ranked(self) -> list[Pair]:
        def columns(pool: dict[Set, tuple[int, float, np.ndarray]], price: Callable[[Set], float]) -> tuple:
            failures, costs, matrices = map(np.array, zip(*pool.values(), strict=True))
            return failures, costs + self._steps * np.array([price(each) for each in pool]), matrices

        unheld, own, weights = columns(
            self._actuators, lambda each: running_price(self._situation, (each, ()))
        )
        unseen, prices, errors = columns(self._sensors, self._sensor_rules.running_price)
        with np.errstate(all="ignore"):
            costs = (
                own[:, None] + prices + np.tensordot(self._lengths * weights, errors, ((1, 2, 3), (1, 2, 3)))
            )
        order = np.lexsort((rounded(costs).ravel(), np.add.outer(unheld, unseen).ravel()))[:_MOST_PAIRS]
        actuators, sensors = list(self._actuators), list(self._sensors)
        return [(actuators[k // len(sensors)], sensors[k % len(sensors)]) for k in order]


def _removed(P: np.ndarray, B: np.ndarray, R: np.ndarray) -> np.ndarray:
    """PB (R + B'PB)^-1 B'P, as a square, so that rounding leaves it semidefinite."""
    values, vectors = np.linalg.eigh(symmetrized(R + B.T @ P @ B))
    root = P @ B @ vectors / np.sqrt(np.maximum(values, 1e-15 * values.max(initial=0.0)))
    return root @ root.T
