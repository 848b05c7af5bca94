"""Policy `swap`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.checks import whole_number
from graphs.memory import require_memory

from ...arrays import dense
from ...numerics.linalg.ties import first_best
from ...numerics.mpc.stage import Law, riccati_recursion
from ...numerics.set_scoring.lqg import DualRecursion, Prediction
from ...problems.devices import Set
from ..caches import Cache
from ..choice import Choice
from ..mpc.problem import problem_of
from ..mpc.schedule import RELAXED
from ..mpc.terminal_cost import terminal_cost
from ..policy import Policy
from ..rescaling import own_units
from ..selection import by_worth, descend
from ..sensors.worth import negligible_cost, with_some_noise
from ..situation import Situation

_ALL_MOVES_UP_TO = 40  # beyond so many exchanges, only the most promising newcomers are tried

_SENSORS: Cache[Set | None] = Cache(1)  # that were chosen with this tick's actuators


class Swap(Policy):
    r"""Improves the last sets by exchanges, against the predicted cost of holding them for `horizon` ticks.

    Each of up to `rounds` rounds takes the best exchange, addition or removal of an actuator, and then
    of a sensor, if it lowers the predicted LQG cost plus the prices. So it never ends worse than it began.
    The prediction ends in `lookahead`'s terminal cost. Without actuators it is the cost of the estimate's error.
    It needs the dense solver.

    Parameters
    ----------
    horizon : int, default 10
        The ticks that the prediction covers, at least 2.
    rounds : int, default 2
        The most rounds for each choice, at least 1. The first choice has 2 K more, as its start is arbitrary.

    Notes
    -----
    Let m be the estimate, :math:`P_t` and :math:`K_t` the Riccati recursion's cost and gain for the actuators,
    and :math:`Z_t` the filter's covariance for the sensors. Over the horizon, the predicted cost is

    .. math:: m^T P_0 m + \operatorname{tr} P_0 Z_0 + \sum_t \operatorname{tr} (P_{t+1} W + \Gamma_t Z_t)

    .. math:: \Gamma_t = K_t^T (R + B^T P_{t+1} B) K_t

    Under state feedback, m is the state and :math:`Z_t = 0`.

    Examples
    --------
    >>> from netloop import Problem, Swap, simulate
    >>> problem = Problem([[0.5, 0], [0, 1.2]], X0=1.0, W=0.01, V=0.01)
    >>> run = simulate(problem, Swap(horizon=5), actuators=1, sensors=1, steps=10)
    >>> run.active_actuators(0), run.active_sensors(1)
    ([1], [1])
    """

    name = "swap"
    _reads_all_states = True
    _needs_dense_solver = True

    def __init__(self, horizon: int = 10, *, rounds: int = 2) -> None:
        self.horizon = whole_number("horizon", horizon, 2)
        self.rounds = whole_number("rounds", rounds, 1)

    def choose(self, situation: Situation) -> Set:
        actuators, sensors = self._improve(self._in_own_units(situation), None)
        situation._caches.for_object(_SENSORS, situation, lambda: sensors)
        return actuators

    def choose_sensors(self, situation: Situation, actuators: Set) -> Set:
        def alone() -> Set | None:
            return self._improve(self._in_own_units(situation), actuators)[1]

        return situation._caches.for_object(_SENSORS, situation, alone) or ()

    def _in_own_units(self, situation: Situation) -> Situation:
        return situation if self._overrides(Swap.prediction) else own_units(situation)

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        stages = self.prediction(situation).stages
        gains = riccati_recursion(stages, [situation.spec.actuators.channels(actuators)] * len(stages)).gains
        return [*map(Law, gains if situation.tick + len(stages) == situation.spec.steps else gains[:1])]

    def prediction(self, situation: Situation) -> Prediction:
        """The cost that the exchanges lower."""
        spec = situation.spec
        covariance = np.zeros((spec.n, spec.n)) if situation.covariance is None else situation.covariance
        ticks = min(self.horizon, problem_of(situation).ticks_left)
        asked = ticks if spec.steps else self.horizon
        require_memory(f"A horizon of {asked:,} ticks", asked * (200 + 8 * spec.n**2), "Shorten it.")
        last = (
            None
            if situation.task.estimates_only
            else terminal_cost(problem_of(situation), RELAXED, situation.tick + ticks, linear=True).cost
        )
        stages = problem_of(situation).stages_ahead(ticks, last)
        return Prediction(stages, dense(spec.C), *with_some_noise(spec), situation.x, covariance)

    def _improve(self, situation: Situation, held: Set | None) -> tuple[Set, Set | None]:
        """Both sets, of which the actuators stay as they are if `held`, and the sensors if they are not due."""
        spec, prediction = situation.spec, self.prediction(situation)
        ticks, alone = len(prediction.stages), situation.task.estimates_only
        first, readings = situation.previous is None, ticks if alone else ticks - 1
        sensors = (
            situation.reading
            if situation.sensors is None
            else situation.sensors.nearest(situation.sensors.kept)
        )
        actuators = situation.actuators.nearest(situation.actuators.kept) if held is None else held

        def exchange_actuator(sets: tuple[Set, Any]) -> tuple[Set, Any]:
            recursion = prediction.actuator_recursion(
                None if sets[1] is None else spec.sensors.channels(sets[1])
            )
            return _best_move(recursion, situation.actuators, sets[0], ticks), sets[1]

        def exchange_sensor(sets: tuple[Set, Any]) -> tuple[Set, Any]:
            acting, negligible = (
                spec.actuators.channels(sets[0]),
                negligible_cost(situation, prediction.stages[-1].Q),
            )
            recursion = prediction.estimation_recursion() if alone else prediction.sensor_recursion(acting)
            return sets[0], _best_move(recursion, situation.sensor_choice, sets[1], readings, negligible)

        moves = [exchange_actuator] * (held is None) + [exchange_sensor] * bool(
            situation.sensors and readings
        )
        rounds = self.rounds + first * 2 * situation.task.count  # the first sets are arbitrary
        return descend((actuators, sensors), lambda _: moves, rounds)


def _best_move(
    recursion: DualRecursion, choice: Choice, current: Set, ticks: int, negligible: float = 0.0
) -> Set:
    devices, prices = choice.rules.devices, choice.prices(ticks)
    outside = [each for each in np.flatnonzero(choice.available).tolist() if each not in current]
    if len(outside) * max(len(current), 1) > _ALL_MOVES_UP_TO:
        with np.errstate(all="ignore"):
            benefits = devices.totals(recursion.benefits(devices.channels(current))) - prices
        outside = by_worth(choice, current, benefits)[0]
    sets = [current, *choice.neighbours(current, outside, current)]
    costs = recursion.costs(devices.channel_table(sets)) + [prices[list(each)].sum() for each in sets]
    return sets[first_best(-costs, negligible)]
