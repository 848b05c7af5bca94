"""Policy `swap`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from graphs.checks import whole_number

from ...arrays import dense
from ...numerics.linalg.ties import first_best, rounded
from ...numerics.scheduling.horizon import riccati_recursion
from ...numerics.set_scoring.lqg import DualRecursion, Prediction
from ...problems.devices import Set
from ..choice import Choice
from ..planning.schedule import ticks_left
from ..planning.terminal_cost import RELAXED, terminal_cost
from ..policy import Policy
from ..sensors.worth import negligible_cost, with_some_noise
from ..situation import Situation
from ..stages import DENSE_UP_TO, stages_ahead

_ALL_MOVES_UP_TO = 40  # beyond so many exchanges, only the most promising newcomers are tried
_NEWCOMERS = 3  # each costs a recursion over the horizon for every device that could leave


class Swap(Policy):
    """Improves the last sets by exchanges, against the predicted cost of holding them for `horizon` ticks.

    Each of up to `rounds` rounds takes the best exchange, addition or removal of an actuator, and then
    of a sensor, if it lowers the predicted LQG cost plus the prices. So it never ends worse than it began.
    The prediction ends in `lookahead`'s terminal cost. Without actuators it is the cost of the estimate's error.
    """

    name = "swap"
    most_states = DENSE_UP_TO

    def __init__(self, horizon: int = 10, *, rounds: int = 2) -> None:
        self.horizon = whole_number("horizon", horizon, 2)
        self.rounds = whole_number("rounds", rounds, 1)

    def choose(self, situation: Situation) -> Set:
        actuators, situation.ctx.cache["swapped sensors"] = self._improve(situation, None)
        situation.ctx.cache["swapped on"] = situation.tick
        return actuators

    def choose_sensors(self, situation: Situation, actuators: Set) -> Set:
        if situation.ctx.cache.get("swapped on") == situation.tick:
            return situation.ctx.cache["swapped sensors"]
        return self._improve(situation, actuators)[1] or ()

    def gains(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        stages = self.prediction(situation).stages
        gains = riccati_recursion(stages, [situation.spec.actuators.channels(actuators)] * len(stages)).gains
        return gains if situation.tick + len(stages) == situation.spec.steps else gains[:1]

    def prediction(self, situation: Situation) -> Prediction:
        """The cost that the exchanges lower."""
        spec = situation.spec
        covariance = np.zeros((spec.n, spec.n)) if situation.covariance is None else situation.covariance
        ticks = min(self.horizon, ticks_left(situation))
        last = (
            None
            if situation.task.estimates_only
            else terminal_cost(situation, RELAXED, situation.tick + ticks).P
        )
        stages = stages_ahead(situation, ticks, last)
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
        for _ in range(self.rounds + first * 2 * situation.task.count):  # the first sets are arbitrary
            before = actuators, sensors
            if held is None:
                side = prediction.actuator_recursion(
                    None if sensors is None else spec.sensors.channels(sensors)
                )
                actuators = _best_move(side, situation.actuators, actuators, ticks)
            if sensors is not None and situation.sensors is not None and readings:
                side = (
                    prediction.estimation_recursion()
                    if alone
                    else prediction.sensor_recursion(spec.actuators.channels(actuators))
                )
                sensors = _best_move(
                    side,
                    situation.sensors,
                    sensors,
                    readings,
                    negligible_cost(situation, prediction.stages[-1].Q),
                )
            if (actuators, sensors) == before:
                break
        return actuators, sensors


def _best_move(side: DualRecursion, choice: Choice, current: Set, ticks: int, negligible: float = 0.0) -> Set:
    devices, prices = choice.rules.devices, choice.prices(ticks)
    outside = [each for each in np.flatnonzero(choice.available).tolist() if each not in current]
    if len(outside) * max(len(current), 1) > _ALL_MOVES_UP_TO:
        with np.errstate(all="ignore"):
            benefits = devices.totals(side.benefits(devices.channels(current))) - prices
        outside = sorted(outside, key=lambda each: -rounded(benefits[each]))[:_NEWCOMERS]
    sets = [current, *choice.neighbours(current, outside, current)]
    costs = side.costs(devices.channel_table(sets)) + [prices[list(each)].sum() for each in sets]
    return sets[first_best(-costs, negligible)]
