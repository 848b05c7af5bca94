"""The choice of sensors against the relaxed future, the dual of that of the actuators."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import dense
from ...numerics.linalg.arrays import symmetrized
from ...numerics.linalg.ties import rounded
from ...numerics.riccati.cost_to_go import RiccatiMap, Solution, Stretch
from ...problems.devices import Set
from ...problems.series import fingerprint
from ..inputs.feedback import LONGEST_PLAN
from ..inputs.schedule import ticks_left
from ..inputs.terminal_cost import RELAXED, reach, shares, solver_of, terminal_cost, trace_of_weight
from ..sensors.worth import with_some_noise, worthiest_sensors
from ..situation import Situation
from .holding import hold_for, improved, is_review_due


class _Weights(NamedTuple):
    """An estimation error e costs e' now e on its own tick, and e' in_all e until readings have removed it."""

    now: np.ndarray
    in_all: np.ndarray


def planned_sensors(situation: Situation, covariance: np.ndarray) -> Set:
    """The sensors that most lower the cost of estimation errors, which have this covariance before the reading."""
    choice, left = situation.sensor_choice, ticks_left(situation)
    weights = _error_weights(situation)
    hold = max(choice.hold, hold_for(choice, lambda ticks: ticks * np.vdot(weights.now, covariance), left))
    if not is_review_due(choice, hold):
        return choice.kept
    greedy = worthiest_sensors(situation, choice, covariance, weights.in_all)
    if hold <= LONGEST_PLAN:
        return greedy
    return _best_to_hold(
        situation, [choice.nearest(choice.kept), greedy], covariance, weights, min(hold, left)
    )


def _best_to_hold(
    situation: Situation, starts: list[Set], covariance: np.ndarray, weights: _Weights, ticks: int
) -> Set:
    choice, C = situation.sensor_choice, dense(situation.spec.C)
    devices, prices, noise = (
        choice.rules.devices,
        choice.prices(ticks),
        with_some_noise(situation.spec)[1].diagonal(),
    )

    def after(chosen: Set, count: int) -> Solution:
        return _covariance_after(situation, devices.mask(chosen), count, covariance)

    def rank(chosen: Set) -> tuple[bool, float]:
        # The error falls fastest at first, so its cost is summed over spans that double in length.
        ends = sorted({max(1, ticks >> halvings) for halvings in range(5)})
        path = [after(chosen, end) for end in ends]
        cost = np.diff([0, *ends]) @ [np.vdot(weights.now, each.P) for each in path]
        return not path[-1].bounded, rounded(
            cost + np.vdot(weights.in_all, path[-1].P) + prices[list(chosen)].sum()
        )

    def benefits(chosen: Set) -> np.ndarray:
        seen = C @ after(chosen, (ticks + 1) // 2).P
        savings = ((seen @ weights.in_all) * seen).sum(axis=1) / ((seen * C).sum(axis=1) + noise)
        return ticks * devices.totals(savings) - prices

    return improved(choice, starts, rank, benefits)


def _error_weights(situation: Situation) -> _Weights:
    spec, choice, actuators = situation.spec, situation.sensor_choice, situation.actuators
    ticks, own = 1 << (ticks_left(situation) - 1).bit_length(), shares(choice.rules, choice.available)
    control = (
        None
        if situation.task.estimates_only
        else terminal_cost(situation, RELAXED, situation.tick + 1, linear=True)
    )
    learning = situation.model.uncertainty is not None
    key = (situation.key(situation.tick), learning, control and control.key, ticks, own.tobytes())

    def solve() -> _Weights:
        A, Q = dense(situation.model.A), dense(spec.Q.at(situation.tick))
        now = np.diag(trace_of_weight(Q, spec.variances))
        if control is not None:
            on, P = spec.actuators.by_channel(shares(actuators.rules, actuators.available)), control.cost.P
            G = reach(dense(situation.model.B), spec.R.at(situation.tick), on)
            now = now + symmetrized(A.T @ P @ np.linalg.solve(np.eye(spec.n) + G @ P, G @ P @ A))
        if learning or control is None:  # an estimated model may be wrong in taking a state for harmless
            now = now + Q
        error = _covariance_after(situation, own, ticks, dense(spec.X0)).P
        remaining = np.linalg.solve(np.eye(spec.n) + error @ _filter_tick(situation, own).G, A)
        stretch = Stretch(("error", key), lambda: RiccatiMap(remaining, 0 * now, now), ticks)
        return _Weights(now, solver_of(situation).solve([stretch], b"nothing", lambda: 0 * now).P)

    return situation.recall("error weights", key, solve)


def _covariance_after(situation: Situation, own: np.ndarray, ticks: int, first: np.ndarray) -> Solution:
    """The filter's covariance so many ticks after `first`, if each sensor is read for its `own` share of them."""
    stretch = Stretch(
        ("filter", situation.model.key, own.tobytes()), partial(_filter_tick, situation, own), ticks
    )
    return solver_of(situation).solve([stretch], fingerprint(first), lambda: first)


def _filter_tick(situation: Situation, own: np.ndarray) -> RiccatiMap:
    spec = situation.spec
    W, V = with_some_noise(spec)
    G = reach(dense(spec.C).T, V, spec.sensors.by_channel(own))
    return RiccatiMap(dense(situation.model.A).T, G, W)
