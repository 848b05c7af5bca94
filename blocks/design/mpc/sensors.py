"""The choice of sensors, as the dual of that of the actuators.

An estimation error costs e'Ge on its own tick, through the input that it spoils, where G = K'(R + B'PB)K. It goes on
costing until later readings have removed it, so in all it weighs

    N = G + F'N F,

with F the error dynamics of a filter in which the sensors share the L places evenly. The sensors are those that most
lower tr(N Z), for the filter's covariance Z.
See V. Tzoumas, L. Carlone, G. Pappas and A. Jadbabaie, IEEE TAC 66(4), 2021.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import dense
from ...numerics.linalg.arrays import symmetrized
from ...numerics.riccati.cost_to_go import CostToGo, RiccatiMap, Solution, Stretch
from ...problems.devices import Set
from ...problems.limits import Rules
from ...problems.series import fingerprint
from ..caches import Cache
from ..choice import Choice
from ..sensors.worth import with_some_noise
from .dwell import hold_for, is_review_due, searched_hold
from .problem import ControlProblem
from .schedule import LONGEST_PLAN, RELAXED
from .terminal_cost import (
    actuator_shares,
    input_authority,
    regularisation,
    riccati_solver,
    shares,
    terminal_cost,
)
from .under_rules.sensors import paced, steered


class _Weights(NamedTuple):
    """G and N."""

    now: np.ndarray
    in_all: np.ndarray


_WEIGHTS: Cache[_Weights] = Cache(2)


def planned_sensors(
    problem: ControlProblem,
    choice: Choice,
    covariance: np.ndarray,
    greedy: Callable[[Choice, np.ndarray, np.ndarray], Set],
) -> Set:
    """The sensors that most lower the cost of estimation errors, which have this covariance before the reading.

    `greedy(choice, covariance, N)` adds sensors one by one. A long hold improves on that by local search.
    """
    weights, left = _error_weights(problem, choice), problem.ticks_left
    hold = max(choice.hold, hold_for(choice, lambda ticks: ticks * np.vdot(weights.now, covariance), left))
    if not is_review_due(choice, hold):
        return choice.kept
    if not choice.rules.look_back:
        chosen = greedy(choice, covariance, weights.in_all)
    else:
        rested = paced(problem, choice, weights.in_all)
        chosen = choice.nearest(
            greedy(rested, covariance, weights.in_all)
            if choice.rules.travel is None
            else steered(problem, rested, covariance, weights, lambda own, Z: greedy(own, Z, weights.in_all))
        )
    if hold <= LONGEST_PLAN:
        return chosen
    return _best_to_hold(
        problem, choice, [choice.nearest(choice.kept), chosen], covariance, weights, min(hold, left)
    )


def _best_to_hold(
    problem: ControlProblem,
    choice: Choice,
    starts: list[Set],
    covariance: np.ndarray,
    weights: _Weights,
    ticks: int,
) -> Set:
    devices, C, noise = (
        choice.rules.devices,
        dense(problem.spec.C),
        with_some_noise(problem.spec)[1].diagonal(),
    )

    def after(chosen: Set, count: int) -> Solution:
        return _covariance_after(problem, devices.mask(chosen), count, covariance)

    def cost(chosen: Set) -> tuple[bool, float]:
        # The error falls fastest at first, so its cost is summed over spans that double in length.
        ends = sorted({max(1, ticks >> halvings) for halvings in range(5)})
        path = [after(chosen, end) for end in ends]
        running = np.diff([0, *ends]) @ [np.vdot(weights.now, each.P) for each in path]
        return not path[-1].bounded, running + np.vdot(weights.in_all, path[-1].P)

    def benefits(chosen: Set) -> np.ndarray:
        seen = C @ after(chosen, (ticks + 1) // 2).P
        savings = ((seen @ weights.in_all) * seen).sum(axis=1) / ((seen * C).sum(axis=1) + noise)
        return ticks * devices.totals(savings)

    return searched_hold(choice, ticks, starts, cost, benefits)


def _error_weights(problem: ControlProblem, choice: Choice) -> _Weights:
    spec, tick = problem.spec, problem.tick
    ticks, own = 1 << (problem.ticks_left - 1).bit_length(), shares(choice)
    control = terminal_cost(problem, RELAXED, tick + 1, linear=True) if problem.choice.rules.most else None
    learning = problem.model.uncertainty is not None
    key = problem.key, learning, control and control.key, ticks, own.tobytes(), problem.availability

    def solve() -> _Weights:
        A, Q = dense(problem.model.A), dense(spec.Q.at(tick))
        now = np.diag(regularisation(Q, spec.variances))
        if control is not None:
            on, P = problem.devices.by_channel(actuator_shares(problem)), control.cost.P
            G = input_authority(dense(problem.model.B), spec.R.at(tick), on)
            now = now + symmetrized(A.T @ P @ np.linalg.solve(np.eye(spec.n) + G @ P, G @ P @ A))
        if learning or control is None:  # an estimated model may be wrong in taking a state for harmless
            now = now + Q
        error = _covariance_after(problem, own, ticks, dense(spec.X0)).P
        remaining = np.linalg.solve(np.eye(spec.n) + error @ _filter_tick(problem, own).G, A)
        stretch = Stretch(("error", key), lambda: RiccatiMap(remaining, 0 * now, now), ticks)
        return _Weights(now, riccati_solver(problem).solve([stretch], b"nothing", lambda: 0 * now).P)

    return problem.caches.get(_WEIGHTS, key, solve)


def relaxed_covariance(problem: ControlProblem, rules: Rules, more_noise: Any) -> np.ndarray:
    """The filter's covariance before a reading, once the sensors have shared the L places for a whole run."""
    own, spec = shares(Choice(rules, 0, 1, None)), problem.spec
    tick = _filter_tick(problem, own, 0.0 if more_noise is None else dense(more_noise))
    ticks = 1 << (spec.steps or problem.ticks_left).bit_length() - 1
    covariance = CostToGo(0).solve([Stretch(None, lambda: tick, ticks)], b"", lambda: dense(spec.X0)).P
    return covariance + dense(spec.X0) / ticks  # the start, as more noise


def _covariance_after(problem: ControlProblem, own: np.ndarray, ticks: int, first: np.ndarray) -> Solution:
    """The filter's covariance so many ticks after `first`, if each sensor is read for its `own` share of them."""
    stretch = Stretch(
        ("filter", problem.model.key, own.tobytes()), partial(_filter_tick, problem, own), ticks
    )
    return riccati_solver(problem).solve([stretch], fingerprint(first), lambda: first)


def _filter_tick(problem: ControlProblem, own: np.ndarray, more_noise: Any = 0.0) -> RiccatiMap:
    spec = problem.spec
    W, V = with_some_noise(spec)
    return RiccatiMap(
        dense(problem.model.A).T,
        input_authority(dense(spec.C).T, V + more_noise, spec.sensors.by_channel(own)),
        W,
    )
